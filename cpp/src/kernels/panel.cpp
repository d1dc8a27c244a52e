#include "kernels/panel.hpp"

#include "kernels/panel_lone.hpp"
#include "kernels/panel_narrow.hpp"
#include "kernels/panel_thin.hpp"

namespace jlfast::kernels {
namespace {

// A tile of sums, `kTileRows` by `kTileVectors`, fills three quarters of the registers.
constexpr int kTileRows = 6;
constexpr int kTileVectors = kRegisters / 8;

// With more strips of tiles, reading the input is a small part of the work.
constexpr Index kMostFetchingStrips = 16;
// With more inputs, so is writing the results.
constexpr Index kMostFetchingInputs = 64;
// Two groups of vectors share the L2 cache with the panel.
constexpr Index kGroupBytes = 48 * kKiB;
constexpr Index kLongestFetchedRow = 32 * kKiB;

// Fetches `step` bytes further on for each input of a tile.
struct SteadyFetch {
    const char* next;
    Index step;

    JLFAST_INLINE void skip(Index inputs) { next += inputs * step; }
    JLFAST_INLINE void once() {
        __builtin_prefetch(next, 0, 2);
        skip(1);
    }
};

// Fetches packed results in the order of their addresses, a share for each tile.
struct ResultFetch {
    const char* next = nullptr;
    Index share = 0;

    JLFAST_INLINE void once() {
        for (Index at = 0; at < share; at += kCacheLine) __builtin_prefetch(next + at, 1, 2);
        next += share;
    }
};

struct NoFetch {
    JLFAST_INLINE void skip(Index /*inputs*/) {}
    JLFAST_INLINE void once() {}
};

// Only the last vector of each row goes through `last`, which may be partial.
template <class T, int rows, int vectors, class Fetch>
[[gnu::noinline]] void apply_tile(Rows<const T> in, Rows<const T> panel, Rows<T> out, Index inputs,
                                  bool accumulate, FirstLanes<T> last, Fetch fetch) {
    const auto load_vector = [](const T* row, int v, auto lanes) {
        return v + 1 < vectors ? load(row + v * kLanes<T>) : lanes.load(row + v * kLanes<T>);
    };
    Vec<T> sums[rows][vectors] = {};
    for (Index i = 0; i < inputs; ++i) {
        fetch.once();
        Vec<T> entries[vectors];
        JLFAST_UNROLL
        for (int v = 0; v < vectors; ++v) {
            entries[v] = load_vector(panel.data + i * panel.stride, v, with_room(last));
        }
        JLFAST_UNROLL
        for (int r = 0; r < rows; ++r) {
            const Vec<T> value = splat(in.data[r * in.stride + i]);
            JLFAST_UNROLL
            for (int v = 0; v < vectors; ++v) {
                sums[r][v] = mul_add(value, entries[v], sums[r][v]);
            }
        }
    }
    JLFAST_UNROLL
    for (int r = 0; r < rows; ++r) {
        T* row = out.data + r * out.stride;
        JLFAST_UNROLL
        for (int v = 0; v < vectors; ++v)
            sums[r][v] += accumulate ? load_vector(row, v, last) : Vec<T>{};
        JLFAST_UNROLL
        for (int v = 0; v + 1 < vectors; ++v) store(row + v * kLanes<T>, sums[r][v]);
        last.store(row + (vectors - 1) * kLanes<T>, sums[r][vectors - 1]);
    }
}

template <int most_rows, int most_vectors, class T, class Fetch>
void apply_tiles(Rows<const T> in, Rows<const T> panel, Rows<T> out, PanelShape shape,
                 bool accumulate, Fetch fetch, ResultFetch results = {}) {
    for (Index column = 0; column < shape.outputs; column += most_vectors * kLanes<T>) {
        const Index width = smaller(most_vectors * kLanes<T>, shape.outputs - column);
        with_constant<1, most_vectors>(ceil_div(width, kLanes<T>), [&](auto constant) {
            constexpr int vectors = decltype(constant)::value;
            const FirstLanes<T> last{width - (vectors - 1) * kLanes<T>};
            const auto tile = [&](Index row, auto rows, auto fetching) {
                apply_tile<T, decltype(rows)::value, vectors>(
                    {in.data + row * in.stride, in.stride}, {panel.data + column, panel.stride},
                    {out.data + row * out.stride + column, out.stride}, shape.inputs, accumulate,
                    last, fetching);
            };
            Index row = 0;
            for (; row + most_rows <= shape.vectors; row += most_rows, fetch.skip(shape.inputs)) {
                results.once();
                tile(row, Constant<most_rows>{}, fetch);
            }
            if constexpr (most_rows > 1) {
                if (row == shape.vectors) return;
                with_constant<1, most_rows - 1>(shape.vectors - row,
                                                [&](auto rows) { tile(row, rows, NoFetch{}); });
            }
        });
    }
}

// Calls f(in, panel, inputs, accumulate) on each run of `depth` inputs.
template <class T, class F>
JLFAST_INLINE void for_each_run(Rows<const T> in, Rows<const T> panel, Index inputs, Index depth,
                                bool accumulate, F f) {
    for (Index i = 0; i < inputs; i += depth) {
        f(Rows<const T>{in.data + i, in.stride},
          Rows<const T>{panel.data + i * panel.stride, panel.stride}, smaller(depth, inputs - i),
          accumulate || i > 0);
    }
}

// Memory delivers six rows at once slowly, above all if they share a page. So packed rows go in
// groups, and all the tiles of one group share the fetching of the next. Returns how many vectors
// it took.
template <class T>
Index apply_in_groups(Rows<const T> in, Rows<const T> panel, Rows<T> out, PanelShape shape,
                      Index depth, bool accumulate) {
    const Index bytes = shape.inputs * kSizeOf<T>;
    const Index strips = ceil_div(shape.outputs, kTileVectors * kLanes<T>);
    const bool fetches_results = out.stride == shape.outputs && shape.inputs <= kMostFetchingInputs;
    const bool gains =
        strips <= kMostFetchingStrips || (fetches_results && shape.inputs > kMaxThinInputs);
    // A run fetches without regard to gaps, so with gaps it must be short beside a row.
    const bool suits = in.stride == shape.inputs || shape.inputs >= 4 * kTileRows * depth;
    if (!suits || bytes > kLongestFetchedRow || !gains) return 0;
    const Index group = kTileRows * larger(1, smaller(8, kGroupBytes / (kTileRows * bytes)));
    const Index share = fetches_results ? kTileRows * shape.outputs * kSizeOf<T> / strips : 0;
    const Index step = ceil_div(kTileRows * kSizeOf<T>, strips);
    Index done = 0;
    for (; shape.vectors - done > group; done += group) {
        const Index next = done + smaller(group, shape.vectors - done - group);
        const ResultFetch results{reinterpret_cast<const char*>(out.data + next * out.stride),
                                  share};
        const T* row = in.data + next * in.stride;
        Index fetched = 0;
        const auto take_run = [&](auto x, auto part, Index inputs, bool adds) {
            for (; fetched >= shape.inputs; fetched -= shape.inputs) row += in.stride;
            apply_tiles<kTileRows, kTileVectors, T>(
                x, part, {out.data + done * out.stride, out.stride}, {group, inputs, shape.outputs},
                adds, SteadyFetch{reinterpret_cast<const char*>(row + fetched), step}, results);
            fetched += group * inputs;
        };
        for_each_run<T>({in.data + done * in.stride, in.stride}, panel, shape.inputs, depth,
                        accumulate, take_run);
    }
    return done;
}

template <class T>
void apply_run(Rows<const T> in, Rows<const T> panel, Rows<T> out, PanelShape shape,
               bool accumulate) {
    // Writing streams best if one tile's rows are finished before the next are begun.
    if (shape.inputs <= kMaxThinInputs &&
        shape.outputs > kMostFetchingStrips * kTileVectors * kLanes<T>) {
        for (; shape.vectors > kTileRows; shape.vectors -= kTileRows) {
            apply_tiles<kTileRows, kTileVectors>(
                in, panel, out, {kTileRows, shape.inputs, shape.outputs}, accumulate, NoFetch{});
            in.data += kTileRows * in.stride;
            out.data += kTileRows * out.stride;
        }
    }
    // Tiles of one or two rows are wider, or their multiply-adds would wait for each other.
    if (shape.vectors == 1) return apply_tiles<1, 8>(in, panel, out, shape, accumulate, NoFetch{});
    if (shape.vectors == 2) return apply_tiles<2, 4>(in, panel, out, shape, accumulate, NoFetch{});
    apply_tiles<kTileRows, kTileVectors>(in, panel, out, shape, accumulate, NoFetch{});
}

template <class T>
void apply(Rows<const T> in, Rows<const T> panel, Rows<T> out, PanelShape shape, Index depth,
           bool accumulate) {
    const Index done =
        shape.vectors > kTileRows ? apply_in_groups(in, panel, out, shape, depth, accumulate) : 0;
    for_each_run<T>({in.data + done * in.stride, in.stride}, panel, shape.inputs, depth, accumulate,
                    [&](auto x, auto part, Index inputs, bool adds) {
                        apply_run<T>(x, part, {out.data + done * out.stride, out.stride},
                                     {shape.vectors - done, inputs, shape.outputs}, adds);
                    });
}

// A few inputs of a few vectors fill three quarters of the registers, and serve every output.
constexpr int kHeldInputs = kRegisters / 4;
constexpr int kHeldVectors = 3;

// Meanwhile it fetches the input that lies `ahead` values further on.
template <class T, int inputs, int vectors, class Lanes>
JLFAST_INLINE void extend_strip(Rows<const T> in, Rows<const T> panel, Rows<T> sums, Index outputs,
                                Index ahead, Lanes lanes) {
    Vec<T> values[inputs][vectors];
    JLFAST_UNROLL
    for (int i = 0; i < inputs; ++i) {
        JLFAST_UNROLL
        for (int v = 0; v < vectors; ++v) {
            values[i][v] = in_order(lanes.load(in.data + v * kLanes<T>));
            if (v * kVectorBytes % kCacheLine == 0) {
                __builtin_prefetch(in.data + ahead + v * kLanes<T>, 0, 2);
            }
        }
        advance(in.data, in.stride);
    }
    for (Index o = 0; o < outputs; ++o, sums.data += sums.stride) {
        Vec<T> totals[vectors];
        JLFAST_UNROLL
        for (int v = 0; v < vectors; ++v) totals[v] = load(sums.data + v * kLanes<T>);
        JLFAST_UNROLL
        for (int i = 0; i < inputs; ++i) {
            const Vec<T> entry = splat(panel.data[i * panel.stride + o]);
            JLFAST_UNROLL
            for (int v = 0; v < vectors; ++v) totals[v] = mul_add(values[i][v], entry, totals[v]);
        }
        JLFAST_UNROLL
        for (int v = 0; v < vectors; ++v) store(sums.data + v * kLanes<T>, totals[v]);
    }
}

template <class T, int inputs>
void extend_rows(Rows<const T> in, Rows<const T> panel, Rows<T> sums, PanelShape shape,
                 const T* following) {
    constexpr Index strip = kHeldVectors * kLanes<T>;
    // Rows beyond the last may have no pages, and fetching from those takes the longest of all.
    Index ahead = smaller(inputs, shape.inputs - inputs) * in.stride;
    if (shape.inputs == inputs && following != nullptr) ahead = following - in.data;
    Index done = 0;
    for (; done + strip <= shape.vectors; done += strip) {
        extend_strip<T, inputs, kHeldVectors>({in.data + done, in.stride}, panel,
                                              {sums.data + done, sums.stride}, shape.outputs, ahead,
                                              AllLanes<T>{});
    }
    for_each_vector<T>(shape.vectors - done, [&](Index at, auto lanes) {
        extend_strip<T, inputs, 1>({in.data + done + at, in.stride}, panel,
                                   {sums.data + done + at, sums.stride}, shape.outputs, ahead,
                                   lanes);
    });
}

// Each pass reads and writes all the sums, so the last inputs go by halves.
template <class T, int inputs = kHeldInputs>
void extend_side_by_side(Rows<const T> in, Rows<const T> panel, Rows<T> sums, PanelShape shape,
                         const T* following) {
    for (; shape.inputs >= inputs; shape.inputs -= inputs) {
        extend_rows<T, inputs>(in, panel, sums, shape, following);
        in.data += inputs * in.stride;
        panel.data += inputs * panel.stride;
    }
    if constexpr (inputs > 1) extend_side_by_side<T, inputs / 2>(in, panel, sums, shape, following);
}

template <class T, class Entry>
void combine(const std::uint32_t* picks, const T* weights, Index count, Rows<const Entry> panel,
             Index width, T* out) {
    const auto strip = [=](Index column, auto constant, auto lanes) {
        constexpr int vectors = decltype(constant)::value;
        Vec<T> sums[vectors] = {};
        // The processor cannot follow so many rows at once.
        const Index ahead = smaller(256 / kSizeOf<Entry>, width - column - vectors * kLanes<T>);
        for (Index i = 0; i < count; ++i) {
            const Entry* row = panel.data + picks[i] * panel.stride + column;
            JLFAST_UNROLL
            for (int v = 0; v < vectors; ++v) {
                if (vectors == 8 && v * kLanes<T> * kSizeOf<Entry> % kCacheLine == 0)
                    __builtin_prefetch(row + v * kLanes<T> + ahead, 0, 2);
                Vec<T> entries;
                if constexpr (std::is_same_v<T, Entry>) {
                    entries = with_room(lanes).load(row + v * kLanes<T>);
                } else {
                    entries = load_floats<T>(row + v * kLanes<T>);
                }
                sums[v] = mul_add(splat(weights[i]), entries, sums[v]);
            }
        }
        JLFAST_UNROLL
        for (int v = 0; v < vectors; ++v) {
            T* at = out + column + v * kLanes<T>;
            lanes.store(at, lanes.load(at) + sums[v]);
        }
    };
    Index column = 0;
    while (column + kLanes<T> <= width) {
        const Index vectors = smaller(8, (width - column) / kLanes<T>);
        with_constant<1, 8>(vectors,
                            [&](auto constant) { strip(column, constant, AllLanes<T>{}); });
        column += vectors * kLanes<T>;
    }
    if (column < width) strip(column, Constant<1>{}, FirstLanes<T>{width - column});
}

template <class T>
constexpr Panel<T> kTable{
    apply<T>,         apply_narrow<T>,        apply_lone<T>,           apply_thin<T>,
    kLanes<T>,        extend_side_by_side<T>, add_few_side_by_side<T>, combine<T, T>,
    combine<T, float>};

}  // namespace

JLFAST_EXPORT_KERNELS(Panel<float>, kTable<float>)
JLFAST_EXPORT_KERNELS(Panel<double>, kTable<double>)

}  // namespace jlfast::kernels

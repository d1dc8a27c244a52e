#include "kernels/panel.hpp"

#include "kernels/transpose.hpp"

namespace jlfast::kernels {
namespace {

// A tile of sums, `kTileRows` by `kTileVectors`, fills three quarters of the registers.
constexpr int kTileRows = 6;
constexpr int kTileVectors = kRegisters / 8;

// With more strips of tiles, reading the input is a small part of the work.
constexpr Index kMostFetchingStrips = 16;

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

struct NoFetch {
    JLFAST_INLINE void skip(Index /*inputs*/) {}
    JLFAST_INLINE void once() {}
};

// Only the last vector of each row goes through `last`, which may be partial. In the first `roomy`
// rows of the panel, the whole of that vector lies within it.
template <class T, int rows, int vectors, class Fetch>
[[gnu::noinline]] void apply_tile(Rows<const T> in, Rows<const T> panel, Rows<T> out, Index inputs,
                                  Index roomy, bool accumulate, FirstLanes<T> last, Fetch fetch) {
    const auto load_vector = [](const T* row, int v, auto lanes) {
        return v + 1 < vectors ? load(row + v * kLanes<T>) : lanes.load(row + v * kLanes<T>);
    };
    Vec<T> sums[rows][vectors] = {};
    const auto add_input = [&](Index i, auto lanes) __attribute__((always_inline)) {
        fetch.once();
        Vec<T> entries[vectors];
        JLFAST_UNROLL
        for (int v = 0; v < vectors; ++v) {
            entries[v] = load_vector(panel.data + i * panel.stride, v, lanes);
        }
        JLFAST_UNROLL
        for (int r = 0; r < rows; ++r) {
            const Vec<T> value = splat(in.data[r * in.stride + i]);
            JLFAST_UNROLL
            for (int v = 0; v < vectors; ++v) {
                sums[r][v] = mul_add(value, entries[v], sums[r][v]);
            }
        }
    };
    for (Index i = 0; i < roomy; ++i) add_input(i, with_room(last));
    for (Index i = roomy; i < inputs; ++i) add_input(i, last);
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
                 bool accumulate, Fetch fetch) {
    for (Index column = 0; column < shape.outputs; column += most_vectors * kLanes<T>) {
        const Index width = smaller(most_vectors * kLanes<T>, shape.outputs - column);
        with_constant<1, most_vectors>(ceil_div(width, kLanes<T>), [&](auto constant) {
            constexpr int vectors = decltype(constant)::value;
            const FirstLanes<T> last{width - (vectors - 1) * kLanes<T>};
            const Index roomy =
                larger(0, shape.inputs - ceil_div(kLanes<T> - last.count, panel.stride));
            const auto tile = [&](Index row, auto rows, auto fetching) {
                apply_tile<T, decltype(rows)::value, vectors>(
                    {in.data + row * in.stride, in.stride}, {panel.data + column, panel.stride},
                    {out.data + row * out.stride + column, out.stride}, shape.inputs, roomy,
                    accumulate, last, fetching);
            };
            Index row = 0;
            for (; row + most_rows <= shape.vectors; row += most_rows, fetch.skip(shape.inputs)) {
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

// The processor cannot foresee six rows in one page. So short rows go in groups, and all the
// tiles of one group share the fetching of the next.
template <class T>
void apply(Rows<const T> in, Rows<const T> panel, Rows<T> out, PanelShape shape, bool accumulate) {
    constexpr Index group = 8 * kTileRows;
    const Index strips = ceil_div(shape.outputs, kTileVectors * kLanes<T>);
    if (in.stride == shape.inputs && strips <= kMostFetchingStrips) {
        for (; shape.vectors > group; shape.vectors -= group, out.data += group * out.stride) {
            const T* next = in.data + group * in.stride;
            apply_tiles<kTileRows, kTileVectors>(
                in, panel, out, {group, shape.inputs, shape.outputs}, accumulate,
                SteadyFetch{reinterpret_cast<const char*>(next),
                            ceil_div(kTileRows * kSizeOf<T>, strips)});
            in.data = next;
        }
    }
    // Tiles of one or two rows are wider, or their multiply-adds would wait for each other.
    if (shape.vectors == 1) return apply_tiles<1, 8>(in, panel, out, shape, accumulate, NoFetch{});
    if (shape.vectors == 2) return apply_tiles<2, 4>(in, panel, out, shape, accumulate, NoFetch{});
    apply_tiles<kTileRows, kTileVectors>(in, panel, out, shape, accumulate, NoFetch{});
}

// Each multiply-add of a lone vector waits for the one before, so several runs are summed at once.
template <class T, int vectors>
void add_runs(const T* in, Rows<const T> panel, T* out, bool accumulate, FirstLanes<T> last) {
    Vec<T> sums[kLoneRuns][vectors] = {};
    for (Index i = 0; i < kPanelDepth; ++i, advance(panel.data, panel.stride)) {
        JLFAST_UNROLL
        for (int run = 0; run < kLoneRuns; ++run) {
            const Vec<T> value = splat(in[run * kPanelDepth + i]);
            const T* row = panel.data + run * kPanelDepth * panel.stride;
            JLFAST_UNROLL
            for (int v = 0; v < vectors; ++v) {
                const T* at = row + v * kLanes<T>;
                sums[run][v] = mul_add(value, v + 1 < vectors ? load(at) : with_room(last).load(at),
                                       sums[run][v]);
            }
        }
    }
    JLFAST_UNROLL
    for (int v = 0; v < vectors; ++v, out += kLanes<T>) {
        const FirstLanes<T> lanes{v + 1 < vectors ? kLanes<T> : last.count};
        Vec<T> total = accumulate ? lanes.load(out) : Vec<T>{};
        JLFAST_UNROLL
        for (int run = 0; run < kLoneRuns; ++run) total += sums[run][v];
        lanes.store(out, total);
    }
}

template <class T>
void apply_lone(const T* in, Rows<const T> panel, T* out, Index outputs, bool accumulate) {
    with_constant<1, kLoneVectors>(ceil_div(outputs, kLanes<T>), [&](auto constant) {
        constexpr int vectors = decltype(constant)::value;
        add_runs<T, vectors>(in, panel, out, accumulate, {outputs - (vectors - 1) * kLanes<T>});
    });
}

// One vector of the batch in each lane.
template <class T, int outputs>
class AcrossLanes {
public:
    [[gnu::noinline]] static void apply(Rows<const T> in, Rows<const T> panel, Rows<T> out,
                                        Index vectors, Index inputs, bool accumulate) {
        const AcrossLanes self(in, panel, vectors, inputs);
        alignas(kVectorBytes) Totals totals = {};
        for (Index v = 0; v < vectors && accumulate; ++v) {
            for (Index o = 0; o < outputs; ++o) totals[o][v] = out.data[v * out.stride + o];
        }
        Index first = 0;
        // Wider squares take as long to transpose as their terms wait for each other.
        if constexpr (outputs <= 2 && kVectorBytes < 64) {
            for (; first + 2 * kPanelDepth <= inputs; first += 2 * kPanelDepth)
                self.add_two_runs(first, totals);
        }
        for (; first < inputs; first += kPanelDepth) self.add_run(first, totals);
        for (Index v = 0; v < vectors; ++v) {
            for (Index o = 0; o < outputs; ++o) out.data[v * out.stride + o] = totals[o][v];
        }
    }

private:
    using Totals = T[outputs][kLanes<T>];
    using Sums = Vec<T>[outputs];

    AcrossLanes(Rows<const T> in, Rows<const T> panel, Index vectors, Index inputs)
        : in_(in), panel_(panel), inputs_(inputs) {
        for (Index v = 0; v < kLanes<T>; ++v) steps_[v] = v + 1 < vectors ? in.stride : 0;
    }

    // Transposes the inputs from `first` on.
    template <class Lanes>
    JLFAST_INLINE void load_square(Index first, Lanes lanes, Vec<T>* square) const {
        constexpr Index fetched = 512 / kSizeOf<T>;
        // Near their ends, it is the next vectors' turn to be fetched.
        const Index ahead = first + fetched < inputs_
                                ? fetched
                                : kLanes<T> * in_.stride - larger(inputs_ - fetched, 0);
        const T* from = in_.data + first;
        JLFAST_UNROLL
        for (int row = 0; row < kLanes<T>; ++row) {
            square[row] = in_order(lanes.load(from));
            __builtin_prefetch(from + ahead, 0, 2);
            advance(from, steps_[row]);
        }
        transpose_square<T>(square);
    }

    JLFAST_INLINE void add_terms(const Vec<T>* square, Index first, Index count, Sums& sums) const {
        const T* entries = panel_.data + first * panel_.stride;
        JLFAST_UNROLL
        for (int i = 0; i < kLanes<T>; ++i) {
            if (i == count) break;
            JLFAST_UNROLL
            for (int o = 0; o < outputs; ++o)
                sums[o] = mul_add(square[i], splat(entries[o]), sums[o]);
            advance(entries, panel_.stride);
        }
    }

    JLFAST_INLINE static void add_sums(const Sums& sums, Totals& totals) {
        JLFAST_UNROLL
        for (int o = 0; o < outputs; ++o) store(totals[o], sums[o] + load(totals[o]));
    }

    JLFAST_INLINE void add_run(Index first, Totals& totals) const {
        Sums sums = {};
        for_each_vector<T>(smaller(kPanelDepth, inputs_ - first),
                           [&](Index at, auto lanes) __attribute__((always_inline)) {
                               const bool is_whole = std::is_same_v<decltype(lanes), AllLanes<T>>;
                               Vec<T> square[kLanes<T>];
                               load_square(first + at, lanes, square);
                               add_terms(square, first + at,
                                         is_whole ? kLanes<T> : inputs_ - first - at, sums);
                           });
        add_sums(sums, totals);
    }

    // Each multiply-add waits for the one before, so two runs are summed at once. The first is set
    // aside until the second comes: read together, they would come slowly from memory.
    JLFAST_INLINE void add_two_runs(Index first, Totals& totals) const {
        Vec<T> held[kPanelDepth];
        Vec<T> square[kLanes<T>];
        for (Index at = 0; at < kPanelDepth; at += kLanes<T>) {
            load_square(first + at, AllLanes<T>{}, square);
            JLFAST_UNROLL
            for (int i = 0; i < kLanes<T>; ++i) held[at + i] = square[i];
        }
        Sums earlier = {};
        Sums later = {};
        for (Index at = 0; at < kPanelDepth; at += kLanes<T>) {
            load_square(first + kPanelDepth + at, AllLanes<T>{}, square);
            add_terms(held + at, first + at, kLanes<T>, earlier);
            add_terms(square, first + kPanelDepth + at, kLanes<T>, later);
        }
        add_sums(earlier, totals);
        add_sums(later, totals);
    }

    Rows<const T> in_;
    Rows<const T> panel_;
    Index inputs_;
    Index steps_[kLanes<T>];  // Spare lanes repeat the last vector.
};

template <class T>
void apply_narrow(Rows<const T> in, Rows<const T> panel, Rows<T> out, PanelShape shape,
                  bool accumulate) {
    with_constant<1, kLanes<T> / 2>(shape.outputs, [&](auto outputs) {
        for (Index v = 0; v < shape.vectors; v += kLanes<T>) {
            AcrossLanes<T, decltype(outputs)::value>::apply(
                {in.data + v * in.stride, in.stride}, panel,
                {out.data + v * out.stride, out.stride}, smaller(kLanes<T>, shape.vectors - v),
                shape.inputs, accumulate);
        }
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
void extend_rows(Rows<const T> in, Rows<const T> panel, Rows<T> sums, PanelShape shape) {
    constexpr Index strip = kHeldVectors * kLanes<T>;
    const Index ahead = inputs * in.stride;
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

template <class T>
void extend_side_by_side(Rows<const T> in, Rows<const T> panel, Rows<T> sums, PanelShape shape) {
    for (Index i = 0; i < shape.inputs;) {
        const bool full = i + kHeldInputs <= shape.inputs;
        (full ? extend_rows<T, kHeldInputs>
              : extend_rows<T, 1>)({in.data + i * in.stride, in.stride},
                                   {panel.data + i * panel.stride, panel.stride}, sums, shape);
        i += full ? kHeldInputs : 1;
    }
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
constexpr Panel<T> kTable{apply<T>,         apply_narrow<T>,        apply_lone<T>,
                          kLanes<T>,        extend_side_by_side<T>, combine<T, T>,
                          combine<T, float>};

}  // namespace

JLFAST_EXPORT_KERNELS(Panel<float>, kTable<float>)
JLFAST_EXPORT_KERNELS(Panel<double>, kTable<double>)

}  // namespace jlfast::kernels

#include "hadamard/tiles.hpp"

#include "kernels/dispatch.hpp"
#include "kernels/moves.hpp"
#include "runtime/parallel.hpp"
#include "runtime/processor.hpp"
#include "runtime/scratch.hpp"
#include "runtime/streaming.hpp"

namespace jlfast {
namespace {

using kernels::SmallFactor;

constexpr Index kTileBytes = 256 * kKiB;
// A band of columns stays in the L3 cache from one pass to the next.
constexpr Index kBandBytes = 2 * kMiB;
// One pass takes this many rows. More would make a tile's pieces too short to stream.
constexpr Index kMaxTileRows = 128;
constexpr int kMaxTileBits = floor_log2(kMaxTileRows);
// A band that is held in scratch may be larger, since its rows fall evenly on the cache's sets.
constexpr Index kHeldBytes = 4 * kMiB;
constexpr Index kMinHeldRows = 32;
constexpr Index kMaxHeldRows = kHeldBytes / (2 * kKiB);
// So many are held in pieces of a page, and take three trips through the registers.
constexpr Index kFewHeldRows = 512;

// One pass takes groups of `factor.order * radix` rows, which lie `distance` rows apart.
struct Pass {
    Index distance;
    Index radix;
    SmallFactor factor;
};

// Cuts columns into bands. The first is shorter by `skew`, so that later ones start on a cache line
// and no line is fetched for two of them.
struct Bands {
    Index columns;
    Index width;
    Index skew;

    [[nodiscard]] Index count() const { return ceil_div(columns + skew, width); }
    [[nodiscard]] Index begin(Index band) const { return larger(band * width - skew, 0); }
    [[nodiscard]] Index end(Index band) const { return smaller(begin(band + 1), columns); }
    // How far into a line the band starts, which its copy in scratch should too.
    [[nodiscard]] Index lead(Index band) const { return band == 0 ? skew : 0; }
    [[nodiscard]] Source of(const Source& matrix, Index band) const {
        return matrix.col_range(begin(band), end(band));
    }
};

// `work` has room for all the rows, and may be `in`.
template <class T>
void transform_tile(const Pass& pass, Rows<const T> in, Rows<T> out, Index width, T scale,
                    Rows<T> work) {
    const auto tile = kernels::active<kernels::Butterflies<T>>().tile;
    const auto multiply = kernels::active<kernels::OddFactor<T>>().multiply_far;
    const Index radix = pass.radix;
    kernels::Lookahead none{};
    if (pass.factor.order == 1) return tile(in, out, radix, width, scale, work, none);
    if (radix > 1) {
        for (Index row = 0; row < pass.factor.order * radix; row += radix) {
            const Rows<T> part{work.data + row * work.stride, work.stride};
            tile({in.data + row * in.stride, in.stride}, part, radix, width, 1, part, none);
        }
        in = {work.data, work.stride};
    }
    for (Index row = 0; row < radix; ++row) {
        multiply(pass.factor, {in.data + row * in.stride, radix * in.stride},
                 {out.data + row * out.stride, radix * out.stride}, width, scale);
    }
}

// The rows of `piece`, and zeros up to `height`: in place if they can be read there.
template <class T>
Rows<const T> whole_rows(const Source& piece, Index height, Rows<T> spare) {
    if (piece.rows == height) return readable_rows(piece, spare);
    copy_padded(piece, matrix_of(spare, height, piece.cols));
    return {spare.data, spare.stride};
}

// Where the output must be fetched too, longer pieces gain more on Zen 3 than leaving L2 loses.
Index tile_bytes(bool is_in_place, Index total_bytes) {
    return !is_in_place && total_bytes >= 16 * kMiB && is_zen_3() ? 4 * kTileBytes : kTileBytes;
}

template <class T>
void tiled_pass(const Pass& pass, const Source& in, Rows<T> out, Index rows, T scale) {
    constexpr Index line = kCacheLine / kSizeOf<T>;
    const Index width = in.cols;
    const Index distance = pass.distance;
    const Index height = pass.factor.order * pass.radix;
    const Index bytes =
        tile_bytes(distance_in_bytes(in.data, out.data) == 0, rows * width * kSizeOf<T>);
    const Index tile_width = smaller(width, round_up(bytes / (height * kSizeOf<T>), 4 * line));
    const Bands bands{width, tile_width, tile_width < width ? values_into_line(out.data) : 0};
    const Index across = bands.count();
    const Index stride = padded_stride<T>(tile_width + line);
    const Index cost = height * width / across * kSizeOf<T> * pass_weight(pass.factor);
    parallel_for({rows / height * across, cost}, [&](Index begin, Index end) {
        const Scratch<T> scratch(height * stride);
        for (Index task = begin; task < end; ++task) {
            const Index group = task / across;
            const Index row = group / distance * distance * height + group % distance;
            const Index band = task % across;
            const Rows<T> work{scratch.data() + bands.lead(band), stride};
            Source piece = bands.of(in.row_range(smaller(row, in.rows), in.rows), band);
            piece.rows = smaller(height, ceil_div(piece.rows, distance));
            piece.row_stride *= distance;
            transform_tile(pass, whole_rows(piece, height, work),
                           {out.data + row * out.stride + bands.begin(band), distance * out.stride},
                           piece.cols, scale, work);
        }
    });
}

template <class T>
void several_passes(const Source& in, Rows<T> out, Index rows, Index n, T scale,
                    SmallFactor factor) {
    const bool has_factor = factor.order > 1;
    Source from = in;
    Index distance = 1;
    for (int bits = floor_log2(n); bits > 0; from = matrix_of(out, rows, in.cols)) {
        const int pass = bits / static_cast<int>(ceil_div(bits, kMaxTileBits));
        bits -= pass;
        tiled_pass({distance, Index{1} << pass, kNoFactor}, from, out, rows,
                   bits > 0 || has_factor ? 1 : scale);
        distance <<= pass;
    }
    if (has_factor) tiled_pass({distance, 1, factor}, from, out, rows, scale);
}

// Both passes over a band. It lies in `held` as parts of `last.distance` rows, which start `apart`.
template <class T>
void stream_band(const Pass& last, const Source& in, Rows<T> out, T scale, Rows<T> held,
                 Index apart) {
    const auto stream = kernels::active<kernels::Moves<T>>().stream;
    const Index height = last.distance;
    const Index parts = last.factor.order * last.radix;
    for (Index i = 0; i < parts; ++i) {
        const Rows<T> part{held.data + i * apart, held.stride};
        const Source piece =
            in.row_range(smaller(i * height, in.rows), smaller((i + 1) * height, in.rows));
        transform_tile({1, height, kNoFactor}, whole_rows(piece, height, part), part, in.cols, T{1},
                       part);
    }
    for (Index row = 0; row < height; ++row) {
        const Rows<T> group{held.data + row * held.stride, apart};
        const Rows<T> to{out.data + row * out.stride, height * out.stride};
        // Only whole lines can go past the caches.
        for (Index i = 0; i < parts; ++i) {
            for (const T* edge : {to.data + i * to.stride, to.data + i * to.stride + in.cols}) {
                if (values_into_line(edge) != 0) __builtin_prefetch(edge, 0, 2);
            }
        }
        transform_tile(last, {group.data, apart}, group, in.cols, scale, group);
        // Such stores are slow where rows take turns in pieces of under 512 bytes.
        stream({group.data, apart}, to, parts, in.cols);
    }
}

// Whether a last pass across these rows would crowd the L1 cache.
template <class T>
bool is_crowded(Rows<T> rows) {
    return kMaxTileRows * rows.stride * kSizeOf<T> % kPage == 0;
}

// Zen 5 gains with more rows and smaller outputs than the others, if the output has its pages.
template <class T>
bool gains_on_zen_5(const Source& in, Rows<T> out, Index rows, Index bytes) {
    const bool converts = !in.has_rows_of<T>();
    return is_zen_5_or_later() && active_isa() != Isa::Baseline &&
           rows <= (converts ? 4 : 2) * kMaxHeldRows &&
           bytes >= (converts || rows <= 1024 ? 16 : 64) * kMiB &&
           is_resident(out.data + bytes / 2 / kSizeOf<T>);
}

// The gain needs a quick L3 cache. It is measured on Ice Lake, Zen 3 and Zen 5.
template <class T>
bool suits_held_bands(const Source& in, Rows<T> out, Index rows, Index bytes) {
    if (rows < kMinHeldRows) return false;
    if (gains_on_zen_5(in, out, rows, bytes)) return true;
    if (rows > kMaxHeldRows) return false;
    if (!is_zen_3_or_later()) return suits_streaming(out.data, bytes);
    // Bands come back to each page, so a new page of a large output has left the cache too.
    const bool has_stores = active_isa() != Isa::Baseline;
    const bool gains_most = rows > kMaxTileRows && rows <= kFewHeldRows && in.has_rows_of<T>();
    if (gains_most && bytes >= 16 * kMiB) return has_stores;
    if (!is_zen_3()) return (bytes >= 64 * kMiB && has_stores) || suits_streaming(out.data, bytes);
    // Many rows gain only if they are converted, or if the last pass would crowd the L1 cache.
    const bool gains = rows <= kFewHeldRows || is_crowded(out) || !in.has_rows_of<T>();
    return rows > kMaxTileRows && gains && suits_streaming(out.data, bytes);
}

// This gain is measured on Zen 3 alone.
template <class T>
bool suits_held_parts(const Source& in, Rows<T> out, Index rows, Index bytes) {
    const bool are_many = rows > kMaxHeldRows || (rows == kMaxHeldRows && in.has_rows_of<T>());
    return is_zen_3() && are_many && rows <= kFewHeldRows * kMaxTileRows &&
           in.cols * kSizeOf<T> >= 2 * kPage && is_crowded(out) && suits_streaming(out.data, bytes);
}

}  // namespace

template <class T>
void hold_bands(const Source& in, Rows<T> out, kernels::PackedShape shape, T scale,
                SmallFactor factor) {
    constexpr Index line = kCacheLine / kSizeOf<T>;
    const Index rows = factor.order * shape.n;
    // Eight rows fill the registers, so powers of eight take the fewest trips through them.
    const Index height =
        factor.order > 1 ? smaller(shape.n, kMaxTileRows) : smaller(shape.n / 8, 64);
    const Bands bands{in.cols, smaller(kPage, kHeldBytes / rows) / kCacheLine * line,
                      values_into_line(out.data)};
    const Index across = bands.count();
    const Index stride = padded_stride<T>(bands.width);
    const Index apart = padded_stride<T>(height * stride);
    const Index size = rows / height * apart;
    const Index bytes = size * kSizeOf<T>;
    const Workload work{shape.count * across, bytes * transform_weight(factor), bytes, false};
    parallel_for(work, [&](Index begin, Index end) {
        const Scratch<T> scratch(size);
        for (Index task = begin; task < end; ++task) {
            const Index top = task / across * rows;
            const Index band = task % across;
            stream_band<T>({height, shape.n / height, factor},
                           bands.of(in.row_range(smaller(top, in.rows), in.rows), band),
                           {out.data + top * out.stride + bands.begin(band), out.stride}, scale,
                           {scratch.data() + bands.lead(band), stride}, apart);
        }
        finish_streaming();
    });
}

template <class T>
void hold_parts(const Source& in, Rows<T> out, kernels::PackedShape shape, T scale,
                SmallFactor factor) {
    const Index rows = shape.count * factor.order * shape.n;
    const Index part = smaller(shape.n, kFewHeldRows);
    hold_bands(in, out, {rows / part, part, shape.width}, T{1}, kNoFactor);
    tiled_pass({part, shape.n / part, factor}, matrix_of(out, rows, in.cols), out, rows, scale);
}

template <class T>
bool try_streamed_passes(const Source& in, Rows<T> out, kernels::PackedShape shape, T scale,
                         SmallFactor factor) {
    const Index rows = factor.order * shape.n;
    const Index row_bytes = in.cols * kSizeOf<T>;
    const Index bytes = shape.count * rows * row_bytes;
    if (shape.n == 1 || row_bytes < kPage || distance_in_bytes(in.data, out.data) == 0)
        return false;
    const bool in_parts = shape.n >= kMinHeldRows && suits_held_parts(in, out, rows, bytes);
    if (!in_parts && !suits_held_bands(in, out, rows, bytes)) return false;
    (in_parts ? hold_parts<T> : hold_bands<T>)(in, out, shape, scale, factor);
    return true;
}

template <class T>
void tiled_passes(const Source& in, Rows<T> out, kernels::PackedShape shape, T scale,
                  SmallFactor factor) {
    const Index rows = shape.count * factor.order * shape.n;
    if (try_streamed_passes(in, out, shape, scale, factor)) return;
    if (factor.order * shape.n <= kMaxTileRows || shape.n == 1) {
        return tiled_pass({1, shape.n, factor}, in, out, rows, scale);
    }
    const bool is_in_place = distance_in_bytes(in.data, out.data) == 0;
    const Index width = kBandBytes / rows / kCacheLine * kCacheLine / kSizeOf<T>;
    // Short pieces would stream badly, and a small array stays in cache whole.
    const bool suits_bands = is_in_place && width * kSizeOf<T> >= kKiB && shape.width >= 12 * width;
    if (!suits_bands) return several_passes(in, out, rows, shape.n, scale, factor);
    const Bands bands{shape.width, width, values_into_line(out.data)};
    parallel_for({bands.count(), 2 * kBandBytes, kTileBytes, false}, [&](Index begin, Index end) {
        for (Index band = begin; band < end; ++band) {
            several_passes<T>(bands.of(in, band), {out.data + bands.begin(band), out.stride}, rows,
                              shape.n, scale, factor);
        }
    });
}

template void hold_bands(const Source&, Rows<float>, kernels::PackedShape, float, SmallFactor);
template void hold_bands(const Source&, Rows<double>, kernels::PackedShape, double, SmallFactor);
template void hold_parts(const Source&, Rows<float>, kernels::PackedShape, float, SmallFactor);
template void hold_parts(const Source&, Rows<double>, kernels::PackedShape, double, SmallFactor);
template bool try_streamed_passes(const Source&, Rows<float>, kernels::PackedShape, float,
                                  SmallFactor);
template bool try_streamed_passes(const Source&, Rows<double>, kernels::PackedShape, double,
                                  SmallFactor);
template void tiled_passes(const Source&, Rows<float>, kernels::PackedShape, float, SmallFactor);
template void tiled_passes(const Source&, Rows<double>, kernels::PackedShape, double, SmallFactor);

}  // namespace jlfast

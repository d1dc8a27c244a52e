#include "hadamard/tiles.hpp"

#include "kernels/dispatch.hpp"
#include "runtime/parallel.hpp"
#include "runtime/processor.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

using kernels::SmallFactor;

constexpr Index kTileBytes = 256 * kKiB;
// A band of columns stays in the L3 cache from one pass to the next.
constexpr Index kBandBytes = 2 * kMiB;
// One pass takes this many rows. More would make a tile's pieces too short to stream.
constexpr Index kMaxTileRows = 128;
constexpr int kMaxTileBits = floor_log2(kMaxTileRows);

// One pass takes groups of `factor.order * radix` rows, which lie `distance` rows apart.
struct Pass {
    Index distance;
    Index radix;
    SmallFactor factor;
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
    // Later tiles start on a cache line, so that no line is fetched for two of them.
    const Index skew = tile_width < width ? values_into_line(out.data) : 0;
    const Index across = ceil_div(width + skew, tile_width);
    const Index stride = padded_stride<T>(tile_width + line);
    const Index cost = height * width / across * kSizeOf<T> * pass_weight(pass.factor);
    parallel_for({rows / height * across, cost}, [&](Index begin, Index end) {
        const Scratch<T> scratch(height * stride);
        for (Index task = begin; task < end; ++task) {
            const Index group = task / across;
            const Index row = group / distance * distance * height + group % distance;
            const Index first = larger(task % across * tile_width - skew, 0);
            const Index last = smaller((task % across + 1) * tile_width - skew, width);
            const Rows<T> work{scratch.data() + (first == 0 ? skew : 0), stride};
            Source piece = in.row_range(smaller(row, in.rows), in.rows).col_range(first, last);
            piece.rows = smaller(height, ceil_div(piece.rows, distance));
            piece.row_stride *= distance;
            if (piece.rows < height || !piece.has_rows_of<T>()) {
                copy_padded(piece, matrix_of(work, height, piece.cols));
                piece = matrix_of(work, height, piece.cols);
            }
            transform_tile(pass, piece.as_rows<const T>(),
                           {out.data + row * out.stride + first, distance * out.stride}, piece.cols,
                           scale, work);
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

}  // namespace

template <class T>
void tiled_passes(const Source& in, Rows<T> out, kernels::PackedShape shape, T scale,
                  SmallFactor factor) {
    const Index rows = shape.count * factor.order * shape.n;
    if (factor.order * shape.n <= kMaxTileRows || shape.n == 1) {
        return tiled_pass({1, shape.n, factor}, in, out, rows, scale);
    }
    const Index band = kBandBytes / rows / kCacheLine * kCacheLine / kSizeOf<T>;
    // Short pieces would stream badly, and a small array stays in cache whole.
    const bool suits_bands = distance_in_bytes(in.data, out.data) == 0 &&
                             band * kSizeOf<T> >= kKiB && shape.width >= 12 * band;
    if (!suits_bands) return several_passes(in, out, rows, shape.n, scale, factor);
    const Index skew = values_into_line(out.data);
    const Workload bands{ceil_div(shape.width + skew, band), 2 * kBandBytes, kTileBytes, false};
    parallel_for(bands, [&](Index begin, Index end) {
        for (Index start = begin * band - skew; start < end * band - skew; start += band) {
            const Index first = larger(start, 0);
            several_passes<T>(in.col_range(first, smaller(start + band, shape.width)),
                              {out.data + first, out.stride}, rows, shape.n, scale, factor);
        }
    });
}

template void tiled_passes(const Source&, Rows<float>, kernels::PackedShape, float, SmallFactor);
template void tiled_passes(const Source&, Rows<double>, kernels::PackedShape, double, SmallFactor);

}  // namespace jlfast

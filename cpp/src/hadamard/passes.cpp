#include "hadamard/passes.hpp"

#include "kernels/dispatch.hpp"
#include "runtime/parallel.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

using kernels::Butterflies;
using kernels::Lookahead;
using kernels::PackedShape;

constexpr Index kTileBytes = 256 * kKiB;
constexpr int kMaxTileBits = 6;
// One thread takes a block up to this size through all its stages, mostly within the L3 cache.
constexpr Index kLargestBlockBytes = 8 * kMiB;

// The rows in each block of a large packed matrix. Eight blocks or more keep threads busy.
Index block_rows(Index n, Index row_bytes) {
    return smaller(n / 8, floor_power_of_two(kLargestBlockBytes / row_bytes));
}

// `count` consecutive matrices that each fit in cache.
template <class T>
void packed_blocks(const T* in, T* out, PackedShape shape, T scale) {
    const auto packed = kernels::active<Butterflies<T>>().packed;
    const Index size = shape.n * shape.width;
    const Index bytes = size * kSizeOf<T>;
    // Data this small is probably in cache already.
    const bool fetch = shape.count * bytes > 2 * kMiB;
    parallel_for({shape.count, bytes}, [&](Index begin, Index end) {
        packed(in + begin * size, out + begin * size, {end - begin, shape.n, shape.width}, scale,
               fetch);
    });
}

// One pass over memory for the stages between rows `distance` to `distance * radix / 2` apart.
template <class T>
void tiled_pass(Rows<const T> in, Rows<T> out, Index rows, Index width, Index distance, Index radix,
                T scale) {
    const auto tile = kernels::active<Butterflies<T>>().tile;
    const Index tile_width = smaller(width, kTileBytes / (radix * kSizeOf<T>));
    // Later tiles start on a cache line, so that no line is fetched for two of them.
    const auto address = reinterpret_cast<std::uintptr_t>(out.data);
    const Index skew =
        tile_width < width ? static_cast<Index>(address % kCacheLine / sizeof(T)) : 0;
    const Index across = ceil_div(width + skew, tile_width);
    const Index stride = padded_stride<T>(tile_width + kCacheLine / kSizeOf<T>);
    parallel_for(
        {rows / radix * across, radix * tile_width * kSizeOf<T>}, [&](Index begin, Index end) {
            const Scratch<T> work(radix * stride);
            Lookahead none{};
            for (Index task = begin; task < end; ++task) {
                const Index group = task / across;
                const Index row = group / distance * distance * radix + group % distance;
                const Index first = larger(task % across * tile_width - skew, 0);
                const Index last = smaller((task % across + 1) * tile_width - skew, width);
                tile({in.data + row * in.stride + first, distance * in.stride},
                     {out.data + row * out.stride + first, distance * out.stride}, radix,
                     last - first, scale, {work.data() + (first == 0 ? skew : 0), stride}, none);
            }
        });
}

template <class T>
void tiled_passes(Rows<const T> in, Rows<T> out, PackedShape shape, T scale) {
    int bits = floor_log2(shape.n);
    for (Index distance = 1; bits > 0; in = {out.data, out.stride}) {
        const int pass = bits / static_cast<int>(ceil_div(bits, kMaxTileBits));
        bits -= pass;
        tiled_pass(in, out, shape.count * shape.n, shape.width, distance, Index{1} << pass,
                   bits == 0 ? scale : 1);
        distance <<= pass;
    }
}

// Once blocks of `block` values are transformed, each is one row for the stages that remain.
template <class T>
void join_blocks(T* data, Index count, Index blocks, Index block, T scale) {
    tiled_passes<T>({data, block}, {data, block}, {count, blocks, block}, scale);
}

}  // namespace

template <class T>
void hadamard_columns(Rows<const T> in, Rows<T> out, PackedShape shape, T scale) {
    const auto [count, n, width] = shape;
    const Index row_bytes = width * kSizeOf<T>;
    const bool is_packed = in.stride == width && out.stride == width;
    if (is_packed && (n == 1 || n * row_bytes <= 2 * kCacheBlockBytes)) {
        packed_blocks(in.data, out.data, n == 1 ? PackedShape{count * width, 1, 1} : shape, scale);
    } else if (is_packed && n >= 64 && 8 * row_bytes <= kCacheBlockBytes) {
        const Index block = block_rows(n, row_bytes);
        packed_blocks(in.data, out.data, {count * n / block, block, width}, T{1});
        join_blocks(out.data, count, n / block, block * width, scale);
    } else if (n == 1) {
        for (Index row = 0; row < count; ++row) {
            packed_blocks(in.data + row * in.stride, out.data + row * out.stride, {width, 1, 1},
                          scale);
        }
    } else {
        tiled_passes(in, out, shape, scale);
    }
}

template <class T>
void signed_hadamard(Rows<const T> in, Rows<T> out, Index count, Index n, const std::uint8_t* signs,
                     T factor, Lookahead& ahead) {
    const auto signed_rows = kernels::active<Butterflies<T>>().signed_rows;
    if (n * kSizeOf<T> <= 2 * kCacheBlockBytes) {
        return signed_rows(in, out, count, n, {signs, 0}, factor, ahead);
    }
    const Index block = block_rows(n, sizeof(T));
    for (; count > 0; --count, in.data += in.stride, out.data += out.stride) {
        parallel_for({n / block, block * kSizeOf<T>}, [&](Index begin, Index end) {
            Lookahead none{};
            for (Index first = begin * block; first < end * block; first += block) {
                signed_rows({in.data + first, 0}, {out.data + first, 0}, 1, block,
                            {signs == nullptr ? signs : signs + first / 8, 0}, factor, none);
            }
        });
        join_blocks(out.data, 1, n / block, block, T{1});
    }
}

template void hadamard_columns(Rows<const float>, Rows<float>, PackedShape, float);
template void hadamard_columns(Rows<const double>, Rows<double>, PackedShape, double);
template void signed_hadamard(Rows<const float>, Rows<float>, Index, Index, const std::uint8_t*,
                              float, Lookahead&);
template void signed_hadamard(Rows<const double>, Rows<double>, Index, Index, const std::uint8_t*,
                              double, Lookahead&);

}  // namespace jlfast

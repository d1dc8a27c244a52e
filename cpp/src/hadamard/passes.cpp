#include "hadamard/passes.hpp"

#include "hadamard/tiles.hpp"
#include "kernels/dispatch.hpp"
#include "runtime/parallel.hpp"

namespace jlfast {
namespace {

using kernels::Butterflies;
using kernels::Head;
using kernels::Lookahead;
using kernels::PackedShape;
using kernels::SmallFactor;
using kernels::Stages;

// One thread takes a block up to this size through all its stages, mostly within the L3 cache.
constexpr Index kLargestBlockBytes = 8 * kMiB;

// The rows in each block of a large packed matrix. Eight blocks or more keep threads busy, and a
// small factor already brings that many.
Index block_rows(Index n, Index row_bytes, SmallFactor factor) {
    return smaller(factor.order > 1 ? n : n / 8,
                   floor_power_of_two(kLargestBlockBytes / row_bytes));
}

// `count` consecutive matrices that each fit in cache. They cost `weight` times their bytes.
template <class T>
void packed_blocks(const T* in, T* out, PackedShape shape, T scale, Index weight = 1) {
    const auto packed = kernels::active<Butterflies<T>>().packed;
    const Index size = shape.n * shape.width;
    const Index bytes = size * kSizeOf<T>;
    const bool fetch = (in == out ? 1 : 2) * shape.count * bytes > kCachedBytes;
    parallel_for({shape.count, weight * bytes}, [&](Index begin, Index end) {
        packed(in + begin * size, out + begin * size, {end - begin, shape.n, shape.width}, scale,
               fetch);
    });
}

// Once blocks of `block` values are transformed, each is one row for the stages that remain.
template <class T>
void join_blocks(T* data, Index count, Index blocks, Index block, T scale, SmallFactor factor) {
    const Rows<T> rows{data, block};
    tiled_passes(matrix_of(rows, count * factor.order * blocks, block), rows,
                 {count, blocks, block}, scale, factor);
}

// With few matrices, or very large ones, threads share each pass instead.
bool suits_one_by_one(Index count, Index bytes) {
    return count >= 2 * threads_at_hand() && count * bytes > kCachedBytes &&
           bytes <= kLargestBlockBytes;
}

// Takes each matrix through both factors while it is in cache. It is too large for the L2 cache to
// hold a copy too, or the next one's output.
template <class T>
void one_by_one(const T* in, T* out, PackedShape shape, T scale, SmallFactor factor) {
    if (factor.order == 1) return packed_blocks(in, out, shape, scale);
    const auto packed = kernels::active<Butterflies<T>>().packed;
    const auto& odd = kernels::active<kernels::OddFactor<T>>();
    const Index row = shape.n * shape.width;
    const Index size = factor.order * row;
    const Index cost = size * kSizeOf<T> * transform_weight(factor);
    parallel_for({shape.count, cost}, [&](Index begin, Index end) {
        for (Index i = begin; i < end; ++i) {
            T* matrix = out + i * size;
            packed(in + i * size, matrix, {factor.order, shape.n, shape.width}, 1, true);
            if (size * kSizeOf<T> > 2 * kCacheBlockBytes) {
                odd.multiply_far(factor, {matrix, row}, {matrix, row}, row, scale);
            } else {
                auto ahead = look_ahead(in + (i + 1) * size, i + 1 < end ? size : 0);
                odd.multiply(factor, {matrix, row}, matrix, row, 1, scale, ahead);
            }
        }
    });
}

// Threads share the blocks of one long vector, through `transform(first, length)`, and then join
// them.
template <class T, class Transform>
void in_shared_blocks(T* vector, Index n, const Transform& transform) {
    const Index block = block_rows(n, sizeof(T), kNoFactor);
    parallel_for({n / block, block * kSizeOf<T>}, [&](Index begin, Index end) {
        for (Index first = begin * block; first < end * block; first += block)
            transform(first, block);
    });
    join_blocks(vector, 1, n / block, block, T{1}, kNoFactor);
}

}  // namespace

template <class T>
void hadamard_columns(Rows<const T> in, Rows<T> out, PackedShape shape, T scale,
                      SmallFactor factor) {
    const auto [count, n, width] = shape;
    const Index rows = count * factor.order * n;
    const Index row_bytes = width * kSizeOf<T>;
    const Source source = matrix_of(in, rows, width);
    const bool is_packed = in.stride == width && out.stride == width;
    if (is_packed && factor.order == 1 && (n == 1 || n * row_bytes <= 2 * kCacheBlockBytes)) {
        packed_blocks(in.data, out.data, n == 1 ? PackedShape{count * width, 1, 1} : shape, scale);
    } else if (is_packed && n >= (factor.order > 1 ? 2 : 64) && 8 * row_bytes <= kCacheBlockBytes) {
        if (suits_one_by_one(count, factor.order * n * row_bytes)) {
            return one_by_one(in.data, out.data, shape, scale, factor);
        }
        if (try_streamed_passes(source, out, shape, scale, factor)) return;
        const Index block = block_rows(n, row_bytes, factor);
        // Threads that share the join must share this too, or all its input is in one core's cache.
        packed_blocks(in.data, out.data, {rows / block, block, width}, T{1}, pass_weight(factor));
        join_blocks(out.data, count, n / block, block * width, scale, factor);
    } else if (factor.order * n == 1) {
        for (Index row = 0; row < count; ++row) {
            packed_blocks(in.data + row * in.stride, out.data + row * out.stride, {width, 1, 1},
                          scale);
        }
    } else {
        tiled_passes(source, out, shape, scale, factor);
    }
}

template <class T>
void signed_hadamard(Rows<const T> in, Rows<T> out, Index count, Index n, const std::uint8_t* signs,
                     T factor, Lookahead& ahead) {
    const auto signed_rows = kernels::active<Butterflies<T>>().signed_rows;
    if (n * kSizeOf<T> <= 2 * kCacheBlockBytes) {
        return signed_rows(in, out, count, n, {signs, 0}, factor, ahead);
    }
    for (; count > 0; --count, in.data += in.stride, out.data += out.stride) {
        in_shared_blocks(out.data, n, [&](Index first, Index length) {
            Lookahead none{};
            signed_rows({in.data + first, 0}, {out.data + first, 0}, 1, length,
                        {signs == nullptr ? signs : signs + first / 8, 0}, factor, none);
        });
    }
}

template <class T>
void gathered_hadamard(const Head<T>& head, T* row, Index n, const std::uint8_t* signs, T factor,
                       Stages stages, Lookahead& ahead) {
    const auto gathered_row = kernels::active<Butterflies<T>>().gathered_row;
    if (n * kSizeOf<T> <= 2 * kCacheBlockBytes)
        return gathered_row(head, row, 0, n, signs, factor, stages, ahead);
    in_shared_blocks(row, n, [&](Index first, Index length) {
        Lookahead none{};
        gathered_row(head, row, first, length, signs, factor, stages, none);
    });
}

template void hadamard_columns(Rows<const float>, Rows<float>, PackedShape, float, SmallFactor);
template void hadamard_columns(Rows<const double>, Rows<double>, PackedShape, double, SmallFactor);
template void signed_hadamard(Rows<const float>, Rows<float>, Index, Index, const std::uint8_t*,
                              float, Lookahead&);
template void signed_hadamard(Rows<const double>, Rows<double>, Index, Index, const std::uint8_t*,
                              double, Lookahead&);
template void gathered_hadamard(const Head<float>&, float*, Index, const std::uint8_t*, float,
                                Stages, Lookahead&);
template void gathered_hadamard(const Head<double>&, double*, Index, const std::uint8_t*, double,
                                Stages, Lookahead&);

}  // namespace jlfast

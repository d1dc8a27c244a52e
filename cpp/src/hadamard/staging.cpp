#include "hadamard/staging.hpp"

#include <algorithm>

#include "arrays/stack.hpp"
#include "hadamard/passes.hpp"
#include "kernels/dispatch.hpp"
#include "kernels/reordering.hpp"
#include "runtime/parallel.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

using kernels::PackedShape;

constexpr Index kMaxStagingBytes = 16 * kMiB;

template <class T>
bool can_reorder_into(const Stack<char>& out) {
    return out.is_packed<T>() ||
           (out.first.has_rows_of<T>() && out.abuts() && out.first.cols * kSizeOf<T> >= kCacheLine);
}

template <class T>
void reorder_rows(const T* natural, Rows<T> out, PackedShape shape, Order order) {
    const auto& kernel = kernels::active<kernels::Reordering<T>>();
    const Index row_bytes = shape.width * kSizeOf<T>;
    if (out.stride == shape.width && shape.n * row_bytes <= kernels::kReorderedTileBytes)
        return kernel.packed(natural, out.data, shape, order);
    const Index side = kernels::tile_side(row_bytes);
    const Workload work{shape.n / (side * side), 2 * side * side * row_bytes, 0, false};
    for (Index i = 0; i < shape.count; ++i) {
        parallel_for(work, [&](Index begin, Index end) {
            kernel.tiles(natural, out, shape, order, begin, end);
        });
        natural += shape.n * shape.width;
        out.data += shape.n * out.stride;
    }
}

// In scratch, the slabs follow each other, or lie `side_by_side` as one wide slab.
template <class T>
void stage(const SlabTransform<T>& transform, const Stack<const char>& in, const Stack<char>& out,
           Order order, bool side_by_side) {
    const Index n = transform.length();
    const Index cols = out.first.cols;
    const PackedShape shape{side_by_side ? 1 : out.count, n,
                            side_by_side ? out.count * cols : cols};
    const auto stack_in = [&](const Scratch<T>& memory) {
        return Stack<char>{matrix_of<T>({memory.data(), shape.width}, n, cols), out.count,
                           (side_by_side ? 1 : n) * cols * kSizeOf<T>};
    };
    const Scratch<T> natural(out.count * n * cols);
    const Stack<char> staged = stack_in(natural);
    const bool readable = !side_by_side && in.is_packed<T>() &&
                          (in.count == 1 ? in.first.rows >= n : in.first.rows == n);
    if (!readable) copy_padded(in, staged);
    transform((readable ? in.first : Source(staged.first)).as_rows<const T>(),
              {natural.data(), shape.width}, shape.count, shape.width);
    if (order == Order::Natural) return copy_padded(staged, out);
    if (!side_by_side && can_reorder_into<T>(out))
        return reorder_rows(natural.data(), out.first.as_rows<T>(), shape, order);
    const Scratch<T> ordered(out.count * n * cols);
    reorder_rows<T>(natural.data(), {ordered.data(), shape.width}, shape, order);
    copy_padded(stack_in(ordered), out);
}

// How many columns of length n to stage at most.
template <class T>
Index widest_panel(Index n) {
    // Rows stream badly in pieces of less than eight lines, even if more leave the L2 cache.
    const Index least = std::clamp<Index>(2 * kMiB / (n * kCacheLine), 1, 8);
    const Index lines = larger(least, kCacheBlockBytes / (n * kCacheLine));
    const Index affordable = floor_power_of_two(larger(1, kMaxStagingBytes / (n * kSizeOf<T>)));
    return smaller(lines * kCacheLine / kSizeOf<T>, affordable);
}

}  // namespace

template <class T>
void transform_in_scratch(const SlabTransform<T>& transform, const SlabGrid& grid, Order order) {
    const Axis across = grid.across;
    const Axis along = grid.along;
    const MatrixPair first = grid.slab();
    const Index widest = widest_panel<T>(transform.length());
    const Index width = smaller(across.size, widest);
    const Index panels = ceil_div(across.size, width);
    // Small slabs go several at a time, and so do those that share cache lines.
    const bool side_by_side = grid.interleaves();
    const bool share_input = std::abs(along.in_stride) < std::abs(first.in.row_stride);
    const Index columns =
        side_by_side ? widest : smaller(share_input ? 2 * kCacheLine / kSizeOf<T> : 1, widest);
    const Index most = larger(columns / width, transform.slabs_in(8 * kKiB, width));
    const Index group = panels > 1 ? 1 : smaller(most, along.size);
    const Index groups = ceil_div(along.size, group);
    const Index bytes = group * width * transform.length() * kSizeOf<T>;
    const bool needs_one_copy =
        order == Order::Natural ||
        (!side_by_side &&
         can_reorder_into<T>({first.out.col_range(0, width), group, along.out_stride}));
    const Workload work{grid.runs.size() * groups * panels, 3 * bytes,
                        (needs_one_copy ? 1 : 2) * bytes};
    parallel_for(work, [&](Index begin, Index end) {
        for (Index task = begin; task < end; ++task) {
            const Index start = task / panels % groups * group;
            const Index count = smaller(group, along.size - start);
            const auto [in, out] = grid.slab(task / panels / groups, start);
            const Index left = task % panels * width;
            const Index right = smaller(left + width, across.size);
            stage(transform, {in.col_range(left, right), count, along.in_stride},
                  {out.col_range(left, right), count, along.out_stride}, order, side_by_side);
        }
    });
}

template void transform_in_scratch(const SlabTransform<float>&, const SlabGrid&, Order);
template void transform_in_scratch(const SlabTransform<double>&, const SlabGrid&, Order);

}  // namespace jlfast

// fwht and ifwht: brings an array of any layout to the passes.
#include <cmath>

#include "arrays/batch.hpp"
#include "arrays/stack.hpp"
#include "hadamard/batches.hpp"
#include "hadamard/passes.hpp"
#include "hadamard/staging.hpp"
#include "jlfast/hadamard.hpp"
#include "kernels/dispatch.hpp"
#include "runtime/parallel.hpp"
#include "runtime/require.hpp"
#include "runtime/streaming.hpp"

namespace jlfast {
namespace {

double scale_for(Index n, Norm norm, bool inverse) {
    const auto length = static_cast<double>(n);
    if (norm == Norm::Ortho) return 1 / std::sqrt(length);
    return inverse == (norm == Norm::Backward) ? 1 / length : 1;
}

template <class T>
class Transform {
public:
    Transform(Index n, const HadamardOptions& options, bool inverse)
        : n_(n),
          order_(options.order),
          transform_(n, static_cast<T>(scale_for(n, options.norm, inverse)), inverse) {}

    void run(const Batch& batch) const {
        const Axis inner = batch.innermost();
        const auto [x, y] = batch.matrices(0, inner);
        // Plain rows are common and often short, so they skip the planning below.
        if (order_ == Order::Natural && batch.size() == inner.size && is_packed(y)) {
            T* out = y.as_rows<T>().data;
            const Index bytes = x.rows * n_ * kSizeOf<T>;
            const bool is_long = bytes > kCachedBytes && transform_.takes_few_rows();
            if (is_packed(x)) {
                const T* in = x.as_rows<const T>().data;
                if (is_long && in != out && suits_streaming(out, bytes))
                    return stream_batch(transform_, in, out, x.rows);
                return transform_({in, 1}, {out, 1}, x.rows, 1);
            }
            if (is_long && !x.is_column_major()) return convert_batch(transform_, x, out);
        }
        const SlabGrid grid =
            cut_into_slabs(batch, n_ == 1 || std::abs(inner.out_stride) < std::abs(y.col_stride));
        works_in_output(grid) ? run_in_output(grid)
                              : transform_in_scratch(transform_, grid, order_);
    }

private:
    static constexpr Index kLine = kCacheLine / kSizeOf<T>;

    [[nodiscard]] SlabGrid cut_into_slabs(const Batch& batch, bool is_strided) const {
        SlabGrid grid{batch, {1, 0, 0}, {}};
        if (is_strided) grid.across = grid.runs.take_innermost();
        grid.along = grid.runs.take_innermost();
        // If even a run of slabs is too small for a call, those across the longest axis take over.
        if (grid.runs.size() > 1 && n_ * grid.across.size * grid.along.size < 64) {
            grid.runs = batch;
            grid.across = grid.runs.take_longest();
            grid.along = grid.runs.take_innermost();
        }
        return grid;
    }

    [[nodiscard]] bool is_packed(const Source& vectors) const {
        return vectors.has_rows_of<T>() && vectors.cols == n_ &&
               (vectors.rows == 1 || vectors.row_stride == n_ * kSizeOf<T>);
    }

    // The passes take rows with gaps a vector at a time. If that leaves lanes empty, two copies
    // are quicker.
    [[nodiscard]] bool works_in_output(const SlabGrid& grid) const {
        const Target out = grid.slab().out;
        if (order_ != Order::Natural || !out.has_rows_of<T>() || grid.interleaves()) return false;
        const bool is_starved = transform_.is_starved(out.cols);
        if ((is_starved || n_ * out.cols * kSizeOf<T> <= 256) && !grid.abuts()) return false;
        return !has_gaps(out) || out.cols >= kLine;
    }

    // Gaps in the input alone would keep narrow slabs from the kernels for packed ones.
    [[nodiscard]] bool is_readable(const MatrixPair& slab) const {
        return slab.in.has_rows_of<T>() && slab.in.rows >= n_ &&
               (slab.in.cols >= kLine || !has_gaps(slab.in) || has_gaps(slab.out));
    }

    [[nodiscard]] static bool has_gaps(const Source& slab) {
        return slab.row_stride != slab.cols * kSizeOf<T>;
    }

    void run_in_output(const SlabGrid& grid) const {
        const Axis across = grid.across;
        const Axis along = grid.along;
        const MatrixPair first = grid.slab();
        const Index bytes = n_ * across.size * kSizeOf<T>;
        const bool gapless =
            along.in_stride == n_ * first.in.row_stride && along.in_stride % kSizeOf<T> == 0;
        const bool abuts = grid.abuts();
        // Small slabs must be taken many at a time, even if closing their gaps costs a copy.
        const bool gathers =
            abuts && !gapless && (bytes <= 2 * kKiB || transform_.is_starved(across.size));
        const bool readable = is_readable(first) && !gathers;
        const bool joined = abuts && (gapless || !readable);
        // Work that takes several steps goes a cache block at a time.
        const bool one_step = readable && !transform_.has_small_factor();
        const Index most = one_step ? along.size : larger(kCacheBlockBytes / bytes, kLine);
        const Index group = joined && (one_step || bytes < kMiB) ? smaller(most, along.size) : 1;
        const Index groups = ceil_div(along.size, group);
        const bool converts_in_passes =
            n_ > 1 && bytes >= kMiB && across.size * kSizeOf<T> >= 2 * kKiB;
        // Counted lower than its transform, a group would be shared only after it was converted.
        const Index cost = group * (one_step ? bytes : transform_.cost() * across.size);
        parallel_for({grid.runs.size() * groups, cost}, [&](Index begin, Index end) {
            for (Index task = begin; task < end; ++task) {
                const Index start = task % groups * group;
                const Index count = smaller(group, along.size - start);
                auto [in, out] = grid.slab(task / groups, start);
                if (!readable || !in.template has_rows_of<T>()) {
                    if (count == 1 && converts_in_passes) {
                        transform_.convert_and_transform(in, out.template as_rows<T>());
                        continue;
                    }
                    copy_padded({in, count, along.in_stride}, {out, count, along.out_stride});
                    in = out;
                }
                transform_(in.template as_rows<const T>(), out.template as_rows<T>(), count,
                           across.size);
            }
        });
    }

    Index n_;
    Order order_;
    SlabTransform<T> transform_;
};

// Transforms one short, contiguous vector in place, and tells whether that is what it was given.
// Making a Batch would take longer than such a transform does.
template <class T>
bool transform_if_short(const ArrayView& x, const MutableArrayView& out,
                        const HadamardOptions& options, bool inverse) {
    const Index n = out.shape[0];
    const bool suits = x.data == out.data && x.data != nullptr && x.dtype == out.dtype &&
                       x.shape[0] == n && x.strides[0] == kSizeOf<T> &&
                       out.strides[0] == kSizeOf<T> && !x.byte_swapped && !out.byte_swapped &&
                       is_power_of_two(n) && n <= 2 * kKiB &&
                       reinterpret_cast<std::uintptr_t>(out.data) % sizeof(T) == 0;
    if (!suits) return false;
    T* data = static_cast<T*>(out.mutable_data());
    kernels::active<kernels::Butterflies<T>>().packed(
        data, data, {1, n, 1}, static_cast<T>(scale_for(n, options.norm, inverse)), false);
    return true;
}

// Sequency and dyadic matrices are symmetric, so only the small factor needs transposing.
void transform(const ArrayView& x, const MutableArrayView& out, const HadamardOptions& options,
               bool inverse) {
    require(options.norm <= Norm::Forward && options.order <= Order::Dyadic,
            "The norm or the order is unknown.");
    const int axis = options.axis < 0 ? options.axis + x.ndim : options.axis;
    if (x.ndim == 1 && out.ndim == 1 && axis == 0 && options.order == Order::Natural) {
        if (out.dtype == DType::Float32 && transform_if_short<float>(x, out, options, inverse))
            return;
        if (out.dtype == DType::Float64 && transform_if_short<double>(x, out, options, inverse))
            return;
    }
    Batch batch(x, out, axis);
    require_result_type(x.dtype, out);
    require_hadamard_length(out.shape[axis], options.order);
    if (batch.size() == 0) return;
    with_precision(real_part(out.dtype), [&](auto real) {
        Transform<decltype(real)>(out.shape[axis], options, inverse).run(batch);
    });
}

}  // namespace

void fwht(const ArrayView& x, const MutableArrayView& out, const HadamardOptions& options) {
    transform(x, out, options, false);
}

void ifwht(const ArrayView& x, const MutableArrayView& out, const HadamardOptions& options) {
    transform(x, out, options, true);
}

}  // namespace jlfast

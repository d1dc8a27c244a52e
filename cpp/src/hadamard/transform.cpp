// fwht and ifwht: brings an array of any layout to the passes.
//
// The array is cut into slabs, matrices whose columns are the vectors to transform. A slab has
// several columns when the axis is strided, so that neighbouring vectors fill the lanes.
#include <cmath>
#include <utility>

#include "arrays/batch.hpp"
#include "hadamard/batches.hpp"
#include "hadamard/passes.hpp"
#include "hadamard/reorder.hpp"
#include "hadamard/slabs.hpp"
#include "jlfast/hadamard.hpp"
#include "kernels/dispatch.hpp"
#include "runtime/parallel.hpp"
#include "runtime/require.hpp"
#include "runtime/scratch.hpp"
#include "runtime/streaming.hpp"

namespace jlfast {
namespace {

constexpr Index kMaxStagingBytes = 16 * kMiB;

double scale_for(Index n, Norm norm, bool inverse) {
    const auto length = static_cast<double>(n);
    if (norm == Norm::Ortho) return 1 / std::sqrt(length);
    return inverse == (norm == Norm::Backward) ? 1 / length : 1;
}

bool is_one_run(const Source& slab) {
    return slab.cols > 1 && slab.row_stride == slab.cols * slab.col_stride;
}

template <class Byte>
Matrix<Byte> as_column(Matrix<Byte> slab) {
    slab.rows *= std::exchange(slab.cols, 1);
    slab.row_stride = slab.col_stride;
    return slab;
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
        const Index stride = y.col_stride;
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
        const bool strided = n_ == 1 || std::abs(inner.out_stride) < std::abs(stride);
        Batch rest = batch;
        Axis across = strided ? rest.take_innermost() : Axis{1, 0, 0};
        Axis along = rest.take_innermost();
        if (is_slow_one_by_one(rest, across, along)) {
            rest = batch;
            across = rest.take_longest();
            along = rest.take_innermost();
        }
        works_in_output(rest, across) ? run_in_output(rest, across, along)
                                      : run_in_scratch(rest, across, along);
    }

private:
    static constexpr Index kLine = kCacheLine / kSizeOf<T>;

    [[nodiscard]] bool is_packed(const Source& vectors) const {
        return vectors.has_rows_of<T>() && vectors.cols == n_ &&
               (vectors.rows == 1 || vectors.row_stride == n_ * kSizeOf<T>);
    }

    [[nodiscard]] bool is_small(Index width) const {
        return n_ * width * kSizeOf<T> <= 256 || transform_.is_starved(width);
    }

    // If so, slabs along the longest axis take their place.
    [[nodiscard]] bool is_slow_one_by_one(const Batch& batch, const Axis& across,
                                          const Axis& along) const {
        if (is_small(across.size)) {
            const bool are_many = batch.size() == 1 || n_ * across.size * along.size >= 64;
            return !(are_many && works_in_output(batch, across) && abut(batch, across, along));
        }
        // The parts of complex numbers, say, would use a fraction of each cache line.
        const auto [in, out] = batch.matrices(0, across);
        const auto wastes_lines = [](Index stride, Index next_slab) {
            return std::abs(stride) >= kCacheLine && std::abs(next_slab) < kCacheLine;
        };
        return across.size > 1 && across.size < 4 && along.size >= 8 &&
               (wastes_lines(in.col_stride, along.in_stride) ||
                wastes_lines(out.col_stride, along.out_stride));
    }

    // The passes take rows with gaps a vector at a time. If that leaves most lanes empty, it is
    // quicker than two copies only for few stages, and fewer without masked stores.
    [[nodiscard]] bool works_in_output(const Batch& batch, const Axis& across) const {
        const Target out = batch.matrices(0, across).out.transposed();
        const Index longest = active_isa() == Isa::Avx512 ? kKiB : 32 * out.cols;
        const bool is_brief = out.cols > 1 && n_ <= longest && !transform_.is_starved(out.cols);
        return order_ == Order::Natural && out.has_rows_of<T>() &&
               (!has_gaps(out) || out.cols >= kLine || is_brief);
    }

    // Gaps in the input alone would keep narrow slabs from the kernels for packed ones.
    [[nodiscard]] bool is_readable(const MatrixPair& slab) const {
        return slab.in.has_rows_of<T>() && slab.in.rows >= n_ &&
               (slab.in.cols >= kLine || !has_gaps(slab.in) || has_gaps(slab.out));
    }

    [[nodiscard]] static bool has_gaps(const Source& slab) {
        return slab.row_stride != slab.cols * kSizeOf<T>;
    }

    // Whether the output's slabs follow each other without a gap.
    [[nodiscard]] bool abut(const Batch& batch, const Axis& across, const Axis& along) const {
        return along.size == 1 || along.out_stride == n_ * batch.matrices(0, across).out.col_stride;
    }

    [[nodiscard]] static MatrixPair slab(const Batch& batch, const Axis& across, const Axis& along,
                                         Index position) {
        const auto [in, out] = batch.matrices(position / along.size, across);
        MatrixPair pair{in.transposed(), out.transposed()};
        pair.in.data += position % along.size * along.in_stride;
        pair.out.data += position % along.size * along.out_stride;
        return pair;
    }

    void run_in_output(const Batch& batch, const Axis& across, const Axis& along) const {
        const MatrixPair first = slab(batch, across, along, 0);
        const Index bytes = n_ * across.size * kSizeOf<T>;
        const bool gapless =
            along.in_stride == n_ * first.in.row_stride && along.in_stride % kSizeOf<T> == 0;
        const bool abuts = abut(batch, across, along);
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
        parallel_for({batch.size() * groups, group * bytes}, [&](Index begin, Index end) {
            for (Index task = begin; task < end; ++task) {
                const Index start = task % groups * group;
                const Index count = smaller(group, along.size - start);
                auto [in, out] = slab(batch, across, along, task / groups * along.size + start);
                if (!readable || !in.template has_rows_of<T>()) {
                    if (count == 1 && converts_in_passes) {
                        transform_.convert_and_transform(in, out.template as_rows<T>());
                        continue;
                    }
                    load_slabs(in, out, along, count);
                    in = out;
                }
                transform_(in.template as_rows<const T>(), out.template as_rows<T>(), count,
                           across.size);
            }
        });
    }

    static void load_slabs(Source in, Target out, const Axis& along, Index count) {
        // A slab without gaps is copied as one column is.
        if (is_one_run(in) && is_one_run(out)) {
            in = as_column(in);
            out = as_column(out);
        }
        if (in.cols == 1) {
            in.cols = out.cols = count;
            in.col_stride = along.in_stride;
            out.col_stride = along.out_stride;
            return copy_padded(in, out);
        }
        for (Index i = 0; i < count; ++i) {
            copy_padded(in, out);
            in.data += along.in_stride;
            out.data += along.out_stride;
        }
    }

    void run_in_scratch(const Batch& batch, const Axis& across, const Axis& along) const {
        const Index column_bytes = n_ * kSizeOf<T>;
        const Index whole_lines = larger(kLine, kCacheBlockBytes / column_bytes / kLine * kLine);
        const Index affordable = floor_power_of_two(larger(1, kMaxStagingBytes / column_bytes));
        const Index width = smaller(across.size, smaller(whole_lines, affordable));
        const Index panels = ceil_div(across.size, width);
        const Index bytes = width * column_bytes;
        const Workload work{batch.size() * along.size * panels, 3 * bytes, bytes};
        parallel_for(work, [&](Index begin, Index end) {
            const Scratch<T> scratch(n_ * width);
            for (Index task = begin; task < end; ++task) {
                const auto [in, out] = slab(batch, across, along, task / panels);
                const Index first = task % panels * width;
                const Index last = smaller(first + width, across.size);
                stage(in.col_range(first, last), out.col_range(first, last), scratch.data());
            }
        });
    }

    void stage(const Source& in, const Target& out, T* scratch) const {
        const Rows<T> work{scratch, out.cols};
        const Target staged = matrix_of(work, n_, out.cols);
        const bool readable =
            in.has_rows_of<T>() && in.rows >= n_ && in.row_stride == staged.row_stride;
        if (!readable) copy_padded(in, staged);
        transform_((readable ? in : Source(staged)).as_rows<const T>(), work, 1, out.cols);
        if (order_ == Order::Natural) return copy(staged, out);
        reorder_rows(scratch, order_, out);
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
    const bool suits = x.data == out.data && x.dtype == out.dtype && x.shape[0] == n &&
                       x.strides[0] == kSizeOf<T> && out.strides[0] == kSizeOf<T> &&
                       !x.byte_swapped && !out.byte_swapped && is_power_of_two(n) &&
                       n <= 2 * kKiB && reinterpret_cast<std::uintptr_t>(out.data) % sizeof(T) == 0;
    if (!suits) return false;
    T* data = static_cast<T*>(out.mutable_data());
    kernels::active<kernels::Butterflies<T>>().packed(
        data, data, {1, n, 1}, static_cast<T>(scale_for(n, options.norm, inverse)), false);
    return true;
}

// Sequency and dyadic matrices are symmetric, so only the small factor needs transposing.
void transform(const ArrayView& x, const MutableArrayView& out, const HadamardOptions& options,
               bool inverse) {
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

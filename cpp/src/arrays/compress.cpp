// Turns a dense matrix into a sparse one.
#include <limits>
#include <numeric>

#include "arrays/batch.hpp"
#include "jlfast/sparse_view.hpp"
#include "kernels/dispatch.hpp"
#include "kernels/non_zeros.hpp"
#include "runtime/parallel.hpp"
#include "runtime/require.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

template <class T>
Index compress_rows(const Source& matrix, const CsrEntries& entries, Index* counts) {
    require(matrix.has_rows_of<T>(), "The matrix must have contiguous rows of float or double.");
    const auto& kernel = kernels::active<kernels::NonZeros<T>>();
    const Rows<const T> rows = matrix.as_rows<const T>();
    const Workload work{matrix.rows, matrix.cols * kSizeOf<T>};
    parallel_for(work, [&](Index begin, Index end) {
        for (Index i = begin; i < end; ++i)
            counts[i] = kernel.count(rows.data + i * rows.stride, matrix.cols);
    });
    const Scratch<Index> starts(matrix.rows + 1);
    starts[0] = 0;
    std::partial_sum(counts, counts + matrix.rows, starts.data() + 1);
    require(starts[matrix.rows] <= entries.capacity, "The matrix has ", starts[matrix.rows],
            " entries, but there is room for ", entries.capacity, ".");
    parallel_for(work, [&](Index begin, Index end) {
        for (Index i = begin; i < end; ++i) {
            kernel.list(rows.data + i * rows.stride, matrix.cols, entries.columns + starts[i],
                        static_cast<T*>(entries.values) + starts[i]);
        }
    });
    return starts[matrix.rows];
}

}  // namespace

Index compress(const ArrayView& matrix, const CsrEntries& entries, Index* counts) {
    require(matrix.ndim == 2 && !is_complex(matrix.dtype) &&
                matrix.shape[1] <= std::numeric_limits<std::int32_t>::max(),
            "The matrix must be real, with under 2^31 columns.");
    if (matrix.shape[0] == 0) return 0;
    return with_precision(matrix.dtype, [&](auto zero) {
        return compress_rows<decltype(zero)>(as_source(matrix), entries, counts);
    });
}

}  // namespace jlfast

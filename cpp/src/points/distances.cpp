#include "jlfast/distances.hpp"

#include <algorithm>
#include <array>
#include <limits>

#include "arrays/batch.hpp"
#include "arrays/sparse.hpp"
#include "kernels/dispatch.hpp"
#include "kernels/distance_blocks.hpp"
#include "kernels/reductions.hpp"
#include "runtime/parallel.hpp"
#include "runtime/require.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

void require_rows(Pairs pairs, Index rows) {
    for (Index p = 0; p < pairs.count; ++p) {
        for (const Index row : {pairs.first[p], pairs.second[p]}) {
            require(row >= 0 && row < rows, "Pair ", p, " names row ", row, " of ", rows, ".");
        }
    }
}

void require_block(Index rows, Index cols, bool is_symmetric) {
    require(rows >= 0 && cols >= 0 && (!is_symmetric || rows == cols), "A block cannot be ", rows,
            " by ", cols, ". A symmetric one is square.");
}

void require_ascending(const SparseSource& points) {
    for (Index row = 0; row < points.rows; ++row) {
        for (Index i = points.starts[row] + 1, end = points.starts[row + 1]; i < end; ++i) {
            require(points.indices[i - 1] < points.indices[i], "The indices of row ", row,
                    " must ascend strictly. Sort them, and sum any duplicates.");
        }
    }
}

// Of each row, if they are packed and outgrow the caches. The processor follows beyond a page.
Index bytes_to_fetch(const Source& points) {
    const Index bytes = points.cols * size_of(points.dtype);
    const bool gains =
        points.col_stride == size_of(points.dtype) && bytes > 4 * kMiB / (points.rows + 1);
    return gains ? smaller(bytes, kPage) : 0;
}

[[gnu::always_inline]] inline void fetch_bytes(const char* first, Index bytes) {
    for (Index at = 0; at < bytes; at += kCacheLine) __builtin_prefetch(first + at);
    if (bytes > 0) __builtin_prefetch(first + bytes - 1);
}

// `read(row, begin, end, spare)` gives part of a point as values of type T.
template <class T, class Read>
void add_distances(const Source& points, Pairs pairs, double scale, double* out, const Read& read) {
    const Index cols = points.cols;
    const Index fetched = bytes_to_fetch(points);
    const Index pairs_ahead = 1 + 256 / (cols + 8);
    constexpr Index stretch = 1024;
    const auto distance = kernels::active<kernels::Reductions<T>>().squared_distance;
    parallel_for({pairs.count, 16 * cols + 256}, [&](Index first, Index last) {
        std::array<T, 2 * stretch> spare;
        for (Index p = first; p < last; ++p) {
            const Index later = smaller(p + pairs_ahead, last - 1);
            fetch_bytes(points.data + pairs.first[later] * points.row_stride, fetched);
            fetch_bytes(points.data + pairs.second[later] * points.row_stride, fetched);
            double total = 0;
            for (Index begin = 0; begin < cols; begin += stretch) {
                const Index end = smaller(begin + stretch, cols);
                total += distance(read(pairs.first[p], begin, end, spare.data()),
                                  read(pairs.second[p], begin, end, spare.data() + stretch),
                                  end - begin, scale);
            }
            out[p] += total;
        }
    });
}

template <class T>
void add_distances_in_place(const Source& points, Pairs pairs, double scale, double* out) {
    const Rows<const T> rows = points.as_rows<const T>();
    const auto read = [rows](Index row, Index begin, Index, T*) {
        return rows.data + row * rows.stride + begin;
    };
    add_distances<T>(points, pairs, scale, out, read);
}

void add_distances(const Source& points, Pairs pairs, double scale, double* out) {
    if (points.has_rows_of<float>())
        return add_distances_in_place<float>(points, pairs, scale, out);
    if (points.has_rows_of<double>())
        return add_distances_in_place<double>(points, pairs, scale, out);
    const auto convert = [&](Index row, Index begin, Index end, double* spare) {
        return readable_rows<double>(points.panel(row, 1).col_range(begin, end), {spare, 0}).data;
    };
    add_distances<double>(points, pairs, scale, out, convert);
}

// A row of a column-major matrix takes a cache line for each value. If many are wanted, it is
// quicker to transpose them all, a band of columns at a time.
void add_distances_by_bands(const Source& points, Pairs pairs, double scale, double* out) {
    const Index width = smaller(points.cols, 2 * kMiB / larger(points.rows, 1) / 8 * 8);
    if (!points.is_column_major() || width < 8 || pairs.count < points.rows / 8)
        return add_distances(points, pairs, scale, out);
    const Scratch<double> room(points.rows * width);
    for (Index begin = 0; begin < points.cols; begin += width) {
        const Source band = points.col_range(begin, smaller(begin + width, points.cols));
        const Target rows = matrix_of<double>({room.data(), band.cols}, band.rows, band.cols);
        copy(band, rows);
        add_distances(rows, pairs, scale, out);
    }
}

double sparse_distance(const SparseSource& points, Index a, Index b, double scale) {
    ValueReader<double> values_of_a(points.values);
    ValueReader<double> values_of_b(points.values);
    Index i = points.starts[a];
    Index j = points.starts[b];
    const Index end_i = points.starts[a + 1];
    const Index end_j = points.starts[b + 1];
    // Values shrink before the subtraction and grow after it, as in the dense kernel.
    const double shrink = std::min(scale, 1.0);
    const double grow = std::max(scale, 1.0);
    double total = 0;
    while (i < end_i || j < end_j) {
        const Index column_a = i < end_i ? points.indices[i] : points.cols;
        const Index column_b = j < end_j ? points.indices[j] : points.cols;
        const double x = column_a <= column_b ? shrink * values_of_a[i++] : 0;
        const double y = column_b <= column_a ? shrink * values_of_b[j++] : 0;
        const double difference = (x - y) * grow;
        total += difference * difference;
    }
    return total;
}

}  // namespace

void squared_distances(const ArrayView& points, Pairs pairs, double scale, double* out) {
    require(points.ndim == 2, "The points must form a matrix, not ", points.ndim, " axes.");
    require_rows(pairs, points.shape[0]);
    std::fill_n(out, pairs.count, 0.0);
    if (is_complex(points.dtype) && points.strides[1] == size_of(points.dtype)) {
        Source parts = as_source(points);
        parts.cols *= 2;
        parts.col_stride /= 2;
        return add_distances(parts, pairs, scale, out);
    }
    for (int part = 0; part < (is_complex(points.dtype) ? 2 : 1); ++part)
        add_distances_by_bands(as_source(points, part), pairs, scale, out);
}

void squared_distances(const SparseView& points, Pairs pairs, double scale, double* out) {
    validate(points);
    require(points.format == SparseFormat::Csr && !is_complex(points.values.dtype),
            "Sparse points must be real and in CSR format.");
    require_rows(pairs, points.rows);
    const SparseSource source = sparse_part(points, 0);
    require_ascending(source);
    const Index cost = 64 * source.stored() / larger(points.rows, 1) + 256;
    parallel_for({pairs.count, cost}, [&](Index begin, Index end) {
        for (Index p = begin; p < end; ++p) {
            out[p] = sparse_distance(source, pairs.first[p], pairs.second[p], scale);
        }
    });
}

Index distances_from_products(const ProductBlock& block) {
    require_block(block.rows, block.cols, block.is_symmetric);
    constexpr double trusted_share = 0x1p-10;
    const auto kernel = kernels::active<kernels::DistanceBlocks>().from_products;
    Index cancelled = 0;
    for (Index row = 0; row < block.rows; ++row) {
        double* values = block.values + row * block.cols;
        const Index first = block.is_symmetric ? row + 1 : 0;
        std::fill_n(values, first, std::numeric_limits<double>::quiet_NaN());
        cancelled += kernel(block.row_norms[row], block.column_norms + first, trusted_share,
                            block.cols - first, values + first);
    }
    return cancelled;
}

void distances_from_differences(const PointBlock& block, double* out) {
    require_block(block.rows, block.cols, block.is_symmetric);
    const auto kernel = kernels::active<kernels::DistanceBlocks>().from_differences;
    parallel_for({block.rows, block.cols * (4 + block.features)}, [&](Index begin, Index end) {
        for (Index row = begin; row < end; ++row) {
            double* values = out + row * block.cols;
            const Index first = block.is_symmetric ? row + 1 : 0;
            std::fill_n(values, first, std::numeric_limits<double>::quiet_NaN());
            kernel(block.points + row * block.features, {block.others + first, block.cols},
                   block.features, block.cols - first, values + first);
        }
    });
}

RatioRange distance_ratios(const double* before, double* after, Index count, double rescale,
                           double negligible) {
    return kernels::active<kernels::DistanceBlocks>().ratios(before, after, count, rescale,
                                                             negligible);
}

}  // namespace jlfast

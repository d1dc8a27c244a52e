#include "maps/kept_matrix.hpp"

#include <algorithm>
#include <functional>

#include "maps/panels.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

// Short runs in short stretches, which are then added in pairs, round no worse than a rotation.
constexpr Index kStretch = 32 * kernels::kShallowDepth;
constexpr Index kSumBytes = 4 * kMiB;
// The vectors that share one reading of a stretch of the matrix.
constexpr Index kBlockRows = 48;
constexpr Index kBlockColumnMajorRows = 1024;

// The matrix column by column, and `room` more values.
template <class T>
std::vector<T> columns_of(const MapKind& kind, Index room) {
    auto columns = zeros_on_huge_pages<T>(kind.k() * kind.d() + room);
    kind.entries(matrix_of<T>({columns.data(), kind.k()}, kind.d(), kind.k()).transposed(), 0);
    return columns;
}

// Leaves the total of `count` packed rows in the first.
template <class T>
void add_in_pairs(T* rows, Index count, Index size) {
    for (Index gap = 1; gap < count; gap *= 2) {
        for (Index row = 0; row + gap < count; row += 2 * gap) {
            T* sums = rows + row * size;
            std::transform(sums, sums + size, sums + gap * size, sums, std::plus<>());
        }
    }
}

// Writes the results of each stretch of the inputs in turn, in packed rows.
template <class T>
void sum_stretches(const Source& in, Rows<const T> columns, T* sums) {
    const Index k = columns.stride;
    const Index stretches = ceil_div(in.cols, kStretch);
    const Index height =
        smaller(in.rows, in.is_column_major() ? kBlockColumnMajorRows : kBlockRows);
    const Index cost = kStretch * (height + k) * kSizeOf<T>;
    const Workload work{ceil_div(in.rows, height) * stretches, cost, 0, false};
    parallel_for(work, [&](Index begin, Index end) {
        for (Index task = begin; task < end; ++task) {
            const Index stretch = task % stretches;
            const Index block = task / stretches;
            const Source part =
                in.panel(block, height).transposed().panel(stretch, kStretch).transposed();
            const Rows<T> results{sums + (stretch * in.rows + block * height) * k, k};
            apply_panel<T>(part, {columns.data + stretch * kStretch * k, k},
                           matrix_of(results, part.rows, k), {}, false, kernels::kShallowDepth);
        }
    });
}

}  // namespace

const StoredKind& KeptMatrix::stored() const {
    return *stored_.get([this] {
        return std::make_unique<StoredKind>(kind_->family(), kind_->k(), kind_->d(), kind_->seed(),
                                            columns_of<double>(*kind_, 0));
    });
}

template <class T>
void KeptMatrix::multiply_thin(const Source& in, const Target& out, const Product& product) const {
    const auto& all = std::get<Lazy<std::vector<T>>>(thin_).get(
        [this] { return columns_of<T>(*kind_, kPanelRoom<T>); });
    const Index k = kind_->k();
    const Rows<const T> columns{all.data() + product.first_column * k, k};
    const Index stretches = ceil_div(in.cols, kStretch);
    const Index height = floor_power_of_two(kSumBytes / (stretches * k * kSizeOf<T>));
    for_each_step(in.rows, height, [&](Index begin, Index end) {
        const Index size = (end - begin) * k;
        const Scratch<T> sums(stretches * size);
        sum_stretches(in.row_range(begin, end), columns, sums.data());
        add_in_pairs(sums.data(), stretches, size);
        const Source results = matrix_of<T>({sums.data(), k}, end - begin, k);
        product.inspect(results);
        copy(results, out.row_range(begin, end));
    });
}

template void KeptMatrix::multiply_thin<float>(const Source&, const Target&, const Product&) const;
template void KeptMatrix::multiply_thin<double>(const Source&, const Target&, const Product&) const;

}  // namespace jlfast

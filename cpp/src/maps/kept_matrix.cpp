#include "maps/kept_matrix.hpp"

#include "maps/panels.hpp"
#include "maps/stretches.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

// Short runs in short stretches round no worse than a rotation.
constexpr Index kStretch = 32 * kernels::kShallowDepth;
constexpr Index kBlockRows = 48;
constexpr Index kBlockColumnMajorRows = 1024;

// The matrix column by column, and `room` more values.
template <class T>
std::vector<T> columns_of(const MapKind& kind, Index room) {
    auto columns = zeros_on_huge_pages<T>(kind.k() * kind.d() + room);
    kind.entries(matrix_of<T>({columns.data(), kind.k()}, kind.d(), kind.k()).transposed(), 0);
    return columns;
}

}  // namespace

const StoredKind& KeptMatrix::stored() const {
    return *stored_.get([this] {
        return std::make_unique<StoredKind>(kind_->family(), kind_->k(), kind_->d(), kind_->seed(),
                                            columns_of<double>(*kind_, 0));
    });
}

template <class T>
void KeptMatrix::forward_thin(const Source& in, const Target& out, const Product& product) const {
    const auto& all = std::get<Lazy<std::vector<T>>>(thin_columns_).get([this] {
        return columns_of<T>(*kind_, kPanelRoom<T>);
    });
    const Index k = kind_->k();
    const Stretching plan{
        kStretch, in.is_column_major() ? kBlockColumnMajorRows : kBlockRows, {sizeof(T), false}};
    sum_stretches(in, out, product, plan,
                  [&](const Source& part, const Target& sums, const Product& own) {
                      apply_panel<T>(part, {all.data() + own.first_column * k, k}, sums, own, false,
                                     kernels::kShallowDepth);
                  });
}

template void KeptMatrix::forward_thin<float>(const Source&, const Target&, const Product&) const;
template void KeptMatrix::forward_thin<double>(const Source&, const Target&, const Product&) const;

}  // namespace jlfast

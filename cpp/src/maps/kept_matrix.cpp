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
// Of each vector of an adjoint. Shorter pieces are written more slowly.
constexpr Index kStripBytes = 128 * kKiB;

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
    const auto& all = std::get<Thin<T>>(thin_).by_columns.get(
        [this] { return columns_of<T>(*kind_, kPanelRoom<T>); });
    const Index k = kind_->k();
    const Stretching plan{
        kStretch, in.is_column_major() ? kBlockColumnMajorRows : kBlockRows, {sizeof(T), false}};
    sum_stretches(in, out, product, plan,
                  [&](const Source& part, const Target& sums, const Product& own) {
                      apply_panel<T>(part, {all.data() + own.first_column * k, k}, sums, own, false,
                                     kernels::kShallowDepth);
                  });
}

// Strips of the outputs let threads share even one vector.
template <class T>
void KeptMatrix::adjoint_thin(const Source& in, const Target& out, const Product& product) const {
    const Index k = kind_->k();
    const Index stride = padded_stride<T>(kind_->d());
    const auto& all = std::get<Thin<T>>(thin_).by_rows.get([&] {
        auto rows = zeros_on_huge_pages<T>(k * stride + kPanelRoom<T>);
        kind_->entries(matrix_of<T>({rows.data(), stride}, k, kind_->d()), 0);
        return rows;
    });
    const Index strips = ceil_div(out.cols * kSizeOf<T>, kStripBytes);
    const Index width = round_up(ceil_div(out.cols, strips), kCacheLine);
    const Index cost = width * kSizeOf<T> * (k + 2 * smaller(in.rows, kMiB));
    parallel_for({ceil_div(out.cols, width), cost}, [&](Index begin, Index end) {
        for (Index first = begin * width; first < end * width; first += width) {
            apply_panel<T>(in, {all.data() + product.first_column + first, stride},
                           out.col_range(first, smaller(first + width, out.cols)), product, false);
        }
    });
}

template void KeptMatrix::forward_thin<float>(const Source&, const Target&, const Product&) const;
template void KeptMatrix::forward_thin<double>(const Source&, const Target&, const Product&) const;
template void KeptMatrix::adjoint_thin<float>(const Source&, const Target&, const Product&) const;
template void KeptMatrix::adjoint_thin<double>(const Source&, const Target&, const Product&) const;

}  // namespace jlfast

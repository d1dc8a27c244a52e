#include "maps/kept_rows.hpp"

#include "maps/panels.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

// Of each vector. Shorter pieces are written more slowly.
constexpr Index kStripBytes = 128 * kKiB;

}  // namespace

// Strips of the outputs let threads share even one vector.
template <class T>
void KeptRows::apply_adjoint(const MapKind& kind, const Source& in, const Target& out,
                             const Product& product) const {
    const Index k = kind.k();
    const Index stride = padded_stride<T>(kind.d());
    const auto& all = std::get<Lazy<std::vector<T>>>(rows_).get([&] {
        auto rows = zeros_on_huge_pages<T>(k * stride + kPanelRoom<T>);
        kind.entries(matrix_of<T>({rows.data(), stride}, k, kind.d()), 0);
        if (entries_ == Entries::Signs) {
            for (T& entry : rows) entry = static_cast<T>((entry > 0) - (entry < 0));
        }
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

template void KeptRows::apply_adjoint<float>(const MapKind&, const Source&, const Target&,
                                             const Product&) const;
template void KeptRows::apply_adjoint<double>(const MapKind&, const Source&, const Target&,
                                              const Product&) const;

}  // namespace jlfast

#include "maps/stored.hpp"

#include <cmath>
#include <utility>

#include "kernels/dispatch.hpp"
#include "kernels/random.hpp"
#include "maps/panels.hpp"
#include "maps/picking.hpp"

namespace jlfast {

StoredKind::StoredKind(MapFamily id, Index k, Index d, std::uint64_t seed,
                       std::vector<double> columns)
    : MapKind(id, k, d, seed), columns_(std::move(columns)) {}

Source StoredKind::matrix() const {
    return matrix_of<const double>({columns_.data(), k()}, d(), k()).transposed();
}

template <class T>
Rows<const T> StoredKind::panel(const Product& product) const {
    const Source wanted = product.adjoint ? matrix() : matrix().transposed();
    const auto& copies = std::get<Copies<T>>(copies_);
    const auto& values = (product.adjoint ? copies.by_rows : copies.by_columns).get([&wanted] {
        std::vector<T> made(wanted.rows * wanted.cols + kPanelRoom<T>);
        copy(wanted, matrix_of<T>({made.data(), wanted.cols}, wanted.rows, wanted.cols));
        return made;
    });
    return {values.data() + product.first_column * (product.adjoint ? 1 : k()), wanted.cols};
}

void StoredKind::multiply(const Source& in, const Target& out, const Product& product) const {
    with_precision(out.dtype, [&](auto real) {
        apply_panel(in, panel<decltype(real)>(product), out, product, false);
    });
}

void StoredKind::multiply(const SparseSource& in, const Target& out, const Product& product) const {
    with_precision(out.dtype, [&](auto real) {
        using T = decltype(real);
        pick_from_kept(in, panel<T>(product), 0, combine_numbers<T, T>(), out, product);
    });
}

void StoredKind::entries(const Target& out, Index first_column) const {
    copy(matrix().col_range(first_column, first_column + out.cols), out);
}

// Stewart's method: row i is H_0 ... H_i e_i, where H_i is the signed Householder reflection that
// takes e_i to the direction of a Gaussian vector in the coordinates from i on.
std::vector<double> uniform_orthonormal_rows(Index k, Index d, RandomStream stream) {
    std::vector<double> columns(d * k, 0.0);
    std::vector<float> normals(d);
    std::vector<double> mirror(d);
    std::vector<double> overlaps(k);
    for (Index i = k - 1; i >= 0; --i) {
        kernels::active<kernels::Random>().normals(stream, i * d, d, 1, normals.data());
        std::copy(normals.begin(), normals.end(), mirror.begin());
        double norm = 0;
        for (Index j = i; j < d; ++j) norm += mirror[j] * mirror[j];
        norm = std::sqrt(norm);
        const double sign = std::signbit(mirror[i]) ? -1 : 1;
        mirror[i] += sign * norm;
        const double weight = norm > 0 ? 1 / (norm * std::abs(mirror[i])) : 0;
        columns[i * k + i] = -sign;
        std::fill(overlaps.begin(), overlaps.end(), 0.0);
        for (Index j = i; j < d; ++j) {
            for (Index row = i; row < k; ++row) overlaps[row] += mirror[j] * columns[j * k + row];
        }
        for (Index j = i; j < d; ++j) {
            const double step = weight * mirror[j];
            for (Index row = i; row < k; ++row) columns[j * k + row] -= step * overlaps[row];
        }
    }
    return columns;
}

}  // namespace jlfast

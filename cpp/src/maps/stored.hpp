// A map small enough to keep as its matrix.
#pragma once

#include <tuple>
#include <vector>

#include "maps/kind.hpp"
#include "runtime/lazy.hpp"

namespace jlfast {

class StoredKind final : public MapKind {
public:
    // `columns` holds the matrix column by column.
    StoredKind(MapFamily id, Index k, Index d, std::uint64_t seed, std::vector<double> columns);

    void multiply(const Source& in, const Target& out, const Product& product) const override;
    void multiply(const SparseSource& in, const Target& out, const Product& product) const override;
    void entries(const Target& out, Index first_column) const override;

private:
    template <class T>
    [[nodiscard]] Rows<const T> panel(const Product& product) const;

    [[nodiscard]] Source matrix() const;

    // Each is made on first use, with the room beyond its end that `apply_panel` may read.
    template <class T>
    struct Copies {
        Lazy<std::vector<T>> by_columns;
        Lazy<std::vector<T>> by_rows;
    };
    std::vector<double> columns_;
    std::tuple<Copies<float>, Copies<double>> copies_;
};

// k orthonormal rows in d dimensions, uniformly distributed, stored column by column.
std::vector<double> uniform_orthonormal_rows(Index k, Index d, RandomStream stream);

}  // namespace jlfast

// A map small enough to keep as its matrix.
#pragma once

#include <memory>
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
    template <class T, class Input>
    void product(const Input& in, const Target& out, const Product& product) const;

    // The matrix with a row for each input of the product.
    template <class T>
    const T* panel(bool adjoint) const;

    template <class T>
    struct Copies {
        Lazy<std::vector<T>> by_columns;
        Lazy<std::vector<T>> by_rows;
    };
    std::vector<double> columns_;
    std::tuple<Copies<float>, Copies<double>> copies_;
};

// For a kind that has a fast method, but at some sizes is quicker stored.
class StoredCopy {
public:
    // Whether the copy is quicker than so many Hadamard transforms of each vector. With more
    // outputs a batch would still gain, but a single vector would lose as much.
    static bool beats(const MapKind& kind, Index transforms) {
        // Making it takes as long as k products, which this keeps to milliseconds.
        constexpr Index most_entries = Index{1} << 20;
        return kind.k() <= smaller(8 + 4 * transforms, 24) && kind.k() * kind.d() <= most_entries;
    }

    // Made on first use from the kind's `entries`, which must not come from this copy.
    [[nodiscard]] const StoredKind& of(const MapKind& kind) const;

private:
    Lazy<std::unique_ptr<StoredKind>> copy_;
};

// k orthonormal rows in d dimensions, uniformly distributed, stored column by column.
std::vector<double> uniform_orthonormal_rows(Index k, Index d, RandomStream stream);

}  // namespace jlfast

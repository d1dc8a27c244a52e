// The interface that every kind of random linear map shares.
#pragma once

#include <cstdint>
#include <memory>

#include "jlfast/array_view.hpp"
#include "jlfast/sparse_view.hpp"

namespace jlfast {

class MapKind;

/// The kinds. Their numbers are part of every random counter, which makes kinds with one seed
/// independent, and of stored sketches. Never renumber them.
enum class MapFamily : std::uint8_t {
    Srht = 1,
    Gaussian,
    Rademacher,
    Achlioptas,
    SparseSign,
    Fjlt
};

/// Whether a MapFamily has this number. They run from 1 without a gap.
bool is_family(Index number);

/// The name of the kind's class.
const char* family_name(MapFamily family);

/// The name of the kind's one option, or "" if it has none.
const char* option_name(MapFamily family);

/// All that defines a map, or a block of its columns.
struct MapSpec {
    MapFamily family;
    Index k;
    Index d;
    std::uint64_t seed;
    double option;  ///< `rounds`, `nnz` or `density`, or 0 for a kind that has none.
    Index first_column;
    Index end_column;
};

/// A random k x d matrix S with E|Sx|^2 = |x|^2, fixed by its kind, shape and seed.
///
/// A map is immutable, cheap to copy and safe to share between threads. Products act on the
/// last axis: use `transposed` on both arrays for S A. They compute in the precision of `out`,
/// which is complex exactly when the input is. `out` shares no memory with the input.
/// Arguments that do not fit throw std::invalid_argument before anything is written. A thread
/// keeps its scratch memory, so repeating a call allocates nothing.
class Map {
public:
    /// Moving copies too, so a map stays usable after it.
    Map(const Map&) = default;
    Map& operator=(const Map&) = default;
    ~Map() = default;

    /// k, d (or the width of a block of columns), and the seed.
    [[nodiscard]] Index rows() const;
    [[nodiscard]] Index cols() const { return cols_; }
    [[nodiscard]] std::uint64_t seed() const;

    /// The description of the map, and the map for a description.
    [[nodiscard]] MapSpec spec() const;
    static Map from_spec(const MapSpec& spec);

    /// The columns from `begin` up to `end`, as a map of their own.
    [[nodiscard]] Map columns(Index begin, Index end) const;

    /// Applies S to each vector: (..., d) to (..., k). NaN is passed on.
    void transform(const ArrayView& x, const MutableArrayView& out) const;
    void transform(const SparseView& x, const MutableArrayView& out) const;

    /// As `transform`, and returns false if `x` holds NaN or infinity, or a result overflows.
    /// The check costs no second pass over `x`, so `out` is unspecified after a failure.
    [[nodiscard]] bool transform_finite(const ArrayView& x, const MutableArrayView& out) const;
    [[nodiscard]] bool transform_finite(const SparseView& x, const MutableArrayView& out) const;

    /// Applies the transpose of S to each vector: (..., k) to (..., d).
    void adjoint(const ArrayView& y, const MutableArrayView& out) const;
    void adjoint(const SparseView& y, const MutableArrayView& out) const;

    /// Writes the entries of S to a real k x d array.
    void to_dense(const MutableArrayView& out) const;

protected:
    explicit Map(std::shared_ptr<const MapKind> kind, double option = 0);
    [[nodiscard]] const MapKind& kind() const { return *kind_; }

private:
    template <class Input>
    bool multiply(const Input& input, const MutableArrayView& out, bool adjoint, bool check) const;

    std::shared_ptr<const MapKind> kind_;
    double option_;
    Index first_column_ = 0;
    Index cols_;
};

}  // namespace jlfast

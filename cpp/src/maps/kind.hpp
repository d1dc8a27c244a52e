// What a kind of map implements. Map does the checking and reduces every layout to these calls.
#pragma once

#include <atomic>
#include <cstdint>

#include "arrays/sparse.hpp"
#include "jlfast/map.hpp"
#include "runtime/parallel.hpp"
#include "runtime/philox.hpp"

namespace jlfast {

// One product. The rows of the input are vectors, and so are the rows of the output.
struct Product {
    bool adjoint = false;
    // The input (the output, for an adjoint) stands for the map's columns from here on.
    Index first_column = 0;
    // If set, to be raised when a result is not finite.
    std::atomic<bool>* not_finite = nullptr;

    // For a step whose results are not yet final unless `finished`.
    [[nodiscard]] Product inspected_if(bool finished) const {
        return {adjoint, first_column, finished ? not_finite : nullptr};
    }

    // A kind calls this on each part of the output as it is finished, while it is in cache.
    void inspect(const Source& results) const {
        if (not_finite != nullptr && !all_finite(results)) not_finite->store(true);
    }
};

class MapKind {
public:
    MapKind(MapFamily id, Index k, Index d, std::uint64_t seed);
    virtual ~MapKind() = default;
    MapKind(const MapKind&) = delete;
    MapKind& operator=(const MapKind&) = delete;
    MapKind(MapKind&&) = delete;
    MapKind& operator=(MapKind&&) = delete;

    [[nodiscard]] MapFamily family() const { return id_; }
    [[nodiscard]] Index k() const { return k_; }
    [[nodiscard]] Index d() const { return d_; }
    [[nodiscard]] std::uint64_t seed() const { return seed_; }

    // `out` holds float or double, in any layout, and is never empty.
    virtual void multiply(const Source& in, const Target& out, const Product& product) const = 0;
    virtual void multiply(const SparseSource& in, const Target& out,
                          const Product& product) const = 0;

    // Writes the columns from `first_column` on. By default, the adjoint of the identity. A kind
    // with a KeptMatrix works in double, and rounds once if `out` holds floats.
    virtual void entries(const Target& out, Index first_column) const;

    // Whether NaN or infinity in any input always reaches some output.
    [[nodiscard]] virtual bool passes_on_non_finite() const { return true; }

    // Whether each product makes the entries again, so that vectors are best taken all at once.
    [[nodiscard]] virtual bool remakes_entries() const { return false; }

    // Called before each use, on the caller's thread, to build what the kind keeps.
    virtual void prepare() const {}

    // True once for each precision and direction. Such a product may build more that is kept.
    [[nodiscard]] bool is_first_use(DType real, bool adjoint) const {
        return !is_used_[real == DType::Float32 ? 0 : 1][adjoint ? 1 : 0].exchange(true);
    }

protected:
    // How many columns to keep for a product with `used` of them, if there is room for `most`. A
    // map that is a little too large keeps its first ones, so that its cost grows gradually.
    [[nodiscard]] Index columns_to_keep(Index most, Index used) const {
        // A narrow block of columns is not worth the entries of all.
        if (d_ <= most) return used >= d_ / 4 ? d_ : 0;
        return used == d_ && d_ <= 3 * most ? most : 0;
    }

    // Makes a few rows dense at a time, for input whose rows are as short as k.
    void multiply_as_dense(const SparseSource& in, const Target& out, const Product& product) const;

    [[nodiscard]] RandomStream stream(std::uint32_t part) const {
        return {seed_, static_cast<std::uint32_t>(id_), part};
    }

private:
    MapFamily id_;
    Index k_;
    Index d_;
    std::uint64_t seed_;
    mutable std::atomic<bool> is_used_[2][2] = {};
};

// Lets a kind write `template <class T, class Input> void product(in, out, product) const` once.
template <class Kind>
class TypedKind : public MapKind {
public:
    using MapKind::MapKind;

    void multiply(const Source& in, const Target& out, const Product& product) const final {
        dispatch(in, out, product);
    }
    void multiply(const SparseSource& in, const Target& out, const Product& product) const final {
        dispatch(in, out, product);
    }

private:
    template <class Input>
    void dispatch(const Input& in, const Target& out, const Product& product) const {
        with_precision(out.dtype, [&](auto real) {
            static_cast<const Kind&>(*this).template product<decltype(real)>(in, out, product);
        });
    }
};

}  // namespace jlfast

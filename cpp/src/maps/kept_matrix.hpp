// The matrix of an SRHT or FJLT of few outputs, kept for the products that it makes quicker.
#pragma once

#include <memory>
#include <tuple>
#include <type_traits>
#include <vector>

#include "maps/kept_rows.hpp"
#include "maps/kind.hpp"
#include "maps/stored.hpp"
#include "runtime/lazy.hpp"

namespace jlfast {

// Made on first use from the kind's `entries`, which must not come from it.
class KeptMatrix {
public:
    // Whether a matrix beats a rotation for any product. That takes two windows unless d is a
    // power of two.
    static bool is_small(Index k, Index d) {
        return k <= (is_power_of_two(d) ? 24 : 48) && k * d <= 64 * kKiB;
    }

    KeptMatrix(const MapKind& kind, bool serves_all) : kind_(&kind), serves_all_(serves_all) {}

    // Returns false, and does nothing, if the kind's own method is quicker.
    template <class T, class Input>
    [[nodiscard]] bool multiply(const Input& in, const Target& out, const Product& product) const {
        if (serves_all_) {
            stored().multiply(in, out, product);
            return true;
        }
        if constexpr (std::is_same_v<Input, Source>) {
            if (!is_thin(kSizeOf<T>)) return false;
            product.adjoint ? thin_rows_.apply_adjoint<T>(*kind_, in, out, product)
                            : forward_thin<T>(in, out, product);
            return true;
        }
        return false;
    }

private:
    // With more outputs, a batch would still gain, but one vector would lose as much. Both take
    // one method, so that they get the same bits.
    [[nodiscard]] bool is_thin(Index value_size) const {
        return kind_->k() <= 15 && kind_->k() * kind_->d() * value_size <= 16 * kMiB;
    }

    [[nodiscard]] const StoredKind& stored() const;

    template <class T>
    void forward_thin(const Source& in, const Target& out, const Product& product) const;

    const MapKind* kind_;
    bool serves_all_;
    Lazy<std::unique_ptr<StoredKind>> stored_;
    std::tuple<Lazy<std::vector<float>>, Lazy<std::vector<double>>> thin_columns_;
    KeptRows thin_rows_{KeptRows::Entries::Values};
};

}  // namespace jlfast

// The matrix of a long SRHT or FJLT of few outputs, kept for its products with dense vectors.
#pragma once

#include <tuple>
#include <vector>

#include "maps/kind.hpp"
#include "runtime/lazy.hpp"

namespace jlfast {

class ThinCopy {
public:
    // With more outputs, a batch would still gain, but one vector would lose as much. Both take
    // one method, so that they get the same bits.
    template <class T>
    static bool is_quicker(Index k, Index d, const Product& product) {
        const Index most = is_power_of_two(d) ? 8 : 15;
        return !product.adjoint && k <= most && k * d * kSizeOf<T> <= kMaxBytes;
    }

    // The copy is made on first use from the kind's `entries`, which must not come from it.
    template <class T>
    void multiply(const MapKind& kind, const Source& in, const Target& out,
                  const Product& product) const;

private:
    static constexpr Index kMaxBytes = 16 * kMiB;

    template <class T>
    Rows<const T> panel(const MapKind& kind, Index first_column) const;

    std::tuple<Lazy<std::vector<float>>, Lazy<std::vector<double>>> columns_;
};

}  // namespace jlfast

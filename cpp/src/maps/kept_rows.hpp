// The rows of a map of few outputs, kept for its adjoint.
#pragma once

#include <cstdint>
#include <tuple>
#include <vector>

#include "maps/kind.hpp"
#include "runtime/lazy.hpp"

namespace jlfast {

// Made on first use, in each precision, from the kind's `entries`.
class KeptRows {
public:
    enum class Entries : std::uint8_t { Values, Signs };

    explicit KeptRows(Entries entries) : entries_(entries) {}

    template <class T>
    void apply_adjoint(const MapKind& kind, const Source& in, const Target& out,
                       const Product& product) const;

private:
    Entries entries_;
    std::tuple<Lazy<std::vector<float>>, Lazy<std::vector<double>>> rows_;
};

}  // namespace jlfast

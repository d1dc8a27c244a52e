// Draws the sparse factor of an FJLT.
#pragma once

#include <vector>

#include "kernels/sparse_factor.hpp"
#include "runtime/philox.hpp"

namespace jlfast {

struct CsrMatrix {
    std::vector<Index> starts;
    std::vector<std::uint32_t> indices;
    std::vector<float> values;

    [[nodiscard]] kernels::CompressedRows view() const {
        return {starts.data(), indices.data(), values.data(),
                static_cast<Index>(starts.size()) - 1};
    }
};

// Each entry is non-zero with probability `density`, and then N(0, 1 / (density k)).
CsrMatrix sparse_gaussian(Index k, Index d, double density, RandomStream gaps, RandomStream values);

}  // namespace jlfast

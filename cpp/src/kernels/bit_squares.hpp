// Transposes matrices whose entries are one or two bits.
#pragma once

#include <cstdint>

#include "kernels/rows.hpp"

namespace jlfast::kernels {

// The bits in a word. A square has as many adjacent words as one has entries.
inline constexpr Index kBitSquare = 32;

struct BitSquares {
    // Writes the transpose of each of `count` squares to the start of its own row of `out`. It is
    // indexed by an entry's bits - 1.
    void (*transpose[2])(const std::uint32_t* in, Index count, Rows<std::uint32_t> out);
};

}  // namespace jlfast::kernels

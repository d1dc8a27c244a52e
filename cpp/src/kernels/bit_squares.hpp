// Transposes matrices of bits.
#pragma once

#include <cstdint>

#include "kernels/rows.hpp"

namespace jlfast::kernels {

// A square is so many adjacent words of so many bits.
inline constexpr Index kBitSquare = 32;

struct BitSquares {
    // Writes the transpose of each of `count` squares to the start of its own row of `out`.
    void (*transpose)(const std::uint32_t* in, Index count, Rows<std::uint32_t> out);
};

}  // namespace jlfast::kernels

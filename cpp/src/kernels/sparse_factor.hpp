// Applies a stored sparse matrix to a few vectors that lie side by side.
#pragma once

#include <cstdint>

#include "kernels/rows.hpp"

namespace jlfast::kernels {

// Row r has the entries from starts[r] up to starts[r + 1].
struct CompressedRows {
    const Index* starts;
    const std::uint32_t* indices;
    const float* values;
    Index rows;
};

// Both sides have packed rows of `width` values, which is a cache line at most. Unless it is 1,
// both need a line of room beyond their ends.
template <class T>
struct SparseFactor {
    // Row r of `out` is the sum, in order, of row r's values times the rows of `in` they name.
    void (*multiply)(const CompressedRows& matrix, const T* in, Index width, T* out);

    // Adds the product with the transpose to `out`.
    void (*add_transposed)(const CompressedRows& matrix, const T* in, Index width, T* out);
};

}  // namespace jlfast::kernels

// Makes the entries of a sparse sign map.
#pragma once

#include "kernels/rows.hpp"
#include "runtime/philox.hpp"

namespace jlfast::kernels {

// One non-zero entry: twice its row, plus one if it is negative.
using Code = std::uint32_t;

// `columns` columns of a map, `nnz` codes each, applied to `width` vectors that lie side by side.
struct CodeBlock {
    Rows<const Code> codes;
    Index nnz;
    Index columns;
    Index width;
};

// The non-zeros from `first` up to `last` of each column, of `nnz` in all. Number t lies in
// rows t k / nnz up to (t + 1) k / nnz, and comes from word t % 4 of the Philox block that the
// column numbers, in part t / 4 of the stream.
struct CodeRange {
    RandomStream stream;
    Index k;
    Index nnz;
    Index first;
    Index last;
};

struct SignCodes {
    // Writes non-zero t of columns[i] to row t - range.first, place i.
    void (*generate)(const CodeRange& range, const Index* columns, Index count, Rows<Code> out);
};

}  // namespace jlfast::kernels

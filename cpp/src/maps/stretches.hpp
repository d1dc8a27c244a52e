// Multiplies long vectors in stretches, whose results are added in pairs. Threads can then share
// even a lone vector, and rounding errors grow with the stretch rather than with the whole.
#pragma once

#include "maps/kind.hpp"

namespace jlfast {

// How a product gets the entries of its map.
struct EntrySupply {
    Index cost;  // Of reading or making one, as in Workload.
    bool are_made;
};

struct Stretching {
    Index length;  // It sets the rounding, so it must not depend on the batch.
    Index rows;    // How many vectors share one reading or making of a stretch of the map.
    EntrySupply entries;
};

// As MapKind::multiply.
using Multiply = Callback<const Source&, const Target&, const Product&>;

void sum_stretches(const Source& in, const Target& out, const Product& product,
                   const Stretching& plan, Multiply multiply);

// The same with a plan for a dense matrix, if that gains. Otherwise, `multiply` takes the whole.
void multiply_dense(const Source& in, const Target& out, const Product& product,
                    EntrySupply entries, Multiply multiply);

}  // namespace jlfast

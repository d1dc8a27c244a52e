// Runs a network of butterflies on a panel: vectors that lie side by side, one in each lane.
//
// A slot is a register's worth of memory, and holds one coordinate of all the vectors. Tables name
// the slots of each butterfly, so no lanes are shuffled, and permuting coordinates costs nothing.
#pragma once

#include <cstdint>

#include "kernels/rows.hpp"

namespace jlfast::kernels {

// How many values into its panel a slot starts.
using Slot = std::uint32_t;

// Hadamard transforms of groups of 2^bits slots. The tables list one group after the other.
struct NetworkPass {
    int bits;
    Index groups;
    Index from;     // Where the table of slots lists the inputs.
    Index to;       // The same for the results, which take their group's slots in any order.
    Index factors;  // Where the table of factors has those of the inputs, or -1 for none.
};

template <class T>
struct NetworkTables {
    const NetworkPass* passes;
    Index count;
    Index visits;  // The slots of all the passes together.
    const Slot* slots;
    const T* factors;
};

// The memory that will be read next, and that which will be written.
struct UpcomingPair {
    Upcoming in;
    Upcoming out;
};

template <class T>
struct Networks {
    Index lanes;
    int most_bits;

    void (*run)(const NetworkTables<T>& tables, T* panel, const UpcomingPair& upcoming);

    // Row j of `in` goes to slot j of as many panels as its `vectors` values fill. The panels start
    // `panels.stride` apart. Lanes without a vector are cleared.
    void (*deal)(Rows<const T> in, Index rows, Index vectors, Rows<T> panels);

    // Row i of `out` is factors[i] times slot picks[i].
    void (*pick)(const T* panel, const Slot* picks, const T* factors, Index count, Rows<T> out);
};

}  // namespace jlfast::kernels

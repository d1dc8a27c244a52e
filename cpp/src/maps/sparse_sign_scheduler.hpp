// The entries of a SparseSign map, in the order in which `Collect` takes them.
#pragma once

#include <vector>

#include "kernels/collect.hpp"
#include "runtime/parallel.hpp"

namespace jlfast {

class SparseSignKind;

// A schedule takes the columns in tiles. Every sum gets its terms in the order of their columns, as
// in `Scatter`, so the two give the same bits.
class Scheduler {
public:
    using Word = kernels::ScheduleWord;
    static constexpr Index kMaxRows = 65535;

    explicit Scheduler(const SparseSignKind& kind);

    [[nodiscard]] Index tile() const { return tile_; }

    // Short rows are padded with this slot, which must hold zeros, and short groups with row k.
    [[nodiscard]] Index idle_slot() const { return 2 * tile_; }

    // The schedule of the columns from `begin` up to `end`, of those that were asked for.
    struct Stretch {
        const Word* words;
        Index size;
        Index begin;
        Index end;
    };

    // Calls f on stretches that cover `columns` adjacent columns, in order.
    void for_each_stretch(Index first_column, Index columns, Callback<const Stretch&> f) const;

    // The schedule of the map's first `columns`, in one piece.
    [[nodiscard]] std::vector<Word> of_first(Index columns) const;

private:
    [[nodiscard]] Index most_words_per_tile() const;
    Word* write_tile(Index first_column, Index columns, Word* out) const;

    const SparseSignKind& kind_;
    Index tile_;
};

}  // namespace jlfast

// A copy of a sparse matrix for many products with A'A, to which the order of its rows is all one.
#pragma once

#include <memory>
#include <vector>

#include "arrays/sparse.hpp"
#include "kernels/normal_rows.hpp"

namespace jlfast {

// Columns go in blocks of this many, so that their sums do not depend on the threads.
inline constexpr Index kColumnBlock = 256;

// Neighbouring rows are sorted by their length, and empty ones left out. Such groups are sorted by
// where their columns lie, and fall into parts of about as many entries. So the parts of a banded
// matrix, or of a stack of them, share few columns. Nothing here depends on the threads.
class SortedRows {
public:
    // Writes the sums of each column's squared entries, none of which underflows to zero.
    SortedRows(const SparseSource& matrix, double* squares);

    [[nodiscard]] Index stored() const { return stored_; }
    [[nodiscard]] Index parts() const { return static_cast<Index>(parts_.size()); }
    [[nodiscard]] kernels::RowRuns part(Index number) const {
        const Part& one = parts_[number];
        return {one.runs.data(), static_cast<Index>(one.runs.size()),
                columns_.get() + one.first_entry, values_.get() + one.first_entry};
    }
    // A bit for each part that names a column in this block. An empty block gets a part too.
    [[nodiscard]] unsigned parts_in(Index block) const { return parts_in_blocks_[block]; }

private:
    struct Part {
        Index first_entry = 0;
        Index end_entry = 0;
        std::vector<kernels::RowRun> runs;
        std::vector<int> is_in_block;
    };

    Part make_part(const SparseSource& matrix, const std::vector<Index>& groups, Index number,
                   double* squares);
    void append(const SparseSource& matrix, Index begin, Index end, Part& part, double* squares);

    Index stored_;
    std::unique_ptr<std::uint32_t[]> columns_;
    std::unique_ptr<double[]> values_;
    std::vector<Part> parts_;
    std::vector<unsigned> parts_in_blocks_;
};

}  // namespace jlfast

// A copy of a sparse matrix for many products with A'A, to which the order of its rows is all one.
#pragma once

#include <memory>
#include <vector>

#include "arrays/sparse.hpp"
#include "kernels/normal_rows.hpp"

namespace jlfast {

// Neighbouring rows are sorted by their length, and empty ones left out. The rows fall into parts
// of about as many entries, whose number does not depend on the threads.
class SortedRows {
public:
    // Writes the sums of each column's squared entries, none of which underflows to zero.
    SortedRows(const SparseSource& matrix, double* squares);

    [[nodiscard]] Index stored() const { return stored_; }
    [[nodiscard]] Index parts() const { return static_cast<Index>(parts_.size()); }
    [[nodiscard]] kernels::RowRuns part(Index number) const {
        const auto& [first, runs] = parts_[number];
        return {runs.data(), static_cast<Index>(runs.size()), columns_.get() + first,
                values_.get() + first};
    }

private:
    struct Part {
        Index first_entry;
        std::vector<kernels::RowRun> runs;
    };

    void sort_rows(const SparseSource& matrix, Index begin, Index end, Part& part, double* squares);

    Index stored_;
    std::unique_ptr<std::uint32_t[]> columns_;
    std::unique_ptr<double[]> values_;
    std::vector<Part> parts_;
};

}  // namespace jlfast

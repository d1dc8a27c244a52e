// Non-owning views of sparse matrices, and conversions between them.
#pragma once

#include <cstdint>

#include "jlfast/array_view.hpp"

namespace jlfast {

/// Contiguous 32- or 64-bit signed integers.
class IndexSpan {
public:
    IndexSpan() = default;
    IndexSpan(const std::int32_t* data, Index size) : data_(data), size_(size), wide_(false) {}
    IndexSpan(const std::int64_t* data, Index size) : data_(data), size_(size) {}

    [[nodiscard]] Index size() const { return size_; }
    Index operator[](Index position) const {
        return wide_ ? static_cast<const std::int64_t*>(data_)[position]
                     : static_cast<const std::int32_t*>(data_)[position];
    }

    /// Calls `f` with a pointer to the integers, in the type that they have.
    template <class F>
    void visit(F f) const {
        wide_ ? f(static_cast<const std::int64_t*>(data_))
              : f(static_cast<const std::int32_t*>(data_));
    }

    /// The integers from `begin` to `end`.
    [[nodiscard]] IndexSpan range(Index begin, Index end) const {
        if (wide_) return {static_cast<const std::int64_t*>(data_) + begin, end - begin};
        return {static_cast<const std::int32_t*>(data_) + begin, end - begin};
    }

private:
    const void* data_ = nullptr;
    Index size_ = 0;
    bool wide_ = true;
};

/// Compressed by rows, or by columns.
enum class SparseFormat : std::uint8_t { Csr, Csc };

/// A CSR or CSC matrix. Indices may be unsorted, and duplicates add up.
struct SparseView {
    SparseFormat format = SparseFormat::Csr;
    Index rows = 0;
    Index cols = 0;
    IndexSpan starts;   ///< Where each row (CSR) or column (CSC) begins, and where the last ends.
    IndexSpan indices;  ///< The column (CSR) or row (CSC) of each entry.
    ArrayView values;   ///< One-dimensional.
};

/// A matrix as a list of entries, in any order.
struct CooView {
    Index rows = 0;
    Index cols = 0;
    IndexSpan row_of;
    IndexSpan column_of;
    ArrayView values;  ///< One-dimensional.
};

/// Throws std::invalid_argument, naming the fault, unless the structure is consistent.
void validate(const SparseView& matrix);

/// Room for a compressed matrix: one more start than it has lines, and all its entries.
struct CompressedArrays {
    Index* starts;
    Index* indices;
    double* values;
};

/// Writes a real CSR matrix as CSC, or a CSC one as CSR. Indices ascend, and duplicates stay.
void recompress(const SparseView& matrix, const CompressedArrays& out);

/// Room for a list of entries as a CSR matrix. Its columns and values keep their types.
struct SortedEntries {
    Index* starts;
    void* columns;
    void* values;
};

/// What `sort_entries` found.
enum class Sorting : std::uint8_t {
    NotNeeded,  ///< Only the starts were written. The list's own columns and values follow them.
    Done,       ///< No place has two entries.
    LeftDuplicates,  ///< They lie side by side, in the order of the list.
};

/// Writes a list of entries as CSR, with ascending columns.
Sorting sort_entries(const CooView& matrix, const SortedEntries& out);

/// Room for the entries of a CSR matrix.
struct CsrEntries {
    std::int32_t* columns;
    void* values;
    Index capacity;
};

/// Lists the entries of a matrix that are not zero, in its own type, and writes how many each row
/// has to `counts`. The rows must be contiguous floats or doubles. Returns the number of entries.
Index compress(const ArrayView& matrix, const CsrEntries& entries, Index* counts);

}  // namespace jlfast

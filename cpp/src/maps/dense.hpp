// Products for the kinds whose columns are dense and can be made one at a time.
#pragma once

#include "maps/kind.hpp"

namespace jlfast {

// The matrix is made in panels, used and dropped, so it never has to fit in memory.
class DenseKind : public MapKind {
public:
    // Of making one entry, in bytes that could be streamed meanwhile.
    static constexpr Index kEntryCost = 16;

    DenseKind(MapFamily id, Index k, Index d, std::uint64_t seed);

    void multiply(const Source& in, const Target& out, const Product& product) const final;
    void multiply(const SparseSource& in, const Target& out, const Product& product) const final;
    void entries(const Target& out, Index first_column) const override;

    [[nodiscard]] bool remakes_entries() const override { return !is_kept(); }

    // Some rows of some adjacent columns.
    struct Block {
        Index first_row;
        Index rows;
        Index first_column;
        Index columns;
    };

    // The block, one column in each row: written to `spare`, unless it is stored already.
    [[nodiscard]] virtual Rows<const float> columns(const Block& block,
                                                    Rows<float> spare) const = 0;
    [[nodiscard]] virtual Rows<const double> columns(const Block& block,
                                                     Rows<double> spare) const = 0;

    // Whether the entries are floats, in double precision too. If so, a cache line beyond what
    // `columns` has stored can be read.
    [[nodiscard]] virtual bool has_float_entries() const { return false; }

    // Whether `columns` has them all stored.
    [[nodiscard]] virtual bool is_kept() const { return false; }

    // The height of a strip of about so many rows, or 0 if strips are made no quicker than whole
    // columns. In that case, `columns` shares its work among threads.
    [[nodiscard]] virtual Index strip_height(Index rows) const { return round_up(rows, 16); }

protected:
    // The product with vectors that need no cutting into stretches.
    virtual void multiply_whole(const Source& in, const Target& out, const Product& product) const;

    // A kept map of the first columns, a multiple of kPanelDepth, for a product with so many. Null
    // if this one keeps them all, or none.
    [[nodiscard]] virtual const DenseKind* head_for(Index /*columns*/) const { return nullptr; }

    // The forward product with sparse rows: see picking.hpp.
    virtual void pick_columns(const SparseSource& in, const Target& out,
                              const Product& product) const = 0;

    // Of reading or making one, as in Workload.
    [[nodiscard]] virtual Index entry_cost() const {
        return is_kept() ? kSizeOf<float> : kEntryCost;
    }
};

}  // namespace jlfast

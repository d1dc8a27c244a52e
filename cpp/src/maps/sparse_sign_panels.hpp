// What a SparseSign map's product by codes shares with its adjoint.
//
// A panel of vectors is laid side by side, so that one entry of the map moves a whole row of the
// panel. The k rows of a band of panels stay in cache while its d columns stream past in tiles.
#pragma once

#include <algorithm>

#include "maps/sparse_sign.hpp"
#include "maps/sparse_sign_plan.hpp"

namespace jlfast {

// The codes of some adjacent columns. If they are not `made`, each tile makes its own.
struct ColumnCodes {
    const SparseSignKind& kind;
    Index first_column;
    Rows<const kernels::Code> made;

    [[nodiscard]] Index spare_size(Index tile) const;
    [[nodiscard]] Rows<const kernels::Code> of_tile(Index begin, Index end,
                                                    SparseSignKind::Blocks blocks,
                                                    kernels::Code* spare) const;
};

class SparseSignPanels {
protected:
    using Blocks = SparseSignKind::Blocks;
    using OnStretch = Callback<const ColumnCodes&, Index, Index>;

    // `wide` is the array that has d columns, and `real` the type of the results.
    SparseSignPanels(const SparseSignKind& kind, const Source& wide, DType real, bool adjoint);

    // Calls f(codes, begin, end) on stretches of the columns.
    void for_each_stretch(Index first_column, Index columns, OnStretch f) const;

    [[nodiscard]] Index panels() const { return ceil_div(vectors_, plan_.height); }
    [[nodiscard]] Index row_bytes() const { return plan_.width * size_of(real_); }
    [[nodiscard]] Index pass_bytes() const { return kind_.k() / plan_.passes * row_bytes(); }
    [[nodiscard]] Index column_cost(Index shares) const {
        return (row_bytes() + 16) * (1 + kind_.nnz() / shares) / 3;
    }

    [[nodiscard]] Blocks part_of_blocks(Index part, Index parts) const {
        return {part * kind_.nnz() / parts, (part + 1) * kind_.nnz() / parts};
    }

    // `narrow` is the array that has k columns.
    template <class Byte>
    [[nodiscard]] Matrix<Byte> own_rows(const Matrix<Byte>& narrow, Blocks blocks) const {
        return narrow.col_range(kind_.block_start(blocks.first), kind_.block_start(blocks.end));
    }

    [[nodiscard]] kernels::Upcoming upcoming(const Source& next) const;

    // Scratch that holds vectors side by side, seen with the shape of `like`.
    template <class T>
    Target side_by_side(T* memory, const Source& like) const {
        return matrix_of<T>({memory, plan_.width}, like.cols, like.rows).transposed();
    }

    template <class T>
    void lay_side_by_side(const Source& vectors, T* memory) const {
        if (vectors.rows < plan_.width) std::fill_n(memory, vectors.cols * plan_.width, T{0});
        copy(vectors, side_by_side(memory, vectors));
    }

    const SparseSignKind& kind_;
    Index vectors_;
    DType real_;
    PanelPlan plan_;

private:
    void for_each_made_stretch(Index first_column, Index columns, OnStretch f) const;
};

}  // namespace jlfast

#include "maps/sparse_sign_panels.hpp"

#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

using kernels::Code;

// With more, the codes of one tile would outgrow the L2 cache.
constexpr Index kMaxTileBlocks = 256;
// Progress and interrupts are seen between steps.
constexpr Index kEntriesPerStep = Index{1} << 23;

}  // namespace

Index ColumnCodes::spare_size(Index tile) const {
    return made.data != nullptr ? 0 : kind.nnz() * padded_stride<Code>(tile);
}

Rows<const Code> ColumnCodes::of_tile(Index begin, Index end, SparseSignKind::Blocks blocks,
                                      Code* spare) const {
    if (made.data != nullptr) return {made.data + blocks.first * made.stride + begin, made.stride};
    const Index stride = padded_stride<Code>(end - begin);
    kind.adjacent_codes(first_column + begin, end - begin, blocks, {spare, stride});
    return {spare, stride};
}

SparseSignPanels::SparseSignPanels(const SparseSignKind& kind, const Source& wide, DType real,
                                   bool adjoint)
    : kind_(kind),
      vectors_(wide.rows),
      real_(real),
      plan_(plan_panels(kind, wide, size_of(real), adjoint)) {}

void SparseSignPanels::for_each_stretch(Index first_column, Index columns, OnStretch f) const {
    // Codes that serve many panels cost little, so only a whole set is worth keeping for them.
    const bool keeps = (panels() == 1 && plan_.passes == 1) || !kind_.remakes_entries();
    const auto kept = keeps ? kind_.kept_codes(columns) : SparseSignKind::KeptCodes{};
    const Index done = smaller(kept.columns, columns);
    if (done > 0)
        f({kind_, first_column, {kept.codes.data + first_column, kept.codes.stride}}, 0, done);
    if (done == columns) return;
    for_each_made_stretch(first_column + done, columns - done,
                          [&](const ColumnCodes& codes, Index begin, Index end) {
                              f(codes, done + begin, done + end);
                          });
}

void SparseSignPanels::for_each_made_stretch(Index first_column, Index columns, OnStretch f) const {
    // Codes that serve one panel are best made as they are needed, by the thread that does.
    // They come four blocks at a time, so with fewer for each, threads would repeat work.
    const bool is_alone = panels() == 1 && (plan_.threads == 1 || kind_.nnz() >= 4 * plan_.threads);
    // Moving so many rows in and out for each stretch costs more than making the codes again.
    const bool has_many_rows =
        kind_.k() * row_bytes() >= kMiB && columns > plan_.stretch && plan_.sorted_tile == 0;
    if ((is_alone || has_many_rows) && kind_.nnz() <= kMaxTileBlocks) {
        const Index length = larger(kEntriesPerStep / kind_.nnz(), 4 * kind_.k());
        return for_each_step(columns, length, [&](Index begin, Index end) {
            f({kind_, first_column + begin, {}}, begin, end);
        });
    }
    const Index length = smaller(columns, plan_.stretch);
    const Index stride = length < 64 ? length : padded_stride<Code>(length);
    const Scratch<Code> codes(kind_.nnz() * stride);
    for_each_step(columns, length, [&](Index begin, Index end) {
        kind_.adjacent_codes(first_column + begin, end - begin, kind_.all_blocks(),
                             {codes.data(), stride});
        f({kind_, first_column + begin, {codes.data(), stride}}, begin, end);
    });
}

kernels::Upcoming SparseSignPanels::upcoming(const Source& next) const {
    if (!plan_.fetches) return {};
    kernels::Upcoming memory = memory_of(next);
    // Spare lanes read beyond a short panel.
    if (memory.stride == vectors_ * size_of(real_) && next.is_column_major())
        memory.bytes = larger(memory.bytes, row_bytes());
    return memory;
}

}  // namespace jlfast

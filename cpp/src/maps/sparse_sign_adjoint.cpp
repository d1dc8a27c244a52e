// The adjoint of a SparseSign map on dense vectors, straight from the codes of its entries.
#include "kernels/dispatch.hpp"
#include "maps/sparse_sign_panels.hpp"
#include "maps/sparse_sign_tables.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

using kernels::Code;

template <class T>
class Adjoint : SparseSignPanels {
public:
    Adjoint(const SparseSignKind& kind, const Target& out)
        : SparseSignPanels(kind, out, dtype_of<T>(), true) {}

    void run(const Source& in, const Target& out, const Product& product) const {
        const Index height = plan_.band * plan_.height;
        const auto write_stretch = [&](const ColumnCodes& codes, Index begin, Index end) {
            const auto write_band = [&](Index number) {
                for (Index pass = 0; pass < plan_.passes; ++pass) {
                    const Blocks blocks = part_of_blocks(pass, plan_.passes);
                    gather(codes, blocks, own_rows(in.panel(number, height), blocks),
                           out.panel(number, height).col_range(begin, end));
                }
            };
            const Index cost = plan_.band * ((end - begin) * column_cost(1) + pass_bytes());
            parallel_for({ceil_div(vectors_, height), cost, plan_.band * pass_bytes()},
                         [&](Index first, Index last) {
                             for (Index i = first; i < last; ++i) write_band(i);
                         });
        };
        for_each_stretch(product.first_column, out.cols, write_stretch);
    }

private:
    // Writes one tile of a panel's adjoint, through `spare` unless the vectors lie side by side.
    // Later blocks add to what the first have left.
    void gather_tile(Rows<const Code> codes, Blocks blocks, const T* inputs, const Target& out,
                     const Source& next, T* spare) const {
        const kernels::CodeBlock block{codes, blocks.count(), out.cols, plan_.width};
        const auto gather = kernels::active<kernels::Scatter<T>>().gather;
        const bool resume = blocks.first > 0;
        if (!plan_.is_narrow && out.rows == plan_.width && out.transposed().has_rows_of<T>())
            return gather(block, inputs, out.transposed().as_rows<T>(), resume, upcoming(next));
        if (resume) lay_side_by_side(out, spare);
        plan_.is_narrow
            ? kernels::active<kernels::Collect<T>>().look_up(block, inputs, spare, resume)
            : gather(block, inputs, {spare, plan_.width}, resume, upcoming(next));
        copy(side_by_side(spare, out), out);
    }

    // Takes a band's adjoint through the columns that have these codes. `in` has these blocks only.
    void gather(const ColumnCodes& codes, Blocks blocks, const Source& in,
                const Target& out) const {
        const Index count = ceil_div(in.rows, plan_.height);
        const Index slot = plan_.width * (plan_.is_narrow ? 2 : 1);
        // Codes count the rows from the map's first.
        const Index skipped = kind_.block_start(blocks.first) * slot;
        const Index size = round_up(in.cols, kCacheLine / kSizeOf<T>) * slot;
        const Scratch<T> inputs(count * size);
        for (Index i = 0; i < count; ++i) {
            const Source panel = in.panel(i, plan_.height);
            T* own = inputs.data() + i * size;
            plan_.is_narrow ? tabulate(panel, plan_.width, own) : lay_side_by_side(panel, own);
            kind_.scale(own, in.cols * slot);
        }
        const Index step = plan_.tile;
        const auto tile_at = [&](Index i, Index j) {
            return out.panel(i, plan_.height)
                .col_range(smaller(j, out.cols), smaller(j + step, out.cols));
        };
        const Workload tiles{ceil_div(out.cols, step), count * step * column_cost(1)};
        parallel_for(tiles, [&](Index first, Index last) {
            const Scratch<T> tile(step * plan_.width);
            const Scratch<Code> spare(codes.spare_size(step));
            for (Index j = first * step; j < last * step; j += step) {
                const Index end = smaller(j + step, out.cols);
                const auto own = codes.of_tile(j, end, blocks, spare.data());
                for (Index i = 0; i < count; ++i) {
                    gather_tile(own, blocks, inputs.data() + i * size - skipped, tile_at(i, j),
                                i + 1 < count ? tile_at(i + 1, j) : tile_at(0, end), tile.data());
                }
            }
        });
    }
};

}  // namespace

template <class T>
void SparseSignKind::multiply_adjoint_by_codes(const Source& in, const Target& out,
                                               const Product& product) const {
    Adjoint<T>(*this, out).run(in, out, product);
}

template void SparseSignKind::multiply_adjoint_by_codes<float>(const Source&, const Target&,
                                                               const Product&) const;
template void SparseSignKind::multiply_adjoint_by_codes<double>(const Source&, const Target&,
                                                                const Product&) const;

}  // namespace jlfast

// The products of a SparseSign map with dense arrays, straight from the codes of its entries.
//
// A panel of vectors is laid side by side, so that one entry of the map moves a whole row of the
// panel. The k sums of a band of panels stay in cache while its d inputs stream past in tiles.
#include <algorithm>
#include <numeric>

#include "kernels/dispatch.hpp"
#include "maps/sparse_sign.hpp"
#include "maps/sparse_sign_plan.hpp"
#include "maps/sparse_sign_tables.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

using kernels::Code;
using Blocks = SparseSignKind::Blocks;

// With more, the codes of one tile would outgrow the L2 cache.
constexpr Index kMaxTileBlocks = 256;
// Progress and interrupts are seen between steps.
constexpr Index kEntriesPerStep = Index{1} << 23;

// A stretch of codes sorted by row, in tiles of `tile` columns. Without a tile, it holds nothing.
class SortedTiles {
public:
    SortedTiles(const SparseSignKind& kind, Rows<const Code> codes, Index columns, Index tile)
        : k_(kind.k()),
          nnz_(kind.nnz()),
          tile_(tile),
          starts_(tile > 0 ? ceil_div(columns, tile) * (k_ + 2) : 0),
          entries_(tile > 0 ? columns * nnz_ : 0) {
        if (tile == 0) return;
        parallel_for({ceil_div(columns, tile), 24 * tile * nnz_}, [&](Index begin, Index end) {
            for (Index first = begin * tile; first < end * tile; first += tile) {
                sort({codes.data + first, codes.stride}, smaller(tile, columns - first),
                     starts_.data() + first / tile * (k_ + 2), entries_.data() + first * nnz_);
            }
        });
    }

    [[nodiscard]] kernels::SortedBlock block(Index first_column, Index columns, Index first_row,
                                             Index rows, Index width) const {
        return {starts_.data() + first_column / tile_ * (k_ + 2) + first_row,
                entries_.data() + first_column * nnz_, rows, columns, width};
    }

private:
    // The counts sit two places on, so that placing the entries leaves the starts.
    void sort(Rows<const Code> codes, Index columns, std::uint32_t* starts,
              std::uint16_t* entries) const {
        std::fill_n(starts, k_ + 2, 0U);
        const Code* end = codes.data + nnz_ * codes.stride;
        for (const Code* row = codes.data; row < end; row += codes.stride) {
            for (Index j = 0; j < columns; ++j) ++starts[(row[j] >> 1) + 2];
        }
        std::partial_sum(starts, starts + k_ + 2, starts);
        for (const Code* row = codes.data; row < end; row += codes.stride) {
            for (Index j = 0; j < columns; ++j)
                entries[starts[(row[j] >> 1) + 1]++] = 2 * j + (row[j] & 1);
        }
    }

    Index k_;
    Index nnz_;
    Index tile_;
    Scratch<std::uint32_t> starts_;
    Scratch<std::uint16_t> entries_;
};

// The codes of some adjacent columns. If they are not `made`, each tile makes its own.
struct ColumnCodes {
    const SparseSignKind& kind;
    Index first_column;
    Rows<const Code> made;

    [[nodiscard]] Index spare_size(Index tile) const {
        return made.data != nullptr ? 0 : kind.nnz() * padded_stride<Code>(tile);
    }

    [[nodiscard]] Rows<const Code> of_tile(Index begin, Index end, Blocks blocks,
                                           Code* spare) const {
        if (made.data != nullptr)
            return {made.data + blocks.first * made.stride + begin, made.stride};
        const Index stride = padded_stride<Code>(end - begin);
        kind.adjacent_codes(first_column + begin, end - begin, blocks, {spare, stride});
        return {spare, stride};
    }
};

template <class T>
class PanelProduct {
public:
    // `wide` is the array that has d columns.
    PanelProduct(const SparseSignKind& kind, const Source& wide, bool adjoint)
        : kind_(kind), vectors_(wide.rows), plan_(plan_panels(kind, wide, kSizeOf<T>, adjoint)) {}

    // Calls f(codes, begin, end) on stretches of the columns.
    template <class F>
    void for_each_stretch(Index first_column, Index columns, F f) const {
        // Codes that serve many panels cost little, so only a whole set is worth keeping for them.
        const bool keeps = panels() == 1 || !kind_.remakes_entries();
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

    template <class F>
    void for_each_made_stretch(Index first_column, Index columns, F f) const {
        // Codes that serve one panel are best made as they are needed, by the thread that does.
        // They come four blocks at a time, so with fewer for each, threads would repeat work.
        const bool divides = plan_.threads == 1 || kind_.nnz() >= 4 * plan_.threads;
        if (panels() == 1 && divides && kind_.nnz() <= kMaxTileBlocks) {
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

    void forward(const Source& in, const Target& out, const Product& product, bool resume) const {
        // Threads that lack panels of their own share some, and take different blocks of rows.
        const Index shares = smaller(ceil_div(plan_.threads, panels()), kind_.nnz());
        const Index height = plan_.band * plan_.height;
        const auto add_stretch = [&](const ColumnCodes& codes, Index begin, Index end) {
            const SortedTiles sorted(kind_, codes.made, end - begin, plan_.sorted_tile);
            const Source columns = in.col_range(begin, end);
            const auto add_share = [&](Index number, Index share) {
                const Index t = share * kind_.nnz() / shares;
                const Index end_t = (share + 1) * kind_.nnz() / shares;
                const Target part = out.panel(number, height)
                                        .col_range(kind_.block_start(t), kind_.block_start(end_t));
                accumulate({codes, sorted, {t, end_t}, resume || begin > 0, end == in.cols},
                           columns.panel(number, height), columns.panel(number + 1, height), part);
                if (end == in.cols) product.inspect(part);
            };
            const Index cost = plan_.band * ((end - begin) * column_cost(shares) + sum_bytes());
            const Index scratch = plan_.band * sum_bytes() + kMaxSortedTileBytes;
            parallel_for({ceil_div(vectors_, height) * shares, cost, scratch, false},
                         [&](Index first, Index last) {
                             for (Index i = first; i < last; ++i) add_share(i / shares, i % shares);
                         });
        };
        for_each_stretch(product.first_column, in.cols, add_stretch);
    }

    void adjoint(const Source& in, const Target& out, const Product& product) const {
        const Index height = plan_.band * plan_.height;
        const auto write_stretch = [&](const ColumnCodes& codes, Index begin, Index end) {
            const Index cost = plan_.band * ((end - begin) * column_cost(1) + sum_bytes());
            parallel_for({ceil_div(vectors_, height), cost, plan_.band * sum_bytes()},
                         [&](Index first, Index last) {
                             for (Index i = first; i < last; ++i)
                                 gather(codes, in.panel(i, height),
                                        out.panel(i, height).col_range(begin, end));
                         });
        };
        for_each_stretch(product.first_column, out.cols, write_stretch);
    }

private:
    [[nodiscard]] Index panels() const { return ceil_div(vectors_, plan_.height); }
    [[nodiscard]] bool is_narrow() const {
        return plan_.width <= kernels::active<kernels::Collect<T>>().lanes;
    }
    [[nodiscard]] Index sum_bytes() const { return kind_.k() * plan_.width * kSizeOf<T>; }
    [[nodiscard]] Index column_cost(Index shares) const {
        return (plan_.width * kSizeOf<T> + 16) * (1 + kind_.nnz() / shares) / 3;
    }

    [[nodiscard]] kernels::Upcoming upcoming(const Source& next) const {
        if (!plan_.fetches) return {};
        kernels::Upcoming memory = memory_of(next);
        // Spare lanes read beyond a short panel.
        if (memory.stride == vectors_ * kSizeOf<T> && next.is_column_major())
            memory.bytes = larger(memory.bytes, plan_.width * kSizeOf<T>);
        return memory;
    }

    // Scratch that holds vectors side by side, seen with the shape of `like`.
    Target side_by_side(T* memory, const Source& like) const {
        return matrix_of<T>({memory, plan_.width}, like.cols, like.rows).transposed();
    }

    void lay_side_by_side(const Source& vectors, T* memory) const {
        if (vectors.rows < plan_.width) std::fill_n(memory, vectors.cols * plan_.width, T{0});
        copy(vectors, side_by_side(memory, vectors));
    }

    // Lays a tile in `memory`, unless it can be read as it is.
    Rows<const T> terms_of(const Source& tile, bool is_last, T* memory) const {
        // In an array without gaps, spare lanes may sum the next column's values. They are dropped.
        const bool has_room = !is_last && tile.col_stride == vectors_ * kSizeOf<T>;
        // Unsorted, each column is read once, so vectors that lie side by side need no copy.
        const bool is_laid = (tile.rows == plan_.width || has_room) &&
                             tile.transposed().has_rows_of<T>() &&
                             (plan_.width > 1 || tile.has_rows_of<T>());
        if (plan_.sorted_tile == 0 && is_laid) return tile.transposed().as_rows<const T>();
        if (plan_.sorted_tile == 0 && plan_.width > 1 && is_narrow()) {
            // This is quicker than a copy into such short rows, though half of it goes unused.
            tabulate(tile, plan_.width, memory);
            return {memory, 2 * plan_.width};
        }
        lay_side_by_side(tile, memory);
        return {memory, plan_.width};
    }

    struct Stretch {
        const ColumnCodes& codes;
        const SortedTiles& sorted;
        Blocks blocks;
        bool resume;  // Between stretches, the sums wait unscaled in the output.
        bool finish;
    };

    // Takes a band through one stretch, and starts to fetch the next. `out` has the stretch's
    // blocks only.
    void accumulate(const Stretch& stretch, const Source& in, const Source& next_band,
                    const Target& out) const {
        const auto& kernel = kernels::active<kernels::Scatter<T>>();
        const Index step = plan_.sorted_tile > 0 ? plan_.sorted_tile : plan_.tile;
        const Index first_row = kind_.block_start(stretch.blocks.first);
        const Index count = ceil_div(in.rows, plan_.height);
        const Index size = out.cols * plan_.width;
        const Scratch<Code> spare(stretch.codes.spare_size(step));
        const Scratch<T> sums(count * kind_.k() * plan_.width);
        const Scratch<T> tile(step * plan_.width * (is_narrow() ? 2 : 1));
        const auto own = [&](Index i) {
            return sums.data() + (i * kind_.k() + first_row) * plan_.width;
        };
        const auto tile_at = [&](const Source& band, Index i, Index j) {
            return band.panel(i, plan_.height).col_range(j, smaller(j + step, in.cols));
        };
        for (Index i = 0; i < count; ++i) {
            if (stretch.resume) lay_side_by_side(out.panel(i, plan_.height), own(i));
            if (!stretch.resume) std::fill_n(own(i), size, T{0});
        }
        for (Index j = 0; j < in.cols; j += step) {
            const Index end = smaller(j + step, in.cols);
            for (Index i = 0; i < count; ++i) {
                const Rows<const T> terms =
                    terms_of(tile_at(in, i, j), end == in.cols, tile.data());
                const Source next_tile = i + 1 < count   ? tile_at(in, i + 1, j)
                                         : end < in.cols ? tile_at(in, 0, end)
                                                         : tile_at(next_band, 0, 0);
                const auto next = upcoming(next_tile);
                if (plan_.sorted_tile > 0) {
                    kernel.sum_sorted(
                        stretch.sorted.block(j, end - j, first_row, out.cols, plan_.width),
                        tile.data(), own(i), next);
                } else {
                    const auto codes = stretch.codes.of_tile(j, end, stretch.blocks, spare.data());
                    kernel.scatter({codes, stretch.blocks.count(), end - j, plan_.width}, terms,
                                   own(i) - first_row * plan_.width, next);
                }
            }
        }
        for (Index i = 0; i < count; ++i) {
            if (stretch.finish) kind_.scale(own(i), size);
            const Target part = out.panel(i, plan_.height);
            copy(side_by_side(own(i), part), part);
        }
    }

    // Writes one tile of a panel's adjoint, through `spare` unless the vectors lie side by side.
    void gather_tile(Rows<const Code> codes, const T* inputs, const Target& out, const Source& next,
                     T* spare) const {
        const kernels::CodeBlock block{codes, kind_.nnz(), out.cols, plan_.width};
        const auto gather = kernels::active<kernels::Scatter<T>>().gather;
        if (is_narrow()) {
            kernels::active<kernels::Collect<T>>().look_up(block, inputs, spare);
        } else if (out.rows == plan_.width && out.transposed().has_rows_of<T>()) {
            return gather(block, inputs, out.transposed().as_rows<T>(), upcoming(next));
        } else {
            gather(block, inputs, {spare, plan_.width}, upcoming(next));
        }
        copy(side_by_side(spare, out), out);
    }

    // Writes a band's adjoint in the columns that have these codes.
    void gather(const ColumnCodes& codes, const Source& in, const Target& out) const {
        const Index count = ceil_div(in.rows, plan_.height);
        const Index rows = round_up(kind_.k(), kCacheLine / kSizeOf<T>);
        const Index size = rows * plan_.width * (is_narrow() ? 2 : 1);
        const Scratch<T> inputs(count * size);
        for (Index i = 0; i < count; ++i) {
            const Source panel = in.panel(i, plan_.height);
            T* own = inputs.data() + i * size;
            is_narrow() ? tabulate(panel, plan_.width, own) : lay_side_by_side(panel, own);
            kind_.scale(own, kind_.k() * plan_.width * (is_narrow() ? 2 : 1));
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
                const auto own = codes.of_tile(j, end, kind_.all_blocks(), spare.data());
                for (Index i = 0; i < count; ++i) {
                    gather_tile(own, inputs.data() + i * size, tile_at(i, j),
                                i + 1 < count ? tile_at(i + 1, j) : tile_at(0, end), tile.data());
                }
            }
        });
    }

    const SparseSignKind& kind_;
    Index vectors_;
    PanelPlan plan_;
};

}  // namespace

template <class T>
void SparseSignKind::multiply_by_codes(const Source& in, const Target& out, const Product& product,
                                       bool resume) const {
    const PanelProduct<T> panels(*this, product.adjoint ? Source(out) : in, product.adjoint);
    product.adjoint ? panels.adjoint(in, out, product) : panels.forward(in, out, product, resume);
}

template void SparseSignKind::multiply_by_codes<float>(const Source&, const Target&, const Product&,
                                                       bool) const;
template void SparseSignKind::multiply_by_codes<double>(const Source&, const Target&,
                                                        const Product&, bool) const;

}  // namespace jlfast

// The products of a SparseSign map with dense arrays, straight from the codes of its entries.
//
// A panel of vectors is laid side by side, so that one entry of the map moves a whole row of the
// panel. The panel's k sums stay in cache while its d inputs stream past in tiles.
#include <algorithm>
#include <numeric>

#include "kernels/dispatch.hpp"
#include "maps/sparse_sign.hpp"
#include "maps/sparse_sign_tables.hpp"
#include "runtime/processor.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

using kernels::Code;
using Blocks = SparseSignKind::Blocks;

constexpr Index kSumBytes = 4 * kMiB;
constexpr Index kTileBytes = 16 * kKiB;
constexpr Index kLongTileBytes = 640 * kKiB;
constexpr Index kCodeBytes = 8 * kMiB;
// With more, the codes of one tile would outgrow the L2 cache.
constexpr Index kMaxTileBlocks = 256;
// Progress and interrupts are seen between steps.
constexpr Index kEntriesPerStep = Index{1} << 23;
// With no more rows than this, reading the input takes longer than the arithmetic.
constexpr Index kMaxStreamingRows = 4;

// How to cut an array whose entries are sorted by row. Every plan adds in the same order.
struct SortedPlan {
    Index panel_lines;
    Index tile_bytes;
    bool fetches;            // Whether the next tile is fetched meanwhile, and shares the L2 cache.
    Index least_panels = 4;  // Fewer do not repay the sorting.
};

SortedPlan sorted_plan(bool is_column_major) {
    // AMD's processors with AVX-512 have 1 MiB of L2, and its others half of that.
    if (is_amd_processor() && best_isa() == Isa::Avx512) return {4, 512 * kKiB, true};
    // A column-major array comes in pieces as long as a panel is wide. On a Xeon, fetching them
    // hardly overlaps with reading L2. Skylake needs long pieces, and Ice Lake its sums in L2.
    if (is_column_major && active_isa() == Isa::Avx512) {
        if (is_skylake_server()) return {8, kLongTileBytes, false};
        return {4, 512 * kKiB, false, 7};
    }
    return {4, 256 * kKiB, true};
}

// The width of a panel, in cache lines, if the entries are not sorted.
Index unsorted_panel_lines(Index k, const Source& wide) {
    const auto fitting = [](Index rows, Index least, Index most) {
        return floor_power_of_two(std::clamp<Index>(kTileBytes / (rows * kCacheLine), least, most));
    };
    // Short vectors leave a tile room for more of them, which share the cost of starting a panel.
    if (!wide.is_column_major()) return fitting(larger(k, wide.cols), 2, 8);
    // Long pieces come quicker, as long as the sums stay in the L1 cache.
    return k <= kMaxStreamingRows ? 32 : fitting(k, 4, 16);
}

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
    PanelProduct(const SparseSignKind& kind, const Source& wide)
        : kind_(kind), vectors_(wide.rows) {
        // Cutting the work up costs something, which a small product does not win back.
        const bool small = wide.cols < kMiB / kind.nnz() / (vectors_ + 16);
        threads_ = small ? 1 : threads_at_hand();
        const bool in_pieces = wide.is_column_major();
        const SortedPlan plan = sorted_plan(in_pieces);
        // Two threads do better to share a panel than to read halves of its short pieces.
        const Index each = ceil_div(vectors_, threads_);
        const Index short_piece = (kind.k() <= kMaxStreamingRows ? 8 : 2) * kLine;
        const Index share = in_pieces && each <= short_piece ? 2 * each : each;
        cut_panels(plan.panel_lines, share);
        // Sorting pays only if a tile has a few terms for each sum.
        const Index long_tile = tile_of(plan.tile_bytes);
        const bool dense_enough = smaller(long_tile, wide.cols) * kind.nnz() >= 2 * kind.k();
        if (panels() >= plan.least_panels && dense_enough && sum_bytes() > 32 * kKiB) {
            sorted_tile_ = long_tile;
            fetches_ = plan.fetches;
        } else {
            // A short last panel costs as much as the others, so a few are made equal, and wider.
            const Index lines = unsorted_panel_lines(kind.k(), wide);
            const Index count = larger(1, (share + lines * kLine / 2) / (lines * kLine));
            const bool evens_out = lines > 4 || count < 4;
            cut_panels(evens_out ? lines * 3 / 2 : lines,
                       evens_out ? ceil_div(share, count) : share);
        }
        tile_ = tile_of(kTileBytes);
    }

    // Calls f(codes, begin, end) on stretches of the columns.
    template <class F>
    void for_each_stretch(Index first_column, Index columns, F f) const {
        // A narrow block of columns is not worth the codes of all.
        const auto kept = columns >= kind_.d() / 4 ? kind_.kept_codes() : Rows<const Code>{};
        if (kept.data != nullptr) {
            return f({kind_, first_column, {kept.data + first_column, kept.stride}}, 0, columns);
        }
        // Codes that serve one panel are best made as they are needed, by the thread that does.
        // They come four blocks at a time, so with fewer for each, threads would repeat work.
        const bool divides = threads_ == 1 || kind_.nnz() >= 4 * threads_;
        if (panels() == 1 && divides && kind_.nnz() <= kMaxTileBlocks) {
            const Index length = larger(kEntriesPerStep / kind_.nnz(), 4 * kind_.k());
            return for_each_step(columns, length, [&](Index begin, Index end) {
                f({kind_, first_column + begin, {}}, begin, end);
            });
        }
        const Index length =
            smaller(columns, larger(1, kCodeBytes / (kind_.nnz() * kSizeOf<Code>)));
        const Index stride = length < 64 ? length : padded_stride<Code>(length);
        const Scratch<Code> codes(kind_.nnz() * stride);
        for_each_step(columns, length, [&](Index begin, Index end) {
            kind_.adjacent_codes(first_column + begin, end - begin, kind_.all_blocks(),
                                 {codes.data(), stride});
            f({kind_, first_column + begin, {codes.data(), stride}}, begin, end);
        });
    }

    void forward(const Source& in, const Target& out, const Product& product) const {
        // Threads that lack panels of their own share some, and take different blocks of rows.
        const Index shares = smaller(ceil_div(threads_, panels()), kind_.nnz());
        const auto add_stretch = [&](const ColumnCodes& codes, Index begin, Index end) {
            const SortedTiles sorted(kind_, codes.made, end - begin, sorted_tile_);
            const Source columns = in.col_range(begin, end);
            const auto add_share = [&](Index number, Index share) {
                const Index t = share * kind_.nnz() / shares;
                const Index end_t = (share + 1) * kind_.nnz() / shares;
                const Target part = out.panel(number, height_)
                                        .col_range(kind_.block_start(t), kind_.block_start(end_t));
                accumulate({codes, sorted, {t, end_t}, begin > 0, end == in.cols},
                           columns.panel(number, height_), columns.panel(number + 1, height_),
                           part);
                if (end == in.cols) product.inspect(part);
            };
            const Index cost = (end - begin) * column_cost(shares) + sum_bytes();
            parallel_for({panels() * shares, cost, sum_bytes() + kLongTileBytes, false},
                         [&](Index first, Index last) {
                             for (Index i = first; i < last; ++i) add_share(i / shares, i % shares);
                         });
        };
        for_each_stretch(product.first_column, in.cols, add_stretch);
    }

    void adjoint(const Source& in, const Target& out, const Product& product) const {
        const auto write_stretch = [&](const ColumnCodes& codes, Index begin, Index end) {
            const Index cost = (end - begin) * column_cost(1) + sum_bytes();
            parallel_for({panels(), cost, sum_bytes()}, [&](Index first, Index last) {
                for (Index i = first; i < last; ++i) {
                    gather(codes, in.panel(i, height_),
                           out.panel(i, height_).col_range(begin, end));
                }
            });
        };
        for_each_stretch(product.first_column, out.cols, write_stretch);
    }

private:
    static constexpr Index kLine = kCacheLine / kSizeOf<T>;

    void cut_panels(Index most_lines, Index most_vectors) {
        const Index lines = std::clamp<Index>(kSumBytes / (kind_.k() * kCacheLine), 1, most_lines);
        height_ = std::min({lines * kLine, round_up(most_vectors, kLine), vectors_});
        // With so many rows, sums in cache lines would take too much memory.
        if (kind_.k() * kCacheLine > 16 * kMiB) height_ = 1;
        width_ = height_ < kLine ? ceil_power_of_two(height_) : round_up(height_, kLine);
    }

    [[nodiscard]] Index panels() const { return ceil_div(vectors_, height_); }
    [[nodiscard]] bool is_narrow() const {
        return width_ <= kernels::active<kernels::Collect<T>>().lanes;
    }
    [[nodiscard]] Index sum_bytes() const { return kind_.k() * width_ * kSizeOf<T>; }
    [[nodiscard]] Index tile_of(Index bytes) const {
        return round_up(bytes / (larger(width_, kLine) * kSizeOf<T>), 16);
    }
    [[nodiscard]] Index column_cost(Index shares) const {
        return (width_ * kSizeOf<T> + 16) * (1 + kind_.nnz() / shares) / 3;
    }

    // Scratch that holds vectors side by side, seen with the shape of `like`.
    Target side_by_side(T* memory, const Source& like) const {
        return matrix_of<T>({memory, width_}, like.cols, like.rows).transposed();
    }

    void lay_side_by_side(const Source& vectors, T* memory) const {
        if (vectors.rows < width_) std::fill_n(memory, vectors.cols * width_, T{0});
        copy(vectors, side_by_side(memory, vectors));
    }

    // Lays a tile in `memory`, unless it can be read as it is.
    Rows<const T> terms_of(const Source& tile, T* memory) const {
        // Unsorted, each column is read once, so vectors that lie side by side need no copy.
        const bool is_laid = tile.rows == width_ && tile.transposed().has_rows_of<T>() &&
                             (width_ > 1 || tile.has_rows_of<T>());
        if (sorted_tile_ == 0 && is_laid) return tile.transposed().as_rows<const T>();
        if (sorted_tile_ == 0 && width_ > 1 && is_narrow()) {
            // This is quicker than a copy into such short rows, though half of it goes unused.
            tabulate(tile, width_, memory);
            return {memory, 2 * width_};
        }
        lay_side_by_side(tile, memory);
        return {memory, width_};
    }

    struct Stretch {
        const ColumnCodes& codes;
        const SortedTiles& sorted;
        Blocks blocks;
        bool resume;  // Between stretches, the sums wait unscaled in the output.
        bool finish;
    };

    // Takes a panel through one stretch, and starts to fetch the next. `out` has the stretch's
    // blocks only.
    void accumulate(const Stretch& stretch, const Source& in, const Source& next_panel,
                    const Target& out) const {
        const auto& kernel = kernels::active<kernels::Scatter<T>>();
        const Index step = sorted_tile_ > 0 ? sorted_tile_ : tile_;
        const Index first_row = kind_.block_start(stretch.blocks.first);
        const Scratch<Code> spare(stretch.codes.spare_size(step));
        const Scratch<T> sums(kind_.k() * width_);
        const Scratch<T> tile(step * width_ * (is_narrow() ? 2 : 1));
        T* own = sums.data() + first_row * width_;
        if (stretch.resume) lay_side_by_side(out, own);
        if (!stretch.resume) std::fill_n(own, out.cols * width_, T{0});
        for (Index j = 0; j < in.cols; j += step) {
            const Index end = smaller(j + step, in.cols);
            const Rows<const T> terms = terms_of(in.col_range(j, end), tile.data());
            const Source next_tile = end < in.cols
                                         ? in.col_range(end, smaller(end + step, in.cols))
                                         : next_panel.col_range(0, smaller(step, in.cols));
            const auto next = fetches_ ? memory_of(next_tile) : kernels::Upcoming{};
            if (sorted_tile_ > 0) {
                kernel.sum_sorted(stretch.sorted.block(j, end - j, first_row, out.cols, width_),
                                  tile.data(), own, next);
            } else {
                const auto codes = stretch.codes.of_tile(j, end, stretch.blocks, spare.data());
                kernel.scatter({codes, stretch.blocks.count(), end - j, width_}, terms, sums.data(),
                               next);
            }
        }
        const auto scale = static_cast<T>(kind_.magnitude());
        if (stretch.finish) {
            std::for_each(own, own + out.cols * width_, [scale](T& sum) { sum *= scale; });
        }
        copy(side_by_side(own, out), out);
    }

    // Writes a panel's adjoint in the columns that have these codes.
    void gather(const ColumnCodes& codes, const Source& in, const Target& out) const {
        const auto kernel = is_narrow() ? kernels::active<kernels::Collect<T>>().look_up
                                        : kernels::active<kernels::Scatter<T>>().gather;
        const Scratch<T> inputs(round_up(kind_.k(), kLine) * width_ * (is_narrow() ? 2 : 1));
        is_narrow() ? tabulate(in, width_, inputs.data()) : lay_side_by_side(in, inputs.data());
        const Workload tiles{ceil_div(out.cols, tile_), tile_ * column_cost(1)};
        parallel_for(tiles, [&](Index first, Index last) {
            const Scratch<T> tile(tile_ * width_);
            const Scratch<Code> spare(codes.spare_size(tile_));
            for (Index j = first * tile_; j < last * tile_; j += tile_) {
                const Target part = out.col_range(j, smaller(j + tile_, out.cols));
                const auto own = codes.of_tile(j, j + part.cols, kind_.all_blocks(), spare.data());
                kernel({own, kind_.nnz(), part.cols, width_}, inputs.data(),
                       static_cast<T>(kind_.magnitude()), tile.data());
                copy(side_by_side(tile.data(), part), part);
            }
        });
    }

    const SparseSignKind& kind_;
    Index vectors_;
    Index threads_;
    Index height_;           // Vectors in a panel.
    Index width_;            // The same, padded.
    Index tile_;             // Columns in a tile.
    Index sorted_tile_ = 0;  // The same if the entries are sorted by row, or else 0.
    bool fetches_ = true;
};

}  // namespace

template <class T>
void SparseSignKind::multiply_by_codes(const Source& in, const Target& out,
                                       const Product& product) const {
    const PanelProduct<T> panels(*this, product.adjoint ? Source(out) : in);
    product.adjoint ? panels.adjoint(in, out, product) : panels.forward(in, out, product);
}

template void SparseSignKind::multiply_by_codes<float>(const Source&, const Target&,
                                                       const Product&) const;
template void SparseSignKind::multiply_by_codes<double>(const Source&, const Target&,
                                                        const Product&) const;

}  // namespace jlfast

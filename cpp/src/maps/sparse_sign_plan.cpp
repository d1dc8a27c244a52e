#include "maps/sparse_sign_plan.hpp"

#include <algorithm>

#include "maps/sparse_sign.hpp"
#include "runtime/processor.hpp"

namespace jlfast {
namespace {

constexpr Index kSumBytes = 4 * kMiB;
constexpr Index kTileBytes = 16 * kKiB;
constexpr Index kCodeBytes = 8 * kMiB;
// With no more rows than this, reading the input takes longer than the arithmetic.
constexpr Index kMaxStreamingRows = 4;

// The sizes for entries that are sorted by row.
struct SortedSizes {
    Index panel_lines;
    Index tile_bytes;
    bool fetches;            // The next tile then shares the L2 cache.
    Index least_panels = 4;  // Fewer do not repay the sorting.
    bool in_bands = false;
};

// Across a band, a column-major array is read nearly in order, and the branch predictor learns a
// tile's entries. Each tile then brings its sums from further away, so it needs four to eight terms
// for each. A row has a term in every `spacing` columns.
SortedSizes sizes_in_bands(Index spacing) {
    if (spacing > 128) return {2, 4 * larger(spacing, 256) * 2 * kCacheLine, true, 7, true};
    return {4, std::clamp<Index>(8 * spacing, 64, 512) * 4 * kCacheLine, true, 4, true};
}

SortedSizes sorted_sizes(const SparseSignKind& kind, bool is_column_major, bool adjoint) {
    // AMD's processors with AVX-512 have 1 MiB of L2, and its others half of that.
    if (is_amd_processor() && best_isa() == Isa::Avx512) return {4, 512 * kKiB, true};
    // A column-major array comes in pieces as long as a panel is wide. On a Xeon, fetching them
    // hardly overlaps with reading L2. Skylake needs long pieces, and Ice Lake its sums in L2.
    if (is_column_major && active_isa() == Isa::Avx512) {
        if (is_skylake_server()) return {8, kMaxSortedTileBytes, false};
        return {4, 512 * kKiB, false, 7};
    }
    const Index spacing = kind.k() / kind.nnz();
    if (is_column_major && !adjoint && spacing <= 512) return sizes_in_bands(spacing);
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

// Sixteen panels are as quick as more. With more threads, all must still fit the budget for
// scratch. Interrupts are seen between bands, so the panels of one take a few million columns at
// most.
Index most_in_band(Index sum_bytes, Index threads, Index columns) {
    const Index fitting = smaller(kSumBytes, 4 * kSumBytes / threads) / sum_bytes;
    return std::clamp<Index>(smaller(fitting, (Index{1} << 22) / columns), 1, 16);
}

}  // namespace

PanelPlan plan_panels(const SparseSignKind& kind, const Source& wide, Index value_bytes,
                      bool adjoint) {
    const Index k = kind.k();
    const Index line = kCacheLine / value_bytes;
    PanelPlan plan{};
    plan.stretch = larger(1, kCodeBytes / (kind.nnz() * kSizeOf<kernels::Code>));
    const auto cut = [&](Index most_lines, Index most_vectors) {
        const Index lines = std::clamp<Index>(kSumBytes / (k * kCacheLine), 1, most_lines);
        plan.height = std::min({lines * line, round_up(most_vectors, line), wide.rows});
        // With so many rows, sums in cache lines would take too much memory.
        if (k * kCacheLine > 16 * kMiB) plan.height = 1;
        plan.width =
            plan.height < line ? ceil_power_of_two(plan.height) : round_up(plan.height, line);
    };
    const auto panels = [&] { return ceil_div(wide.rows, plan.height); };
    const auto sum_bytes = [&] { return k * plan.width * value_bytes; };
    const auto tile_of = [&](Index bytes) {
        return round_up(bytes / (larger(plan.width, line) * value_bytes), 16);
    };

    // Cutting the work up costs something, which a small product does not win back.
    const bool small = wide.cols < kMiB / kind.nnz() / (wide.rows + 16);
    plan.threads = small ? 1 : threads_at_hand();
    // Two threads do better to share a panel than to read halves of its short pieces.
    const Index each = ceil_div(wide.rows, plan.threads);
    const Index short_piece = (k <= kMaxStreamingRows ? 8 : 2) * line;
    const Index share = wide.is_column_major() && each <= short_piece ? 2 * each : each;

    const SortedSizes sizes = sorted_sizes(kind, wide.is_column_major(), adjoint);
    cut(sizes.panel_lines, share);
    // Sorting pays only if a tile has a few terms for each sum.
    const Index long_tile = tile_of(sizes.tile_bytes);
    const bool dense_enough = smaller(long_tile, wide.cols) * kind.nnz() >= 2 * k;
    const bool has_work = sizes.in_bands ? k > kMaxStreamingRows : sum_bytes() > 32 * kKiB;
    if (panels() >= sizes.least_panels && dense_enough && has_work) {
        plan.sorted_tile = long_tile;
        plan.fetches = sizes.fetches;
        if (sizes.in_bands) {
            // Each thread gets as many panels and bands as the next, and all about as wide.
            cut(sizes.panel_lines, ceil_div(share, ceil_div(share, plan.height)));
            const Index most =
                most_in_band(sum_bytes(), plan.threads, smaller(wide.cols, plan.stretch));
            plan.band = ceil_div(panels(), round_up(ceil_div(panels(), most), plan.threads));
        }
    } else {
        // A short last panel costs as much as the others, so a few are made equal, and wider.
        const Index lines = unsorted_panel_lines(k, wide);
        const Index count = larger(1, (share + lines * line / 2) / (lines * line));
        const bool evens_out = lines > 4 || count < 4;
        cut(evens_out ? lines * 3 / 2 : lines, evens_out ? ceil_div(share, count) : share);
    }
    plan.tile = tile_of(kTileBytes);
    return plan;
}

}  // namespace jlfast

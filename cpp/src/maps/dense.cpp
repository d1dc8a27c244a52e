#include "maps/dense.hpp"

#include <algorithm>
#include <functional>

#include "kernels/dispatch.hpp"
#include "kernels/float_panel.hpp"
#include "maps/panels.hpp"
#include "maps/row_blocks.hpp"
#include "maps/stretches.hpp"
#include "runtime/require.hpp"

namespace jlfast {
namespace {

using Block = DenseKind::Block;
using kernels::kPanelDepth;

constexpr Index kMaxRows = Index{1} << 24;
constexpr Index kPanelBytes = 512 * kKiB;
constexpr Index kBytesForFewVectors = 96 * kKiB;
constexpr Index kWidestStrip = 256;
// Enough for threads to share the making of one panel.
constexpr Index kEntriesMadeTogether = Index{1} << 18;

// A panel has `depth` inputs and `width` outputs.
struct PanelPlan {
    Index width;
    Index stride;
    Index depth;
    Index strip_cost;
};

// Threads take strips of the outputs and make their own panels, or, when the vectors are many,
// share each panel.
template <class T>
PanelPlan plan_panels(const DenseKind& kind, const Source& in, const Target& out, bool adjoint,
                      Index widest = kWidestStrip) {
    const Index outputs = out.cols;
    const Index size = size_of(out.dtype);
    const Index per_entry = (kind.is_kept() ? size / 2 : 8) + smaller(in.rows, kMiB) * size / 8;
    const Index per_output = smaller(in.cols, kSlowItemCost) * per_entry;
    // Each strip reads all the vectors again, which the shortest shared products do not repay.
    const double half = static_cast<double>(outputs) * static_cast<double>(per_output) / 2;
    const Index threads = kind.remakes_entries() || is_worth_sharing(half) ? threads_at_hand() : 1;
    // Strips spare the threads a wait for each panel, if there are enough to go round.
    const bool few = in.rows < (outputs >= 64 * threads ? 64 * kSizeOf<T> : 64);
    const Index share = smaller(ceil_div(outputs, threads), widest);
    const Index wanted = !adjoint && in.rows < 64 ? kind.strip_height(share) : round_up(share, 64);
    const bool is_whole = wanted == 0;
    // Strips of short stored columns all read the same cache lines, which few vectors do not repay.
    const bool is_short = kind.is_kept() && outputs < 32 && in.rows <= 3;
    const Index strip = is_whole || is_short ? outputs : wanted;
    // Results that outgrow the caches are written quickest in long pieces.
    const bool is_thin = in.cols <= kernels::kMaxThinInputs && !out.is_column_major() &&
                         in.rows >= 12 * kMiB / size / outputs;
    const Index column = is_thin ? 2 * ceil_power_of_two(in.cols) : kPanelDepth;
    const Index width =
        smaller(outputs, few && in.cols > kPanelDepth ? strip : kPanelBytes / column / kSizeOf<T>);
    // Without gaps, short columns are quicker to read, and whole ones can be made in one go. Long
    // ones of a round length would crowd the cache.
    const bool is_packed = width == outputs && (width <= 64 || (few && width % 64 != 0));
    const Index stride =
        is_packed ? width : padded_stride<T>(round_up(width, kCacheLine / kSizeOf<T>));
    // A narrow panel is made deep, so that each vector is read in long pieces.
    Index entries = (few ? kBytesForFewVectors : kPanelBytes / 2) / kSizeOf<T>;
    if (is_whole && threads > 1) entries = kEntriesMadeTogether;
    const Index runs = floor_power_of_two(larger(1, entries / (kPanelDepth * stride)));
    // Short vectors may give a panel too little work to share.
    const Index panel_cost = smaller(in.rows, kMiB) * vector_cost<T>(smaller(in.cols, kMiB), width);
    const bool is_light = panel_cost < 4 * kMiB && outputs >= 4 * threads * width;
    const Index strip_cost = few ? width * per_output : (is_light ? panel_cost : kSlowItemCost);
    return {width, stride, smaller(in.cols, runs * kPanelDepth), strip_cost};
}

template <class T>
void multiply_by_panels(const DenseKind& kind, const PanelPlan& plan, const Source& in,
                        const Target& out, const Product& product, bool accumulate) {
    const Index width = plan.width;
    const Index stride = plan.stride;
    const Index depth = plan.depth;
    parallel_for({ceil_div(out.cols, width), plan.strip_cost}, [&](Index begin, Index end) {
        const Scratch<T> spare(2 * depth * stride + kPanelRoom<T>);
        for (Index first = begin * width; first < smaller(end * width, out.cols); first += width) {
            const Target strip = out.col_range(first, smaller(first + width, out.cols));
            for_each_step(in.cols, depth, [&](Index start, Index stop) {
                Rows<const T> panel{spare.data(), stride};
                if (product.adjoint) {
                    const Block block{start, stop - start, product.first_column + first,
                                      strip.cols};
                    const auto made =
                        kind.columns(block, Rows<T>{spare.data() + depth * stride, depth});
                    copy(matrix_of(made, block.columns, block.rows).transposed(),
                         matrix_of<T>({spare.data(), stride}, block.rows, block.columns));
                } else {
                    panel = kind.columns(
                        {first, strip.cols, product.first_column + start, stop - start},
                        Rows<T>{spare.data(), stride});
                }
                apply_panel<T>(in.col_range(start, stop), panel, strip,
                               product.inspected_if(stop == in.cols), accumulate || start > 0);
            });
        }
    });
}

// Threads that share a panel wait for it, and read it from the cache of the one that made it. If it
// is cheap, they do better to part a moderate batch, and each make their own.
template <class T>
void dense_product(const DenseKind& kind, const Source& in, const Target& out,
                   const Product& product, bool accumulate) {
    const PanelPlan plan = plan_panels<T>(kind, in, out, product.adjoint);
    const Index threads = threads_at_hand();
    const Index height = round_up(ceil_div(in.rows, threads), kernels::kTallTileRows);
    const bool shares_panels =
        ceil_div(out.cols, plan.width) < threads || plan.strip_cost >= kSlowItemCost;
    const bool is_moderate = height >= (product.adjoint ? 64 : 16) && height <= 1024;
    const bool has_short_columns = out.is_column_major() && out.cols > in.cols;
    if (threads == 1 || !shares_panels || !is_moderate || has_short_columns ||
        kind.remakes_entries())
        return multiply_by_panels<T>(kind, plan, in, out, product, accumulate);
    const Workload parts{ceil_div(in.rows, height), height * vector_cost<T>(in.cols, out.cols)};
    parallel_for(parts, [&](Index begin, Index end) {
        const Index last = smaller(end * height, in.rows);
        multiply_by_panels<T>(kind, plan, in.row_range(begin * height, last),
                              out.row_range(begin * height, last), product, accumulate);
    });
}

// The tiles of `apply_panel` walk down a panel, which is slow if it is not in cache, and need
// floats widened first. On a few vectors, either outweighs the arithmetic.
template <class T>
bool is_quicker_streamed(const DenseKind& kind, Index vectors) {
    const Index kept = kind.is_kept() ? kind.k() * kind.d() : 0;
    const bool is_far = kept >= kMiB && kind.k() >= 64;
    const Index most = kept >= 4 * kMiB && kind.k() >= 256 ? 23 : 16;
    if (!kind.has_float_entries() || vectors > most) return false;
    return is_far || (std::is_same_v<T, double> && kind.k() > 8);
}

// The sums and their order are those of `dense_product`.
template <class T>
void streamed_product(const DenseKind& kind, const Source& in, const Target& out,
                      const Product& product, bool accumulate) {
    const auto extend = kernels::active<kernels::FloatPanel<T>>().extend;
    // A kept map streams better in longer pieces.
    const Index widest = (kind.is_kept() ? 4 : 1) * kWidestStrip;
    const PanelPlan plan = plan_panels<float>(kind, in, out, false, widest);
    const Index stride = padded_stride<T>(round_up(plan.width, kernels::kFloatPanelUnit));
    const Index size = in.rows * stride;
    const Index in_stride = padded_stride<T>(kPanelDepth);
    parallel_for({ceil_div(out.cols, plan.width), plan.strip_cost}, [&](Index begin, Index end) {
        const Scratch<float> spare(
            kind.is_kept() ? 0 : plan.depth * plan.stride + kernels::kFloatPanelUnit);
        const Scratch<T> converted(in.rows * in_stride);
        const Scratch<T> room(2 * size);
        T* sums = room.data();
        T* totals = sums + size;
        for (Index first = begin * plan.width; first < end * plan.width; first += plan.width) {
            const Target strip = out.col_range(first, smaller(first + plan.width, out.cols));
            const Target results = matrix_of<T>({totals, stride}, strip.rows, strip.cols);
            std::fill_n(totals, size, T{0});
            if (accumulate) copy(strip, results);
            for_each_step(in.cols, plan.depth, [&](Index start, Index stop) {
                const Block block{first, strip.cols, product.first_column + start, stop - start};
                auto panel = kind.columns(block, Rows<float>{spare.data(), plan.stride});
                for (Index i = start; i < stop; i += kPanelDepth) {
                    const Source run = in.col_range(i, smaller(i + kPanelDepth, stop));
                    std::fill_n(sums, size, T{0});
                    extend(readable_rows<T>(run, {converted.data(), in_stride}), panel,
                           {sums, stride}, {run.rows, run.cols, strip.cols});
                    std::transform(sums, sums + size, totals, totals, std::plus<>());
                    panel.data += run.cols * panel.stride;
                }
            });
            product.inspect(results);
            copy(results, strip);
        }
    });
}

// Transposing each panel would outweigh the arithmetic on a few vectors. So they change places with
// the map: its columns pass through a panel of the vectors. The sums and their order are the same.
template <class T>
void adjoint_of_few(const DenseKind& kind, const Source& in, const Target& out,
                    const Product& product) {
    const Scratch<T> weights(in.rows * in.cols + kPanelRoom<T>);
    copy(in.transposed(), matrix_of<T>({weights.data(), in.rows}, in.cols, in.rows));
    const Index depth = smaller(in.cols, 4 * kPanelDepth);
    const Index stride = depth == in.cols && depth % 256 != 0 ? depth : padded_stride<T>(depth);
    const Index height = round_up(ceil_div(kBytesForFewVectors, depth * kSizeOf<T>), 32);
    const Workload work{ceil_div(out.cols, height), height * in.cols * (2 + in.rows / 8), 0, false};
    parallel_for(work, [&](Index begin, Index end) {
        const Scratch<T> spare(height * stride);
        for (Index first = begin * height; first < end * height; first += height) {
            const Target strip = out.col_range(first, smaller(first + height, out.cols));
            for_each_step(in.cols, depth, [&](Index start, Index stop) {
                const Block block{start, stop - start, product.first_column + first, strip.cols};
                const auto made = kind.columns(block, Rows<T>{spare.data(), stride});
                apply_panel<T>(matrix_of(made, block.columns, block.rows),
                               {weights.data() + start * in.rows, in.rows}, strip.transposed(),
                               product.inspected_if(stop == in.cols), start > 0);
            });
        }
    });
}

// Longer columns stream badly side by side, though doubles gain more from not being widened first.
template <class T>
bool suits_streamed_adjoint(const DenseKind& kind, Index vectors, Index outputs) {
    return kind.has_float_entries() && outputs >= kernels::kLeastTransposedOutputs &&
           vectors <= smaller(kernels::kMostTransposedVectors, 1 + kind.k() / 3) &&
           kind.k() <= (std::is_same_v<T, float> ? 1024 : 4096);
}

// As `adjoint_of_few`, but the floats are transposed in registers as they are read.
template <class T>
void streamed_adjoint(const DenseKind& kind, const Source& in, const Target& out,
                      const Product& product) {
    constexpr Index unit = kernels::kLeastTransposedOutputs;
    const auto apply = kernels::active<kernels::FloatPanel<T>>().apply_transposed;
    const Index k = in.cols;
    const Scratch<T> converted(in.rows * k);
    const Rows<const T> vectors = readable_rows<T>(in, {converted.data(), k});
    // Columns of a round length would crowd the cache.
    const Index made = kind.is_kept() ? 0 : (k % 512 == 0 ? padded_stride<float>(k) : k);
    const Index step =
        larger(1, kBytesForFewVectors / (unit * (made * kSizeOf<float> + in.rows * kSizeOf<T>)));
    // The last unit takes the odd columns too.
    const Index units = out.cols / unit;
    const Index widest = smaller((step + 1) * unit, out.cols);
    const Index cost =
        made * DenseKind::kEntryCost + (k * (3 + in.rows) / 8 + in.rows) * kSizeOf<T>;
    const Workload work{units, unit * cost, widest * made * kSizeOf<float>, false};
    parallel_for(work, [&](Index begin, Index end) {
        const Scratch<float> spare(widest * made + kernels::kFloatPanelUnit);
        const Scratch<T> sums(in.rows * padded_stride<T>(widest));
        const Rows<T> to{sums.data(), padded_stride<T>(widest)};
        for (Index first = begin; first < end; first += step) {
            const Index last = smaller(first + step, end);
            const Target strip =
                out.col_range(first * unit, last == units ? out.cols : last * unit);
            const Block block{0, k, product.first_column + first * unit, strip.cols};
            apply(vectors, kind.columns(block, Rows<float>{spare.data(), made}), to,
                  {in.rows, k, strip.cols});
            const Source results = matrix_of(to, strip.rows, strip.cols);
            product.inspect(results);
            copy(results, strip);
        }
    });
}

// Only a forward product can `accumulate`.
void multiply_by_columns(const DenseKind& kind, const Source& in, const Target& out,
                         const Product& product, bool accumulate) {
    const Index k = kind.k();
    const bool swaps = product.adjoint && in.rows <= smaller(32, k / 8) && in.rows * k <= kMiB;
    with_precision(out.dtype, [&](auto real) {
        using T = decltype(real);
        if (!product.adjoint && is_quicker_streamed<T>(kind, in.rows))
            return streamed_product<T>(kind, in, out, product, accumulate);
        if (product.adjoint && suits_streamed_adjoint<T>(kind, in.rows, out.cols))
            return streamed_adjoint<T>(kind, in, out, product);
        if (swaps) return adjoint_of_few<T>(kind, in, out, product);
        dense_product<T>(kind, in, out, product, accumulate);
    });
}

// Takes from `head` those of the product's columns that it has.
void multiply_with_head(const DenseKind& kind, const DenseKind& head, const Source& in,
                        const Target& out, const Product& product) {
    const bool adjoint = product.adjoint;
    const Index columns = adjoint ? out.cols : in.cols;
    const Index kept = std::clamp<Index>(head.d() - product.first_column, 0, columns);
    const auto take = [&](const DenseKind& source, Index begin, Index end) {
        if (begin == end) return;
        Product part = product.inspected_if(adjoint || end == columns);
        part.first_column += begin;
        multiply_by_columns(source, adjoint ? in : in.col_range(begin, end),
                            adjoint ? out.col_range(begin, end) : out, part, !adjoint && begin > 0);
    };
    take(head, 0, kept);
    take(kind, kept, columns);
}

}  // namespace

DenseKind::DenseKind(MapFamily id, Index k, Index d, std::uint64_t seed) : MapKind(id, k, d, seed) {
    require(k <= kMaxRows && d <= (Index{1} << 62) / k, "k=", k, " and d=", d,
            " are too large for a dense map, which takes k up to ", kMaxRows,
            " and k * d up to 2**62. Use a SparseSign map.");
}

void DenseKind::multiply(const Source& in, const Target& out, const Product& product) const {
    const DenseKind* head = head_for(product.adjoint ? out.cols : in.cols);
    if (head != nullptr) head->prepare();
    multiply_dense(in, out, product, {entry_cost(), remakes_entries()}, [&](const auto&... all) {
        head != nullptr ? multiply_with_head(*this, *head, all...) : multiply_whole(all...);
    });
}

void DenseKind::multiply(const SparseSource& in, const Target& out, const Product& product) const {
    product.adjoint ? multiply_as_dense(in, out, product) : pick_columns(in, out, product);
}

void DenseKind::multiply_whole(const Source& in, const Target& out, const Product& product) const {
    multiply_by_columns(*this, in, out, product, false);
}

void DenseKind::entries(const Target& out, Index first_column) const {
    with_precision(out.dtype, [&](auto real) {
        using T = decltype(real);
        for_each_output_block<T>(
            out.transposed(), {}, k() * kEntryCost, false,
            [&](Index column, Rows<T> to, Index count) {
                const auto made = columns({0, k(), first_column + column, count}, to);
                if (made.data != to.data)
                    copy(matrix_of(made, count, k()), matrix_of(to, count, k()));
            });
    });
}

}  // namespace jlfast

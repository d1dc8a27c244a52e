#include "maps/sign_products.hpp"

#include <algorithm>

#include "kernels/dispatch.hpp"
#include "kernels/packed_signs.hpp"
#include "maps/row_blocks.hpp"
#include "maps/sign_columns.hpp"
#include "runtime/processor.hpp"

namespace jlfast {
namespace {

constexpr Index kWordsPerPass = Index{1} << 19;
// The results of a few vectors stay in the L2 cache.
constexpr Index kWidestStrip = 4096;

template <class T>
using Kernel = typename kernels::PackedSigns<T>::Apply;

Index columns_per_pass(const SignMatrix& signs) {
    return floor_power_of_two(std::clamp<Index>(kWordsPerPass / signs.k(), 4, 1024)) *
           signs.per_word();
}

// Null where panels are quicker. The bits do not depend on `vectors`.
template <class T>
Kernel<T> packed_kernel(const SignMatrix& signs, Index vectors) {
    const auto& table = kernels::active<kernels::PackedSigns<T>>();
    // Zen 1 permutes so slowly that two vectors are already quicker side by side.
    const bool joins = is_zen_1() && vectors % table.together != 1;
    if (suits_lookup<T>(signs))
        return (joins ? table.never_apart : table.by_lookup)[signs.bits() - 1];
    const bool are_few = vectors <= table.most_direct;
    return are_few && columns_per_pass(signs) >= kernels::kPanelDepth
               ? table.direct[signs.bits() - 1]
               : nullptr;
}

// The outputs from `first_row` on.
template <class T>
void multiply_strip(const SignMatrix& signs, Kernel<T> kernel, const Source& in, const Target& out,
                    Index first_row, const Product& product, bool accumulate) {
    const auto& table = kernels::active<kernels::PackedSigns<T>>();
    const Index together = table.together;
    const Index per_pass = columns_per_pass(signs);
    const Scratch<SignMatrix::Word> spare(
        signs.is_kept() ? 0 : (per_pass / signs.per_word() + 1) * out.cols);
    // Parting vectors that fit in one register would leave each thread as much to do.
    const bool keeps_together =
        table.shares_lanes && in.rows > table.most_apart && 2 * in.rows <= together;
    // Only a lookup gets more than `most_direct` vectors.
    const bool in_columns = in.is_column_major() &&
                            table.suits_columns(signs.bits(), in.rows, threads_at_hand(), out.cols);
    const auto scale = static_cast<T>(signs.scale());
    for_each_step(in.cols, per_pass, [&](Index start, Index stop) {
        const DenseKind::Block block{first_row, out.cols, product.first_column + start,
                                     stop - start};
        const kernels::SignWords words{signs.words(block, spare.data()), signs.bits()};
        const Index cost = (block.columns + out.cols + block.columns * out.cols / 64) * kSizeOf<T>;
        const bool adds = accumulate || start > 0;
        const Index skipped = block.first_column % signs.per_word();
        const Source pass = in.col_range(start, stop);
        const Product own = product.inspected_if(stop == in.cols);
        const auto on_columns = [&](Index first, Rows<T> y, Index count) {
            apply_signs_to_columns(pass.row_range(first, first + count), words, skipped, scale, y,
                                   out.cols, adds);
        };
        const auto on_rows = [&](Rows<const T> x, Rows<T> y, Index count) {
            kernel(x, words, skipped, scale, y, {count, block.columns, out.cols}, adds);
        };
        VectorWork work{block.columns, out.cols, 0, 0, cost, 0, adds};
        work.together = in_columns ? 8 * table.side_by_side : together;
        work.keeps_together = keeps_together || out.cols < signs.k();
        in_columns ? for_each_output_block<T>(out, own, work, on_columns)
                   : for_each_row_block<T>(pass, out, own, work, on_rows);
    });
}

// Threads take strips of the outputs where parting the vectors would leave lanes empty, or where
// the results far outweigh the input that each thread then reads.
template <class T>
bool suits_strips(const SignMatrix& signs, const Source& in, Index outputs) {
    const auto& table = kernels::active<kernels::PackedSigns<T>>();
    if (outputs >= larger(4 * in.cols, kWidestStrip / 2) && in.rows <= 64) return true;
    // Where each vector has registers of its own, only a map beyond the L2 cache gains.
    const bool gains = table.shares_lanes || in.cols / signs.per_word() * outputs >= kWordsPerPass;
    return gains && in.rows <= table.together && outputs >= 128;
}

// Transposing the results would take longer than so few sums.
template <class T>
bool suits_short_columns(const SignMatrix& signs, const Source& in, const Target& out) {
    const auto& table = kernels::active<kernels::PackedSigns<T>>();
    return out.is_column_major() && out.transposed().has_rows_of<T>() && signs.is_kept() &&
           in.cols == signs.d() && suits_lookup<T>(signs) &&
           table.suits_into_columns(in.cols * signs.bits(), in.rows);
}

template <class T>
void multiply_into_columns(const SignMatrix& signs, Index first_row, const Source& in,
                           const Target& out, const Product& product) {
    const auto kernel = kernels::active<kernels::PackedSigns<T>>().into_columns[signs.bits() - 1];
    const Index height = smaller(in.rows, 4 * kKiB / kSizeOf<T>);
    const Index bands = ceil_div(in.rows, height);
    const Index per_output = height * kSizeOf<T> * (16 + in.cols * signs.bits()) / 16;
    const bool is_shared =
        bands == 1 && is_worth_sharing(static_cast<double>(per_output * out.cols));
    // Each block fills its own tables, which takes about as long as 32 outputs do.
    const Index strips = round_up(ceil_div(out.cols, 512), is_shared ? threads_at_hand() : 1);
    const Index width = ceil_div(out.cols, strips);
    const Index cost = width * per_output;
    const Rows<const SignMatrix::Word> words = signs.kept();
    parallel_for({bands * ceil_div(out.cols, width), cost, 0, false}, [&](Index begin, Index end) {
        const Scratch<T> spare(in.cols * height);
        for (Index block = begin; block < end; ++block) {
            const Index first = block / bands * width;
            const Source x = in.panel(block % bands, height).transposed();
            const Target y =
                out.panel(block % bands, height).transposed().panel(block / bands, width);
            kernel(readable_rows<T>(x, {spare.data(), height}),
                   {words.data + first_row + first, words.stride}, static_cast<T>(signs.scale()),
                   y.as_rows<T>(), {x.cols, x.rows, y.rows});
            product.inspect(y);
        }
    });
}

}  // namespace

template <class T>
bool suits_lookup(const SignMatrix& signs) {
    const auto& table = kernels::active<kernels::PackedSigns<T>>();
    return signs.k() > table.too_few_outputs(signs.bits(), signs.d());
}

// Each strip converts the input and makes the words for itself, so that nothing passes between
// caches.
template <class T>
bool multiply_packed(const SignMatrix& signs, Index first_row, const Source& in, const Target& out,
                     const Product& product) {
    if (suits_short_columns<T>(signs, in, out)) {
        multiply_into_columns<T>(signs, first_row, in, out, product);
        return true;
    }
    const Kernel<T> kernel = packed_kernel<T>(signs, in.rows);
    if (kernel == nullptr) return false;
    const Index k = out.cols;
    if (!suits_strips<T>(signs, in, k)) {
        multiply_strip<T>(signs, kernel, in, out, first_row, product, false);
        return true;
    }
    const Index strips = round_up(ceil_div(k, kWidestStrip), threads_at_hand());
    const Index width = larger(64, round_up(ceil_div(k, strips), 8));
    signs.prepare();
    for_each_step(in.cols, 16 * columns_per_pass(signs), [&](Index start, Index stop) {
        const Index lookups = (stop - start) * signs.bits() * (4 + in.rows) / 12;
        const Index cost = width * (lookups + in.rows * kSizeOf<T>);
        Product part = product.inspected_if(stop == in.cols);
        part.first_column += start;
        parallel_for({ceil_div(k, width), cost, 0, false}, [&](Index from, Index to) {
            for (Index first = from * width; first < to * width; first += width) {
                multiply_strip<T>(signs, kernel, in.col_range(start, stop),
                                  out.col_range(first, smaller(first + width, k)),
                                  first_row + first, part, start > 0);
            }
        });
    });
    return true;
}

template bool suits_lookup<float>(const SignMatrix&);
template bool suits_lookup<double>(const SignMatrix&);
template bool multiply_packed<float>(const SignMatrix&, Index, const Source&, const Target&,
                                     const Product&);
template bool multiply_packed<double>(const SignMatrix&, Index, const Source&, const Target&,
                                      const Product&);

}  // namespace jlfast

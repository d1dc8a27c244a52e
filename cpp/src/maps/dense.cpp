#include "maps/dense.hpp"

#include "kernels/dispatch.hpp"
#include "kernels/panel.hpp"
#include "maps/panels.hpp"
#include "maps/row_blocks.hpp"
#include "runtime/require.hpp"

namespace jlfast {
namespace {

using Block = DenseKind::Block;
using kernels::kPanelDepth;

constexpr Index kMaxRows = Index{1} << 24;
constexpr Index kPanelBytes = 512 * kKiB;
constexpr Index kBytesForFewVectors = 96 * kKiB;
constexpr Index kSparsePanelBytes = 16 * kMiB;
constexpr Index kEntriesPerPass = Index{1} << 19;
// In bytes that could be streamed meanwhile.
constexpr Index kEntryCost = 16;

template <class T>
void copy_columns(const DenseKind& kind, const Block& block, Rows<T> out) {
    const Rows<const T> made = kind.columns(block, out);
    if (made.data == out.data) return;
    copy(matrix_of(made, block.columns, block.rows), matrix_of(out, block.columns, block.rows));
}

// Threads take strips of the outputs and make their own panels, or, when the vectors are many,
// share each panel.
template <class T>
void dense_product(const DenseKind& kind, const Source& in, const Target& out,
                   const Product& product) {
    // Strips spare the threads a wait for each panel, if there are enough to go round.
    const bool few = in.rows < (out.cols >= 64 * num_threads() ? 64 * kSizeOf<T> : 64);
    Index share = smaller(round_up(ceil_div(out.cols, num_threads()), 64), 256);
    if (!product.adjoint && in.rows < 64 && !kind.gains_from_strips(share)) share = out.cols;
    const Index width = smaller(
        out.cols, few && in.cols > kPanelDepth ? share : kPanelBytes / kPanelDepth / kSizeOf<T>);
    constexpr Index line = kCacheLine / kSizeOf<T>;
    // Without gaps, short columns are quicker to read, and whole ones can be made in one go. Long
    // ones of a round length would crowd the cache.
    const bool is_packed = width == out.cols && (width <= 64 || (few && width % 64 != 0));
    const Index stride = is_packed ? width : padded_stride<T>(round_up(width, line));
    // A narrow panel is made deep, so that each vector is read in long pieces.
    const Index bytes = few ? kBytesForFewVectors : kPanelBytes / 2;
    const Index runs = floor_power_of_two(larger(1, bytes / (kPanelDepth * stride * kSizeOf<T>)));
    const Index depth = smaller(in.cols, runs * kPanelDepth);
    const Index cost =
        few ? width * smaller(in.cols, kSlowItemCost) * (4 + in.rows / 8) : kSlowItemCost;
    parallel_for({ceil_div(out.cols, width), cost}, [&](Index begin, Index end) {
        const Scratch<T> spare(2 * depth * stride);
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
                               product.inspected_if(stop == in.cols), start > 0);
            });
        }
    });
}

// Numbers the distinct columns among a stretch of entries, in order of appearance.
class UsedColumns {
public:
    UsedColumns(const IndexSpan& indices, Index begin, Index end)
        : numbers_(end - begin), columns_(end - begin) {
        const int bits = floor_log2(end - begin) + 2;
        const Index mask = (Index{1} << bits) - 1;
        const Scratch<std::int32_t> slots(mask + 1);
        std::fill_n(slots.data(), mask + 1, -1);
        for (Index i = begin; i < end; ++i) {
            const Index column = indices[i];
            auto slot = static_cast<Index>((column * 0x9E3779B97F4A7C15U) >> (64 - bits));
            while (slots[slot] >= 0 && columns_[slots[slot]] != column) slot = (slot + 1) & mask;
            if (slots[slot] < 0) {
                slots[slot] = static_cast<std::int32_t>(count_);
                columns_[count_++] = column;
            }
            numbers_[i - begin] = slots[slot];
        }
    }

    [[nodiscard]] Index count() const { return count_; }
    [[nodiscard]] Index column(Index number) const { return columns_[number]; }
    [[nodiscard]] const std::uint32_t* numbers() const { return numbers_.data(); }

private:
    Scratch<std::uint32_t> numbers_;
    Scratch<Index> columns_;
    Index count_ = 0;
};

// Adds the entries from `begin` to `end`, which lie in the given rows, to the output. Only the
// columns that they use are made, each once.
template <class T>
void add_entries(const DenseKind& kind, const SparseSource& in, Index begin, Index end,
                 Index first_row, const Target& rows, Index first_column) {
    const UsedColumns used(in.indices, begin, end);
    const Scratch<T> converted(end - begin);
    const T* values = readable_rows<T>(in.values.col_range(begin, end), {converted.data(), 0}).data;
    const Index affordable = kSparsePanelBytes / (used.count() * kSizeOf<T>);
    const Index width = smaller(rows.cols, larger(floor_power_of_two(affordable), 1));
    const Scratch<T> panel(used.count() * width + kCacheLine / kSizeOf<T>);
    const auto combine = kernels::active<kernels::Panel<T>>().combine;
    for_each_step(rows.cols, width, [&](Index first, Index last) {
        parallel_for({used.count(), width * kEntryCost}, [&](Index from, Index to) {
            for (Index i = from; i < to; ++i) {
                copy_columns<T>(kind, {first, last - first, first_column + used.column(i), 1},
                                {panel.data() + i * width, width});
            }
        });
        const Index cost = ((end - begin) / rows.rows + 1) * width * kSizeOf<T> / 2;
        for_each_output_block<T>(
            rows.col_range(first, last), {}, cost, true, [&](Index row, Rows<T> out, Index count) {
                for (Index i = 0; i < count; ++i) {
                    const Index from = larger(in.starts[first_row + row + i], begin) - begin;
                    const Index to = smaller(in.starts[first_row + row + i + 1], end) - begin;
                    for (Index at = from; at < to; at += kPanelDepth) {
                        combine(used.numbers() + at, values + at, smaller(kPanelDepth, to - at),
                                {panel.data(), width}, last - first, out.data + i * out.stride);
                    }
                }
            });
    });
}

template <class T>
void sparse_product(const DenseKind& kind, const SparseSource& in, const Target& out,
                    const Product& product) {
    fill_zero(out);
    Index row = 0;
    for_each_step(in.stored(), kEntriesPerPass, [&](Index begin, Index end) {
        begin += in.starts[0];
        end += in.starts[0];
        while (in.starts[row + 1] <= begin) ++row;
        Index last = row;
        while (in.starts[last] < end) ++last;
        add_entries<T>(kind, in, begin, end, row, out.row_range(row, last), product.first_column);
    });
    product.inspect(out);
}

}  // namespace

DenseKind::DenseKind(MapFamily id, Index k, Index d, std::uint64_t seed) : MapKind(id, k, d, seed) {
    require(k <= kMaxRows && d <= (Index{1} << 62) / k, "k=", k, " and d=", d,
            " are too large for a dense map, which takes k up to ", kMaxRows,
            " and k * d up to 2**62. Use a SparseSign map.");
}

void DenseKind::multiply(const Source& in, const Target& out, const Product& product) const {
    with_precision(out.dtype,
                   [&](auto real) { dense_product<decltype(real)>(*this, in, out, product); });
}

void DenseKind::multiply(const SparseSource& in, const Target& out, const Product& product) const {
    if (product.adjoint) return multiply_as_dense(in, out, product);
    const Recompressed csr(in, SparseFormat::Csr);
    with_precision(out.dtype, [&](auto real) {
        sparse_product<decltype(real)>(*this, csr.matrix(), out, product);
    });
}

void DenseKind::entries(const Target& out, Index first_column) const {
    with_precision(out.dtype, [&](auto real) {
        using T = decltype(real);
        for_each_output_block<T>(out.transposed(), {}, k() * kEntryCost, false,
                                 [&](Index column, Rows<T> to, Index count) {
                                     copy_columns<T>(*this, {0, k(), first_column + column, count},
                                                     to);
                                 });
    });
}

}  // namespace jlfast

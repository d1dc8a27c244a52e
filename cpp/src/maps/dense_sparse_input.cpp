// The product of a dense map with sparse rows.
#include <algorithm>

#include "kernels/dispatch.hpp"
#include "kernels/panel.hpp"
#include "maps/dense.hpp"
#include "maps/panels.hpp"
#include "maps/row_blocks.hpp"

namespace jlfast {
namespace {

using kernels::kPanelDepth;

constexpr Index kSparsePanelBytes = 16 * kMiB;
constexpr Index kEntriesPerPass = Index{1} << 19;
// Random numbers come in groups of this many, so a narrower panel would waste most of them.
constexpr Index kLeastWidth = 64;

// Numbers the distinct columns among a stretch of entries, in order of appearance. The stretch is
// cut short where it would use more than `most`.
class UsedColumns {
public:
    UsedColumns(const IndexSpan& indices, Index begin, Index end, Index most)
        : numbers_(end - begin), columns_(smaller(end - begin, most)), begin_(begin) {
        const int bits = floor_log2(smaller(end - begin, most)) + 2;
        const Index mask = (Index{1} << bits) - 1;
        const Scratch<std::int32_t> slots(mask + 1);
        std::fill_n(slots.data(), mask + 1, -1);
        Index i = begin;
        for (; i < end; ++i) {
            const Index column = indices[i];
            auto slot = static_cast<Index>((column * 0x9E3779B97F4A7C15U) >> (64 - bits));
            while (slots[slot] >= 0 && columns_[slots[slot]] != column) slot = (slot + 1) & mask;
            if (slots[slot] < 0) {
                if (count_ == most) break;
                slots[slot] = static_cast<std::int32_t>(count_);
                columns_[count_++] = column;
            }
            numbers_[i - begin] = slots[slot];
        }
        end_ = i;
    }

    [[nodiscard]] Index end() const { return end_; }
    [[nodiscard]] Index count() const { return count_; }
    [[nodiscard]] Index column(Index number) const { return columns_[number]; }
    [[nodiscard]] const std::uint32_t* numbers() const { return numbers_.data(); }

    // Stretches of `most` columns allow a wider panel, but make a column again if it recurs.
    [[nodiscard]] bool gains_from_cutting(Index most) const {
        if (count_ <= most) return false;
        const Index entries = end_ - begin_;
        const Index first_stretch = std::find(numbers(), numbers() + entries, most) - numbers();
        const Index waste = ceil_power_of_two(ceil_div(count_, most));
        return most * entries < count_ * waste * first_stretch;
    }

private:
    Scratch<std::uint32_t> numbers_;
    Scratch<Index> columns_;
    Index begin_;
    Index count_ = 0;
    Index end_;
};

// Adds the entries from `begin` to `end`, which lie in the given rows, to the output. Only the
// columns that they use are made, each once.
template <class T>
void add_entries(const DenseKind& kind, const SparseSource& in, const UsedColumns& used,
                 Index begin, Index end, Index first_row, const Target& rows, Index first_column) {
    const Scratch<T> converted(end - begin);
    const T* values = readable_rows<T>(in.values.col_range(begin, end), {converted.data(), 0}).data;
    const Index affordable = kSparsePanelBytes / (used.count() * kSizeOf<T>);
    const Index width = affordable >= rows.cols ? rows.cols : floor_power_of_two(affordable);
    const Scratch<T> panel(used.count() * width + kPanelRoom<T>);
    const auto combine = kernels::active<kernels::Panel<T>>().combine;
    for_each_step(rows.cols, width, [&](Index first, Index last) {
        parallel_for({used.count(), width * DenseKind::kEntryCost}, [&](Index from, Index to) {
            for (Index i = from; i < to; ++i) {
                kind.copy_columns<T>({first, last - first, first_column + used.column(i), 1},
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
    const Index most = kSparsePanelBytes / (smaller(out.cols, kLeastWidth) * kSizeOf<T>);
    const Index stop = in.starts[0] + in.stored();
    Index begin = in.starts[0];
    Index row = 0;
    const auto add = [&](const UsedColumns& used) {
        while (in.starts[row + 1] <= begin) ++row;
        Index last = row;
        while (in.starts[last + 1] < used.end()) ++last;
        // A row is cut only between its runs, so that its bits do not depend on the others.
        const bool is_cut = used.end() < in.starts[last + 1];
        const Index end = used.end() - (is_cut ? (used.end() - in.starts[last]) % kPanelDepth : 0);
        add_entries<T>(kind, in, used, begin, end, row, out.row_range(row, last + 1),
                       product.first_column);
        begin = end;
    };
    for_each_step(in.stored(), kEntriesPerPass, [&](Index /*from*/, Index to) {
        while (begin < in.starts[0] + to) {
            const UsedColumns all(in.indices, begin, smaller(begin + kEntriesPerPass, stop),
                                  kEntriesPerPass);
            if (!all.gains_from_cutting(most)) {
                add(all);
                continue;
            }
            while (begin + kPanelDepth < all.end()) add({in.indices, begin, all.end(), most});
        }
    });
    product.inspect(out);
}

}  // namespace

void DenseKind::multiply(const SparseSource& in, const Target& out, const Product& product) const {
    if (product.adjoint) return multiply_as_dense(in, out, product);
    with_precision(out.dtype, [&](auto real) {
        using T = decltype(real);
        if (has_float_entries() && is_kept()) {
            const auto panel = columns({0, k(), product.first_column, in.cols}, Rows<float>{});
            return apply_panel<T>(in, panel, out, product);
        }
        sparse_product<T>(*this, Recompressed(in, SparseFormat::Csr).matrix(), out, product);
    });
}

}  // namespace jlfast

// The product of a dense map with sparse rows.
#include <algorithm>

#include "kernels/dispatch.hpp"
#include "kernels/panel.hpp"
#include "maps/dense.hpp"
#include "maps/row_blocks.hpp"

namespace jlfast {
namespace {

using kernels::kPanelDepth;

constexpr Index kSparsePanelBytes = 16 * kMiB;
constexpr Index kEntriesPerPass = Index{1} << 19;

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

void DenseKind::multiply(const SparseSource& in, const Target& out, const Product& product) const {
    if (product.adjoint) return multiply_as_dense(in, out, product);
    const Recompressed csr(in, SparseFormat::Csr);
    with_precision(out.dtype, [&](auto real) {
        sparse_product<decltype(real)>(*this, csr.matrix(), out, product);
    });
}

}  // namespace jlfast

#include "maps/picking.hpp"

#include <algorithm>
#include <array>

#include "maps/row_blocks.hpp"

namespace jlfast {
namespace {

using kernels::kPanelDepth;

constexpr Index kPanelCells = 4 * kMiB;
constexpr Index kEntriesPerPass = Index{1} << 19;
// Random numbers come in groups of this many, so a narrower panel would waste most of them.
constexpr Index kLeastWidth = 64;
constexpr Index kSampledEntries = Index{1} << 17;

// Which of the map's columns the entries of a matrix pick.
struct Picked {
    IndexSpan indices;
    Index first_column;
    int shift;
    Index lines;  // They lie in no more adjacent lines than this.

    [[nodiscard]] Index column(Index entry) const { return first_column + indices[entry]; }
};

Picked picked_by(const SparseSource& csr, Index first_column, int shift) {
    return {csr.indices, first_column, shift, (csr.cols >> shift) + 2};
}

// Numbers the distinct lines that a stretch of entries uses, in order of appearance. The stretch is
// cut short where it would use more than `most`.
class UsedLines {
public:
    UsedLines(Picked picked, Index begin, Index end, Index most)
        : picks_(end - begin),
          lines_(smaller(end - begin, most)),
          shift_(picked.shift),
          begin_(begin) {
        const Index roomy = 4 * floor_power_of_two(smaller(end - begin, most));
        const Index size = smaller(roomy, ceil_power_of_two(smaller(picked.lines, roomy)));
        // With a slot for each line, there is no need to hash, nor to compare.
        const bool is_direct = size >= picked.lines;
        const int drop = 64 - floor_log2(size);
        const auto slot_of = [=](Index line) {
            return is_direct ? line & (size - 1)
                             : static_cast<Index>((line * 0x9E3779B97F4A7C15U) >> drop);
        };
        const Scratch<std::int32_t> slots(size);
        std::fill_n(slots.data(), size, -1);
        Index count = 0;
        Index i = begin;
        for (; i < end; ++i) {
            __builtin_prefetch(&slots[slot_of(picked.column(smaller(i + 16, end - 1)) >> shift_)]);
            const Index column = picked.column(i);
            const Index line = column >> shift_;
            Index slot = slot_of(line);
            while (!is_direct && slots[slot] >= 0 && lines_[slots[slot]] != line)
                slot = (slot + 1) & (size - 1);
            if (slots[slot] < 0) {
                if (count == most) break;
                slots[slot] = static_cast<std::int32_t>(count);
                lines_[count++] = line;
            }
            picks_[i - begin] = static_cast<std::uint32_t>(column + (slots[slot] - line) * width());
        }
        count_ = count;
        end_ = i;
    }

    [[nodiscard]] Index end() const { return end_; }
    [[nodiscard]] Index count() const { return count_; }
    [[nodiscard]] Index line(Index number) const { return lines_[number]; }
    // For each entry, its column in a panel of these lines.
    [[nodiscard]] const std::uint32_t* picks() const { return picks_.data(); }

    // Stretches of `most` lines allow a wider panel, but make a line again if it recurs.
    [[nodiscard]] bool gains_from_cutting(Index most) const {
        if (count_ <= most) return false;
        const Index entries = end_ - begin_;
        const auto is_beyond = [&](Index pick) { return pick >> shift_ == most; };
        const Index first_stretch = std::find_if(picks(), picks() + entries, is_beyond) - picks();
        const Index waste = ceil_power_of_two(ceil_div(count_, most));
        return most * entries < count_ * waste * first_stretch;
    }

private:
    [[nodiscard]] Index width() const { return Index{1} << shift_; }

    Scratch<std::uint32_t> picks_;
    Scratch<Index> lines_;
    int shift_;
    Index begin_;
    Index count_;
    Index end_;
};

// Adds the entries from `begin` to `end`, which lie in the given rows, to the output.
template <class T, class Cell>
void add_entries(const SparseSource& in, const LineMaker<Cell>& lines, Combine<T, Cell> combine,
                 const UsedLines& used, Index begin, Index end, Index first_row,
                 const Target& rows) {
    const Scratch<T> converted(end - begin);
    const T* values = readable_rows<T>(in.values.col_range(begin, end), {converted.data(), 0}).data;
    const Index affordable = kPanelCells / used.count();
    const Index width = affordable >= rows.cols ? rows.cols : floor_power_of_two(affordable);
    const Scratch<Cell> panel(used.count() * width + kernels::kPanelRoom<Cell>);
    for_each_step(rows.cols, width, [&](Index first, Index last) {
        parallel_for({used.count(), width * lines.cell_cost}, [&](Index from, Index to) {
            for (Index i = from; i < to; ++i)
                lines.make(used.line(i), first, last - first, panel.data() + i * width);
        });
        const Index cost = ((end - begin) / rows.rows + 1) * width * kSizeOf<T> / 2;
        for_each_output_block<T>(
            rows.col_range(first, last), {}, cost, true, [&](Index row, Rows<T> out, Index count) {
                for (Index i = 0; i < count; ++i) {
                    const Index from = larger(in.starts[first_row + row + i], begin) - begin;
                    const Index to = smaller(in.starts[first_row + row + i + 1], end) - begin;
                    for (Index at = from; at < to; at += kPanelDepth) {
                        combine(used.picks() + at, values + at, smaller(kPanelDepth, to - at),
                                {panel.data(), width}, last - first, out.data + i * out.stride);
                    }
                }
            });
    });
}

}  // namespace

bool repeats_scattered_columns(const SparseSource& csr, Index first_column, int shift,
                               double most_per_line) {
    const Index begin = csr.starts[0];
    const Index end = begin + smaller(csr.stored(), kSampledEntries);
    const Index most = (end - begin) / kLeastUses;
    if (most < 2) return false;
    const UsedLines columns(picked_by(csr, first_column, 0), begin, end, most);
    if (columns.end() < end) return false;
    const UsedLines lines(picked_by(csr, first_column, shift), begin, end, most);
    return static_cast<double>(columns.count()) <=
           most_per_line * static_cast<double>(lines.count());
}

template <class T, class Cell>
void pick_from_kept(const SparseSource& in, Rows<const Cell> lines, Index first_column,
                    Combine<T, Cell> combine, const Target& out, const Product& product) {
    const Recompressed recompressed(in, SparseFormat::Csr);
    const SparseSource& csr = recompressed.matrix();
    const Index cost = (csr.stored() / csr.rows + 2) * (8 + out.cols * kSizeOf<T> / 4);
    for_each_output_block<T>(out, product, cost, false, [&](Index first, Rows<T> y, Index count) {
        ValueReader<T> values(csr.values);
        std::array<std::uint32_t, kPanelDepth> picks;
        std::array<T, kPanelDepth> weights;
        for (Index row = first; row < first + count; ++row, y.data += y.stride) {
            std::fill_n(y.data, out.cols, T{0});
            for (Index at = csr.starts[row], end = csr.starts[row + 1]; at < end;) {
                const Index terms = smaller(kPanelDepth, end - at);
                for (Index i = 0; i < terms; ++i, ++at) {
                    picks[i] = static_cast<std::uint32_t>(first_column + csr.indices[at]);
                    weights[i] = values[at];
                }
                combine(picks.data(), weights.data(), terms, lines, out.cols, y.data);
            }
        }
    });
}

template <class T, class Cell>
void pick_from_made(const SparseSource& in, const LineMaker<Cell>& lines, Combine<T, Cell> combine,
                    const Target& out, const Product& product) {
    const Recompressed recompressed(in, SparseFormat::Csr);
    const SparseSource& csr = recompressed.matrix();
    const Picked picked = picked_by(csr, product.first_column, lines.shift);
    fill_zero(out);
    const Index most = kPanelCells / smaller(out.cols, kLeastWidth);
    const Index stop = csr.starts[0] + csr.stored();
    Index begin = csr.starts[0];
    Index row = 0;
    const auto add = [&](const UsedLines& used) {
        while (csr.starts[row + 1] <= begin) ++row;
        Index last = row;
        while (csr.starts[last + 1] < used.end()) ++last;
        // A row is cut only between its runs, so that its bits do not depend on the others.
        const bool is_cut = used.end() < csr.starts[last + 1];
        const Index end = used.end() - (is_cut ? (used.end() - csr.starts[last]) % kPanelDepth : 0);
        add_entries(csr, lines, combine, used, begin, end, row, out.row_range(row, last + 1));
        begin = end;
    };
    for_each_step(csr.stored(), kEntriesPerPass, [&](Index /*from*/, Index to) {
        while (begin < csr.starts[0] + to) {
            const UsedLines all(picked, begin, smaller(begin + kEntriesPerPass, stop),
                                kEntriesPerPass);
            if (!all.gains_from_cutting(most)) {
                add(all);
                continue;
            }
            while (begin + kPanelDepth < all.end()) add({picked, begin, all.end(), most});
        }
    });
    product.inspect(out);
}

#define JLFAST_PICK(T, Cell)                                                                     \
    template void pick_from_kept(const SparseSource&, Rows<const Cell>, Index, Combine<T, Cell>, \
                                 const Target&, const Product&);                                 \
    template void pick_from_made(const SparseSource&, const LineMaker<Cell>&, Combine<T, Cell>,  \
                                 const Target&, const Product&);
JLFAST_PICK(float, float)
JLFAST_PICK(double, float)
JLFAST_PICK(float, std::uint32_t)
JLFAST_PICK(double, std::uint32_t)
JLFAST_PICK(double, double)

}  // namespace jlfast

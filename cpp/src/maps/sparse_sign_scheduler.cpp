#include "maps/sparse_sign_scheduler.hpp"

#include <algorithm>
#include <cstring>
#include <utility>

#include "jlfast/runtime.hpp"
#include "maps/sparse_sign.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

using kernels::Code;
using kernels::kGroupRows;
using kernels::kSlotScale;
using Word = Scheduler::Word;
using Blocks = SparseSignKind::Blocks;

// Rows are grouped within this many blocks, whose codes and counts stay in cache meanwhile.
constexpr Index kBlocksTogether = 8;
constexpr Index kStretchBytes = 4 * kMiB;

// Of 512 columns, a table fills the L1 cache, or with AVX-512 of 256. Longer tiles are for a few
// terms in each sum. A kept schedule outlives the choice of instruction set.
Index tile_for(const SparseSignKind& kind) {
    const Index block = ceil_div(kind.k(), kind.nnz());
    if (block <= 16 && best_isa() == Isa::Avx512) return 256;
    return std::clamp<Index>(ceil_power_of_two(8 * block), 512, 4096);
}

// Writes the rows that have terms to `order`, fullest first, and returns how many they are.
Index order_by_count(const std::uint32_t* counts, Index rows, Word* order) {
    const Index most = *std::max_element(counts, counts + rows);
    const Scratch<std::uint32_t> places(most + 1);
    std::fill_n(places.data(), most + 1, 0U);
    for (Index row = 0; row < rows; ++row) ++places[counts[row]];
    std::uint32_t fuller = 0;
    for (Index count = most; count >= 0; --count) fuller += std::exchange(places[count], fuller);
    const Index used = places[0];
    for (Index row = 0; row < rows; ++row) order[places[counts[row]]++] = row;
    return used;
}

// Rows with about as many terms form a group, so that few steps are idle. Returns the groups' end.
Word* write_groups(const SparseSignKind& kind, Index first_column, Index columns, Blocks blocks,
                   Word idle, Word* out) {
    const Scratch<Code> codes(blocks.count() * columns);
    kind.adjacent_codes(first_column, columns, blocks, {codes.data(), columns});
    const Index first_row = kind.block_start(blocks.first);
    const Index rows = kind.block_start(blocks.end) - first_row;
    // The blocks take turns, so that no update waits for the one before.
    const auto for_each_entry = [&, all = codes.data()](auto f) {
        const auto take = [=](auto count) {
            for (Index j = 0; j < columns; ++j) {
                for (Index t = 0; t < count; ++t) {
                    const Code code = all[t * columns + j];
                    f((code >> 1) - first_row, 2 * j + (code & 1));
                }
            }
        };
        blocks.count() == kBlocksTogether ? take(std::integral_constant<Index, kBlocksTogether>{})
                                          : take(blocks.count());
    };
    const Scratch<std::uint32_t> room(rows);
    std::uint32_t* counts = room.data();
    std::fill_n(counts, rows, 0U);
    for_each_entry([=](Index row, Index /*slot*/) { ++counts[row]; });
    const Scratch<Word> order(rows);
    const Index used = order_by_count(counts, rows, order.data());

    // A row's count gives way to the place of its next term.
    std::uint32_t* places = counts;
    Word* group = out;
    for (Index first = 0; first < used; first += kGroupRows) {
        const Index steps = counts[order[first]];
        const Index members = smaller(kGroupRows, used - first);
        const Index full_steps = members < kGroupRows ? 0 : counts[order[first + members - 1]];
        *group++ = steps;
        std::fill_n(group, kGroupRows, kind.k());
        Word* slots = group + kGroupRows;
        for (Index r = 0; r < members; ++r) {
            group[r] = first_row + order[first + r];
            places[order[first + r]] = slots + r - out;
        }
        group = slots + steps * kGroupRows;
        std::fill(slots + full_steps * kGroupRows, group, idle);
    }
    for_each_entry([=](Index row, Index slot) {
        out[places[row]] = slot * kSlotScale;
        places[row] += kGroupRows;
    });
    return group;
}

}  // namespace

Scheduler::Scheduler(const SparseSignKind& kind) : kind_(kind), tile_(tile_for(kind)) {}

// A group's rows idle for no longer than the next group is shorter. So those of one part of the
// blocks idle for no more steps, all together, than the tile has columns.
Index Scheduler::most_words_per_tile() const {
    const Index parts = ceil_div(kind_.nnz(), kBlocksTogether);
    const Index columns = smaller(tile_, kind_.d());
    const Index groups = smaller(kind_.k(), columns * kind_.nnz()) / kGroupRows + parts;
    return columns * (kind_.nnz() + parts * (kGroupRows - 1)) + groups * (1 + kGroupRows) + 1;
}

Word* Scheduler::write_tile(Index first_column, Index columns, Word* out) const {
    for (Index t = 0; t < kind_.nnz(); t += kBlocksTogether) {
        const Blocks part{t, smaller(t + kBlocksTogether, kind_.nnz())};
        out = write_groups(kind_, first_column, columns, part, idle_slot() * kSlotScale, out);
    }
    *out = 0;
    return out + 1;
}

void Scheduler::for_each_stretch(Index first_column, Index columns,
                                 Callback<const Stretch&> f) const {
    const Index stride = most_words_per_tile();
    const Index together =
        std::clamp<Index>(kStretchBytes / (stride * kSizeOf<Word>), 1, ceil_div(columns, tile_));
    const Scratch<Word> words(together * stride);
    const Scratch<Index> sizes(together);
    for_each_step(columns, together * tile_, [&](Index begin, Index end) {
        const Index tiles = ceil_div(end - begin, tile_);
        parallel_for({tiles, 40 * tile_ * kind_.nnz(), 0, false}, [&](Index first, Index last) {
            for (Index i = first; i < last; ++i) {
                const Index j = begin + i * tile_;
                Word* own = words.data() + i * stride;
                sizes[i] = write_tile(first_column + j, smaller(tile_, end - j), own) - own;
            }
        });
        Index size = 0;
        for (Index i = 0; i < tiles; size += sizes[i++])
            std::memmove(words.data() + size, words.data() + i * stride, sizes[i] * sizeof(Word));
        f({words.data(), size, begin, end});
    });
}

std::vector<Word> Scheduler::of_first(Index columns) const {
    std::vector<Word> words;
    for_each_stretch(0, columns, [&](const Stretch& stretch) {
        // Stretches differ little in size.
        if (words.empty()) words.reserve(stretch.size * columns / stretch.end * 33 / 32);
        words.insert(words.end(), stretch.words, stretch.words + stretch.size);
    });
    return words;
}

}  // namespace jlfast

#include "kernels/bit_squares.hpp"

#include "kernels/stages.hpp"

namespace jlfast::kernels {
namespace {

using Word = std::uint32_t;

template <int bits>
constexpr int kVectors = kBitSquare / bits / kLanes<Word>;

// Each step exchanges one bit of a word's number with the same bit of an entry's place within it.
template <int bits, unsigned distance = 1>
JLFAST_INLINE void exchange_entries(Vec<Word>* square) {
    constexpr unsigned shift = distance * bits;
    constexpr Word low_places = ~Word{0} / ((Word{1} << shift) + 1);
    Vec<Word> next[kVectors<bits>];
    JLFAST_UNROLL
    for (int v = 0; v < kVectors<bits>; ++v) {
        const Vec<Word> is_high = from_lanes<Word>(
            [v](int lane) { return ((v * kLanes<Word> + lane) & distance) != 0 ? ~Word{0} : 0; });
        const Vec<Word> other =
            partners<distance % kLanes<Word>>(square[v ^ (distance / kLanes<Word>)]);
        const Vec<Word> moved = ((other >> shift) & is_high) | ((other << shift) & ~is_high);
        const Vec<Word> stays = is_high ^ low_places;
        next[v] = (square[v] & stays) | (moved & ~stays);
    }
    JLFAST_UNROLL
    for (int v = 0; v < kVectors<bits>; ++v) square[v] = next[v];
    if constexpr (2 * shift < kBitSquare) exchange_entries<bits, 2 * distance>(square);
}

template <int bits>
void transpose(const Word* in, Index count, Rows<Word> out) {
    for (; count > 0; --count, in += kBitSquare / bits, out.data += out.stride) {
        Vec<Word> square[kVectors<bits>];
        JLFAST_UNROLL
        for (int v = 0; v < kVectors<bits>; ++v) square[v] = load(in + v * kLanes<Word>);
        exchange_entries<bits>(square);
        JLFAST_UNROLL
        for (int v = 0; v < kVectors<bits>; ++v) store(out.data + v * kLanes<Word>, square[v]);
    }
}

}  // namespace

JLFAST_EXPORT_KERNELS(BitSquares, {{transpose<1>, transpose<2>}})

}  // namespace jlfast::kernels

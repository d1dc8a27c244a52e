#include "kernels/bit_squares.hpp"

#include "kernels/stages.hpp"

namespace jlfast::kernels {
namespace {

using Word = std::uint32_t;
constexpr int kVectors = kBitSquare / kLanes<Word>;

// Each step exchanges one bit of a word's number with the same bit of a place within the word.
template <unsigned distance = 1>
JLFAST_INLINE void exchange_bits(Vec<Word>* square) {
    constexpr Word low_places = ~Word{0} / ((Word{1} << distance) + 1);
    Vec<Word> next[kVectors];
    JLFAST_UNROLL
    for (int v = 0; v < kVectors; ++v) {
        const Vec<Word> is_high = from_lanes<Word>(
            [v](int lane) { return ((v * kLanes<Word> + lane) & distance) != 0 ? ~Word{0} : 0; });
        const Vec<Word> other =
            partners<distance % kLanes<Word>>(square[v ^ (distance / kLanes<Word>)]);
        const Vec<Word> moved = ((other >> distance) & is_high) | ((other << distance) & ~is_high);
        const Vec<Word> stays = is_high ^ low_places;
        next[v] = (square[v] & stays) | (moved & ~stays);
    }
    JLFAST_UNROLL
    for (int v = 0; v < kVectors; ++v) square[v] = next[v];
    if constexpr (2 * distance < kBitSquare) exchange_bits<2 * distance>(square);
}

void transpose(const Word* in, Index count, Rows<Word> out) {
    for (; count > 0; --count, in += kBitSquare, out.data += out.stride) {
        Vec<Word> square[kVectors];
        JLFAST_UNROLL
        for (int v = 0; v < kVectors; ++v) square[v] = load(in + v * kLanes<Word>);
        exchange_bits(square);
        JLFAST_UNROLL
        for (int v = 0; v < kVectors; ++v) store(out.data + v * kLanes<Word>, square[v]);
    }
}

}  // namespace

JLFAST_EXPORT_KERNELS(BitSquares, {transpose})

}  // namespace jlfast::kernels

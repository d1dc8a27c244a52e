// Multiplies a few vectors by the transpose of packed signs. Only kernel sources include this.
#pragma once

#include "kernels/sign_words.hpp"

namespace jlfast::kernels {
namespace {

// Turns a word into vectors of its entries, in order, by shifts and permutations.
template <class T, int bits>
class EntriesByShifts {
public:
    explicit EntriesByShifts(T scale) : scale_(scale) {}

    using Cursor = Vec<BitsOf<T>>;

    JLFAST_INLINE static Cursor open(std::uint32_t word) {
        return bit_cast<Cursor>(splat(word)) >>
               from_lanes<BitsOf<T>>([](int lane) { return bits * lane; });
    }
    [[nodiscard]] JLFAST_INLINE Vec<T> lowest(Cursor cursor) const {
        return lowest_entries<T, bits>(cursor, scale_);
    }

private:
    T scale_;
};

// The same for short vectors, whose few values fit in a table.
template <class T, int bits>
class EntriesByTable {
public:
    explicit EntriesByTable(T scale) {
        for (int row = 0; row < kRows; ++row) {
            rows_[row] = from_lanes<T>(
                             [row](int lane) { return lowest_entry(row >> (bits * lane), bits); }) *
                         scale;
        }
    }

    using Cursor = std::uint32_t;

    JLFAST_INLINE static Cursor open(std::uint32_t word) { return word; }
    [[nodiscard]] JLFAST_INLINE Vec<T> lowest(Cursor cursor) const { return rows_[cursor % kRows]; }

private:
    static constexpr int kRows = 1 << (bits * kLanes<T>);
    Vec<T> rows_[kRows];
};

// The entries of one word go across the lanes, so nothing is transposed.
template <class T, int bits>
struct SignAdjoint {
    using Entries =
        std::conditional_t<(kLanes<T> >= 8), EntriesByShifts<T, bits>, EntriesByTable<T, bits>>;

    static constexpr Index kEntriesPerWord = 32 / bits;
    static constexpr int kBitsPerVector = bits * kLanes<T>;
    static constexpr int kVectorsPerWord = 32 / kBitsPerVector;
    // So many rows share each expansion.
    static constexpr int kRows = kRegisters / 4;

    // Enough sums to hide the latency of a multiply-add, in at most half the registers.
    static constexpr int vectors_for(int rows) { return rows == 1 ? 8 : 2 * rows <= kRows ? 4 : 2; }

    // Sums over all of the shape's inputs, for its outputs from `column` on.
    template <int rows>
    static void strip(Rows<const T> in, Rows<const std::uint32_t> words, const Entries& entries,
                      Rows<T> out, PanelShape shape, Index column, bool accumulate) {
        constexpr int vectors = vectors_for(rows);
        const int shift = vectors < kVectorsPerWord ? bits * (column % kEntriesPerWord) : 0;
        // Lanes beyond the last word repeat it.
        const auto words_of = [=](int v) {
            const Index output = smaller(column + v * kLanes<T>, shape.outputs - 1);
            return words.data + output / kEntriesPerWord * words.stride;
        };
        Vec<T> sums[rows][vectors] = {};
        for (Index i = 0; i < shape.inputs; ++i) {
            typename Entries::Cursor cursor{};
            JLFAST_UNROLL
            for (int v = 0; v < vectors; ++v) {
                if (v % kVectorsPerWord == 0) {
                    cursor = Entries::open(words_of(v)[i] >> shift);
                } else {
                    cursor >>= kBitsPerVector % 32;
                }
                const Vec<T> terms = entries.lowest(cursor);
                JLFAST_UNROLL
                for (int r = 0; r < rows; ++r)
                    sums[r][v] = mul_add(splat(in.data[r * in.stride + i]), terms, sums[r][v]);
            }
        }
        JLFAST_UNROLL
        for (int r = 0; r < rows; ++r) {
            JLFAST_UNROLL
            for (int v = 0; v < vectors; ++v) {
                T* at = out.data + r * out.stride + column + v * kLanes<T>;
                store(at, sums[r][v] + (accumulate ? load(at) : Vec<T>{}));
            }
        }
    }

    static void apply(Rows<const T> in, Rows<const std::uint32_t> words, T scale, Rows<T> out,
                      PanelShape shape, bool accumulate) {
        const Entries entries(scale);
        for (Index row = 0; row < shape.vectors; row += kRows) {
            with_constant<1, kRows>(shape.vectors - row, [&](auto constant) {
                constexpr int rows = decltype(constant)::value;
                constexpr Index width = vectors_for(rows) * kLanes<T>;
                static_assert(kAdjointUnit % width == 0);
                for (Index column = 0; column < shape.outputs; column += width) {
                    for (Index i = 0; i < shape.inputs; i += kPanelDepth) {
                        strip<rows>({in.data + row * in.stride + i, in.stride},
                                    {words.data + i, words.stride}, entries,
                                    {out.data + row * out.stride, out.stride},
                                    {rows, smaller(kPanelDepth, shape.inputs - i), shape.outputs},
                                    column, accumulate || i > 0);
                    }
                }
            });
        }
    }
};

}  // namespace
}  // namespace jlfast::kernels

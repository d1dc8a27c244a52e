// A small factor of four symmetric circulants. Only kernel sources include this.
//
// By Williamson's theorem, the sequences' four terms have the same product at every shift but 0.
// So five signed sums of each four inputs serve a whole block row. The sequences are compiled in,
// and a sum in a register then serves many outputs, where a table takes a load for each.
#pragma once

#include "kernels/factor_matrices.hpp"
#include "kernels/factor_strip.hpp"

namespace jlfast::kernels {
namespace {

// Sum 4 is for shift 0. In the others, bit 1 negates the second input and bit 0 the third.
constexpr int kSums = 5;

// Makes the sums of one block row from the four blocks of `n` inputs.
template <class T, int n>
class FreshSums {
public:
    JLFAST_INLINE FreshSums(const Vec<T>* x, int block, T off_diagonal) {
        const auto sign = [&](int i) {
            return off_diagonal * static_cast<T>(kBlockSigns[block][block ^ i]);
        };
        JLFAST_UNROLL
        for (int i = 0; i < 4; ++i) inputs_[i] = x + Index{block ^ i} * n + (i == 0 ? 0 : n - 1);
        signs_[0] = splat(sign(1));
        signs_[1] = splat(sign(2));
        signs_[2] = splat(sign(2) * sign(3));
    }

    JLFAST_INLINE void skip(Index count) {
        JLFAST_UNROLL
        for (int i = 0; i < 4; ++i) advance(inputs_[i], i == 0 ? count : -count);
    }

    // The sums at one position. Each is made when it is asked for, since registers are few.
    struct Position {
        Vec<T> front[2];
        Vec<T> back[2];
        Vec<T> sign;

        [[nodiscard]] JLFAST_INLINE Vec<T> sum(int number) const {
            if (number == 4) return mul_add(back[1], sign, front[0]);
            return number % 2 == 0 ? mul_add(back[number / 2], sign, front[number / 2])
                                   : mul_sub_from(back[number / 2], sign, front[number / 2]);
        }
    };

    [[nodiscard]] JLFAST_INLINE Position at(int position) const {
        const Vec<T> a = inputs_[0][position];
        const Vec<T> b = inputs_[1][-position];
        const Vec<T> c = inputs_[2][-position];
        const Vec<T> d = inputs_[3][-position];
        return {{mul_add(b, signs_[0], a), mul_sub_from(b, signs_[0], a)},
                {mul_sub_from(d, signs_[2], c), mul_add(d, signs_[2], c)},
                signs_[1]};
    }

private:
    const Vec<T>* inputs_[4];
    Vec<T> signs_[3];
};

// The same from memory, where few registers would mean making them many times over.
template <class T>
struct StoredSums {
    const Vec<T>* sums;

    JLFAST_INLINE void skip(Index count) { advance(sums, count * kSums); }
    [[nodiscard]] JLFAST_INLINE StoredSums at(Index position) const {
        return {sums + position * kSums};
    }
    [[nodiscard]] JLFAST_INLINE Vec<T> sum(int number) const { return sums[number]; }
};

// The matrix of kSequences[which].
template <class T, int which>
class Circulants {
public:
    static constexpr int kColumns = 1;
    static constexpr int kOrder = 4 * kSequences[which].length;

    template <class Lanes>
    JLFAST_INLINE static void multiply(const Strip<T>& strip, Lanes lanes, Lookahead& ahead) {
        const auto [factor, in, out, scale, is_far] = strip;
        Vec<T> x[kOrder];
        for (Index row = 0; row < kOrder; row += 4) {
            const T* from = in.data + row * in.stride;
            if (is_far) fetch_group(in, row / 4);
            JLFAST_UNROLL
            for (int i = 0; i < 4; ++i) x[row + i] = lanes.load(from + i * in.stride);
        }
        for (int block = 0; block < 4; ++block) {
            const FreshSums<T, n> fresh(x, block, factor.transposed ? -1 : 1);
            Vec<T> stored[kStoresSums ? n * kSums : 1];
            for (int j = 0; j < n && kStoresSums; ++j) {
                const auto position = fresh.at(j);
                JLFAST_UNROLL
                for (int i = 0; i < kSums; ++i) stored[j * kSums + i] = position.sum(i);
            }
            for (Index top = 0; top < n; top += kRows) {
                Vec<T> y[kRows];
                if constexpr (kStoresSums) {
                    correlate(StoredSums<T>{stored}, top, y, ahead, Positions{});
                } else {
                    correlate(fresh, top, y, ahead, Positions{});
                }
                for (Index i = 0, row = Index{block} * n + top; i < smaller(kRows, n - top);
                     ++i, ++row) {
                    if (row % 4 == 0 && strip.fetches_output()) fetch_group(out, row / 4);
                    lanes.store(out.data + row * out.stride, y[i] * scale);
                }
            }
        }
    }

private:
    static constexpr int n = kOrder / 4;
    using Positions = std::make_integer_sequence<int, n>;
    static constexpr bool kStoresSums = kRegisters < 32;
    static constexpr int kRows = ceil_div(n, ceil_div(n, kStoresSums ? 12 : 23));
    // The positions between two fetches of four lines.
    static constexpr int kFetchPeriod = 4 * kCacheLine / kVectorBytes * n / (kRows + 2);

    static constexpr bool is_negative(int sequence, int shift) {
        return ((kSequences[which].bits[sequence] >> shift) & 1) != 0;
    }
    static constexpr int sum_for(int shift) {
        const auto differs = [=](int i) {
            return is_negative(i, shift) != is_negative(0, shift) ? 1 : 0;
        };
        return shift == 0 ? 4 : 2 * differs(1) + differs(2);
    }

    static constexpr Uses uses(int j, int number) {
        return {kRows, [=](int i) {
                    const int shift = (j - i + n) % n;
                    return sum_for(shift) != number ? 0 : is_negative(0, shift) ? -1 : 1;
                }};
    }

    // The outputs of a block row from `top` on. Their code is that of the first, on shifted sums.
    template <class Sums, int... j>
    [[gnu::noinline]] static void correlate(const Sums& given, Index top, Vec<T>* y,
                                            Lookahead& lookahead,
                                            std::integer_sequence<int, j...> /*positions*/) {
        Sums sums = given;
        sums.skip(top);
        Lookahead ahead = lookahead;
        Vec<T> totals[kRows] = {};
        (add_position<j>(sums, top, totals, ahead, std::integer_sequence<int, 4, 0, 1, 2, 3>{}),
         ...);
        JLFAST_UNROLL
        for (int i = 0; i < kRows; ++i) y[i] = totals[i];
        lookahead.next = ahead.next;
    }

    template <int j, class Sums, int... number>
    JLFAST_STEP static void add_position(Sums& sums, Index top, Vec<T>* totals, Lookahead& ahead,
                                         std::integer_sequence<int, number...> /*order*/) {
        if constexpr (j % kFetchPeriod == 0) prefetch<4 * kCacheLine / kVectorBytes, 1>(ahead);
        if constexpr (j > 0 && (n - j) % kRows == 0) sums.skip(top + j == n ? -n : 0);
        const auto position = sums.at(j);
        // Fresh sums keep the multipliers busy enough, so their differences are not fused.
        (add_to<T, uses(j, number).rows, uses(j, number).negative, kStoresSums>(
             totals, position.sum(number), SetBits<uses(j, number).rows>{}),
         ...);
    }
};

}  // namespace
}  // namespace jlfast::kernels

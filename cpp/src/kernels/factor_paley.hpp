// Paley's matrices, by the two correlations of paley_taps.hpp. Only kernel sources include this.
//
// Their rows belong to infinity, then to the field's elements from 0 up. The conference matrix C
// holds the character of i - j, within a border for infinity.
#pragma once

#include "kernels/paley_correlations.hpp"

namespace jlfast::kernels {
namespace {

// The first construction is I + C, and its transpose is I - C.
template <class T>
struct PaleyOne {
    static constexpr int kColumns = 1;

    const PaleyCode<T> code;

    template <class Lanes>
    JLFAST_INLINE void multiply(const Strip<T>& strip, Lanes lanes, Lookahead& ahead) const {
        const auto [factor, in, out, scale, is_far] = strip;
        const Opposites* elements = code.taps->elements;
        const Index period = code.period;
        const Index repeated = (period - 1) / code.run * code.run;
        // The odd parts are reversed and negated, which gives them the taps of the even ones.
        Vec<T> even[2 * kMaxPeriod];
        Vec<T> odd[2 * kMaxPeriod];
        const Vec<T> infinity = lanes.load(in.data);
        const Vec<T> zero = lanes.load(in.data + in.stride);
        Vec<T> evens = zero;
        Vec<T> odds = -infinity;
        for (Index i = 0, back = period - 1; i < period; ++i, --back) {
            if (is_far && i % 2 == 0) fetch_group(in, i / 2);
            const Vec<T> plus = lanes.load(in.data + (elements[i].plus + 1) * in.stride);
            const Vec<T> minus = lanes.load(in.data + (elements[i].minus + 1) * in.stride);
            evens += even[i] = plus + minus;
            odds += odd[back] = minus - plus;
            if (i < repeated) even[period + i] = plus + minus;
            if (back < repeated) odd[period + back] = minus - plus;
        }
        const Vec<T> sign = splat<T>(factor.transposed ? -1 : 1);
        lanes.store(out.data, mul_add(evens, sign, infinity) * scale);
        lanes.store(out.data + out.stride, mul_add(odds, sign, zero) * scale);

        Vec<T> of_odd[kMaxPeriod + kMaxRun];
        for (Index top = 0; top < period; top += code.run)
            code.odd(odd + top, -infinity, of_odd + top, ahead);
        // What two opposite rows give to themselves is the even part for one, and the odd part for
        // the other.
        const bool plus_is_even = code.taps->character_of_two == (factor.transposed ? -1 : 1);
        const bool fetches = strip.fetches_output();
        // Rows leave a run at a time, so that their stores overlap the next run's arithmetic.
        for (Index top = 0; top < period; top += code.run) {
            Vec<T> of_even[kMaxRun];
            code.even(even + top, zero, of_even, ahead);
            for (Index i = top, end = smaller(top + code.run, period); i < end; ++i) {
                if (fetches && i % 2 == 0) fetch_group(out, i / 2);
                const Index back = period - 1 - i;
                const Vec<T> plus = mul_add(of_odd[back] + of_even[i - top], sign,
                                            plus_is_even ? even[i] : Vec<T>{} - odd[back]);
                const Vec<T> minus = mul_add(of_odd[back] - of_even[i - top], sign,
                                             plus_is_even ? odd[back] : even[i]);
                lanes.store(out.data + (elements[i].plus + 1) * out.stride, plus * scale);
                lanes.store(out.data + (elements[i].minus + 1) * out.stride, minus * scale);
            }
        }
    }
};

// The second is C (x) [1 1; 1 -1] + I (x) [1 -1; -1 -1]. Each element has two rows, and C acts on
// their sum and on their difference.
template <class T>
class PaleyTwo {
public:
    static constexpr int kColumns = 1;

    const PaleyCode<T> code;

    template <class Lanes>
    JLFAST_INLINE void multiply(const Strip<T>& strip, Lanes lanes, Lookahead& ahead) const {
        const auto [factor, in, out, scale, is_far] = strip;
        const Opposites* elements = code.taps->elements;
        const Index period = code.period;
        Arrays arrays;
        enter(strip, lanes, arrays);
        const bool fetches = strip.fetches_output();
        if (fetches) fetch_group(out, period);
        for (Index top = 0; top < period; top += code.run) {
            JLFAST_UNROLL
            for (int half = 0; half < 2; ++half) {
                code.odd(arrays.odd[top] + half, Vec<T>{}, arrays.of_odd[top] + half, ahead);
                code.even(arrays.even[top] + half, Vec<T>{}, arrays.of_even[top] + half, ahead);
#pragma GCC unroll 8
                for (Index i = top; i < top + code.run; ++i) {
                    if (fetches && half == 0) fetch_group(out, i);
                    const Vec<T> even = arrays.of_even[i][half];
                    const Vec<T> odd = arrays.of_odd[i][half];
                    T* first = out.data + (2 + half) * out.stride;
                    lanes.store(first + 2 * elements[i].plus * out.stride, (even + odd) * scale);
                    lanes.store(first + 2 * elements[i].minus * out.stride, (even - odd) * scale);
                }
            }
        }
    }

private:
    using Pair = Vec<T>[2];
    struct Arrays {
        Pair even[kMaxPeriod];
        Pair odd[kMaxPeriod];
        Pair of_even[kMaxPeriod / 2];
        Pair of_odd[kMaxPeriod / 2];
    };

    // Fills the arrays, and finishes the rows of infinity and zero. The results begin with what the
    // border gives, and what opposite elements give to themselves.
    template <class Lanes>
    JLFAST_INLINE void enter(const Strip<T>& strip, Lanes lanes, Arrays& arrays) const {
        const Rows<const T> in = strip.in;
        const bool is_far = strip.is_far;
        const Index period = code.period;
        const Index repeated = period - code.run;
        const Opposites* elements = code.taps->elements;
        const int character_of_two = code.taps->character_of_two;
        const auto row = [&](Index i) { return lanes.load(in.data + i * in.stride); };
        const Pair infinity = {row(0) + row(1), row(0) - row(1)};
        const Pair zero = {row(2) + row(3), row(2) - row(3)};
        Pair evens[2] = {};
        const auto enter_element = [&](Index i, auto constant) __attribute__((always_inline)) {
            constexpr int character = decltype(constant)::value;
            if (is_far) fetch_group(in, i);
            const Index plus = 2 * elements[i].plus + 2;
            const Index minus = 2 * elements[i].minus + 2;
            const Pair even = {row(plus) + row(minus), row(plus + 1) + row(minus + 1)};
            const Pair odd = {row(plus) - row(minus), row(plus + 1) - row(minus + 1)};
            const bool agrees = character == character_of_two;
            const auto with_character = [&](Vec<T> a, Vec<T> b) {
                return character > 0 ? a - b : b - a;
            };
            JLFAST_UNROLL
            for (int half = 0; half < 2; ++half) {
                const Vec<T> even_part = with_character(even[0], half == 0 ? -even[1] : even[1]);
                const Vec<T> odd_part = with_character(odd[0], half == 0 ? -odd[1] : odd[1]);
                evens[character > 0 ? 0 : 1][half] += arrays.even[i][half] = even_part;
                arrays.odd[i][half] = odd_part;
                if (i < repeated) {
                    arrays.even[period + i][half] = even_part;
                    arrays.odd[period + i][half] = -odd_part;
                }
            }
            const auto border = [&](int half) {
                return character > 0 ? infinity[half] + zero[half] : infinity[half] - zero[half];
            };
            arrays.of_even[i][0] = agrees ? border(0) + even[0] : border(0) - even[1];
            arrays.of_even[i][1] = agrees ? border(1) - even[1] : border(1) - even[0];
            arrays.of_odd[i][0] = agrees ? -odd[1] : odd[0];
            arrays.of_odd[i][1] = agrees ? -odd[0] : -odd[1];
        };
#pragma GCC unroll 4
        for (Index i = 0; i < period; i += 2) {
            enter_element(i, Constant<1>{});
            enter_element(i + 1, Constant<-1>{});
        }
        if (is_far) fetch_group(in, period);
        JLFAST_UNROLL
        for (Index half = 0; half < 2; ++half) {
            const Vec<T> sign = splat<T>(half == 0 ? 1 : -1);
            const Vec<T> of_infinity = zero[half] + (evens[0][half] - evens[1][half]);
            const Vec<T> of_zero = infinity[half] + (evens[0][half] + evens[1][half]);
            lanes.store(strip.out.data + half * strip.out.stride,
                        mul_add(infinity[1 - half], sign, of_infinity) * strip.scale);
            lanes.store(strip.out.data + (2 + half) * strip.out.stride,
                        mul_add(zero[1 - half], sign, of_zero) * strip.scale);
        }
    }
};

// With the field compiled in, the loops unroll and the elements need no looking up. A small field
// has little arithmetic to hide that behind.
template <class T, int q>
struct SmallPaleyTwo {
    static constexpr int kColumns = 1;

    template <class Lanes>
    JLFAST_INLINE static void multiply(const Strip<T>& strip, Lanes lanes, Lookahead& ahead) {
        static constexpr PaleyTwo<T> method{paley_code<T, q>()};
        method.multiply(strip, lanes, ahead);
    }
};

}  // namespace
}  // namespace jlfast::kernels

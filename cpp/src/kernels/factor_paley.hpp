// Paley's matrices, by the two correlations of paley_taps.hpp. Only kernel sources include this.
//
// Their rows belong to infinity, then to the field's elements from 0 up. The conference matrix C
// holds the character of i - j, within a border for infinity.
#pragma once

#include "kernels/paley_correlations.hpp"

namespace jlfast::kernels {
namespace {

// The first construction is I + C, and its transpose is I - C. Its fields are prime, so the
// opposite of i is q - i.
template <class T>
class PaleyOne {
public:
    static constexpr int kColumns = 1;

    const PaleyCode<T> code;

    template <class Lanes>
    JLFAST_INLINE void multiply(const Strip<T>& strip, Lanes lanes, Lookahead& ahead) const {
        const Index period = code.period;
        const Index run = code.run;
        Arrays arrays;
        enter(strip, lanes, arrays);
        for (Index top = 0; top < period; top += run)
            code.odd(arrays.odd + top, arrays.odd_start, arrays.of_odd + top, ahead);
        const bool transposed = strip.factor.transposed;
        const bool plus_is_even = code.taps->character_of_two == (transposed ? -1 : 1);
        // Rows leave a run at a time, so that their stores overlap the next run's arithmetic.
        for (Index top = 0; top < period; top += run) {
            code.even(arrays.even + top, arrays.even_start, arrays.of_even, ahead);
            const Index end = smaller(top + run, period);
            if (strip.fetches_output()) {
                for (Index group = (top + 1) / 2; 2 * group < end; ++group)
                    fetch_group(strip.out, group);
            }
            plus_is_even ? leave<true>(strip, lanes, arrays, top, end)
                         : leave<false>(strip, lanes, arrays, top, end);
        }
    }

private:
    struct Parts {
        Vec<T> even;
        Vec<T> odd;
    };
    // The odd parts are reversed and negated, which gives them the taps of the even ones.
    struct Arrays {
        Vec<T> even[2 * kMaxPeriod + kMaxRun];
        Vec<T> odd[2 * kMaxPeriod + kMaxRun];
        Vec<T> of_odd[kMaxPeriod + kMaxRun];
        Vec<T> of_even[kMaxRun];
        Vec<T> even_start;
        Vec<T> odd_start;
    };

    // Fills the arrays, and finishes the rows of infinity and zero.
    template <class Lanes>
    JLFAST_INLINE void enter(const Strip<T>& strip, Lanes lanes, Arrays& arrays) const {
        const Rows<const T> in = strip.in;
        const Index period = code.period;
        const Opposites* elements = code.taps->elements;
        const T* first = in.data + in.stride;
        const T* beyond = first + (2 * period + 1) * in.stride;
        const Vec<T> infinity = lanes.load(in.data);
        const Vec<T> zero = lanes.load(first);
        arrays.even_start = zero;
        arrays.odd_start = -infinity;
        Vec<T>* odd = arrays.odd + period - 1;
        const auto parts = [&](Index i) __attribute__((always_inline)) {
            const Index offset = elements[i].plus * in.stride;
            const Vec<T> plus = lanes.load(first + offset);
            const Vec<T> minus = lanes.load(beyond - offset);
            return Parts{arrays.even[i] = plus + minus, odd[-i] = minus - plus};
        };
        const Parts lone = parts(0);
        Vec<T> evens = zero + lone.even;
        Vec<T> odds = lone.odd - infinity;
        const bool is_far = strip.is_far;
        if (is_far) fetch_group(in, 0);
        // Two at a time, since each addition to a total waits for the last.
        for (Index i = 1; i < period; i += 2) {
            if (is_far) fetch_group(in, i / 2 + 1);
            const Parts one = parts(i);
            const Parts two = parts(i + 1);
            evens += one.even + two.even;
            odds += one.odd + two.odd;
        }
        const Vec<T> sign = splat<T>(strip.factor.transposed ? -1 : 1);
        lanes.store(strip.out.data, mul_add(evens, sign, infinity) * strip.scale);
        lanes.store(strip.out.data + strip.out.stride, mul_add(odds, sign, zero) * strip.scale);
    }

    // What two opposite rows give to themselves is the even part for one, and the odd part for the
    // other.
    template <bool plus_is_even, class Lanes>
    JLFAST_INLINE void leave(const Strip<T>& strip, Lanes lanes, const Arrays& arrays, Index begin,
                             Index end) const {
        const Index stride = strip.out.stride;
        const Index period = code.period;
        const Opposites* elements = code.taps->elements;
        T* first = strip.out.data + stride;
        T* beyond = first + (2 * period + 1) * stride;
        const Vec<T> sign = splat<T>(strip.factor.transposed ? -1 : 1);
        const T scale = strip.scale;
        for (Index i = begin; i < end; ++i) {
            const Index back = period - 1 - i;
            const Vec<T> of_odd = arrays.of_odd[back];
            const Vec<T> of_even = arrays.of_even[i - begin];
            const Vec<T> even = arrays.even[i];
            const Vec<T> odd = arrays.odd[back];
            const Index offset = elements[i].plus * stride;
            lanes.store(
                first + offset,
                mul_add(of_odd + of_even, sign, plus_is_even ? even : Vec<T>{} - odd) * scale);
            lanes.store(beyond - offset,
                        mul_add(of_odd - of_even, sign, plus_is_even ? odd : even) * scale);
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
struct SmallPaley {
    static constexpr int kColumns = 1;

    template <class Lanes>
    JLFAST_INLINE static void multiply(const Strip<T>& strip, Lanes lanes, Lookahead& ahead) {
        static constexpr std::conditional_t<q % 4 == 3, PaleyOne<T>, PaleyTwo<T>> method{
            paley_code<T, q>()};
        method.multiply(strip, lanes, ahead);
    }
};

}  // namespace
}  // namespace jlfast::kernels

// Cuts the work for a small factor into strips, and picks the method that suits the factor.
#include "kernels/odd_factor.hpp"

#include "kernels/factor_circulants.hpp"
#include "kernels/factor_paley.hpp"
#include "kernels/factor_registers.hpp"
#include "kernels/factor_tables.hpp"
#include "kernels/transpose.hpp"

namespace jlfast::kernels {
namespace {

// Covers the width with the method's widest strips, and the rest with narrower ones.
template <class T, class Method>
JLFAST_INLINE void multiply_strips(Strip<T> strip, Index width, Lookahead& ahead) {
    constexpr Index step = Method::kColumns * kLanes<T>;
    for (; width >= step; width -= step, strip.skip(step))
        Method::multiply(strip, AllLanes<T>{}, ahead);
    if (width == 0) return;
    if constexpr (Method::kColumns > 1) {
        multiply_strips<T, typename Method::Narrower>(strip, width, ahead);
    } else {
        Method::multiply(strip, FirstLanes<T>{width}, ahead);
    }
}

template <class T, class Method>
[[gnu::noinline]] void multiply_by(const Strip<T>& first, Index width, Index count,
                                   Lookahead& lookahead) {
    Lookahead ahead = lookahead;
    for (Strip<T> strip = first; count > 0; --count) {
        multiply_strips<T, Method>(strip, width, ahead);
        strip.in.data += strip.factor.order * strip.in.stride;
        strip.out.data += strip.factor.order * strip.out.stride;
    }
    lookahead.next = ahead.next;
}

template <class T, int order>
void multiply_in_registers(Strip<T> first, Index width, Index count, Lookahead& ahead) {
    const auto multiply = first.factor.transposed ? multiply_by<T, InRegisters<T, order, true>>
                                                  : multiply_by<T, InRegisters<T, order, false>>;
    // NumPy's arrays often start inside a cache line. A short first step aligns the other stores.
    const Index gap = width < 16 * kLanes<T> ? 0 : values_until_aligned(first.out.data);
    if (gap > 0) multiply(first, gap, count, ahead);
    first.skip(gap);
    multiply(first, width - gap, count, ahead);
}

// Multiplies by the method for this order, and tells whether there is one.
template <class T, class... Methods>
bool multiply_by_any(const Strip<T>& first, Index width, Index count, Lookahead& ahead) {
    const Index order = first.factor.order;
    ((order == Methods::kOrder ? multiply_by<T, Methods>(first, width, count, ahead) : void()),
     ...);
    return ((order == Methods::kOrder) || ...);
}

template <class T, int... primes>
[[maybe_unused]] constexpr auto multiply_by_paley = multiply_by_any<T, Paley<T, primes>...>;

template <class T>
void multiply_wide(const Strip<T>& first, Index width, Index count, Lookahead& ahead) {
    const SmallFactor& factor = first.factor;
    if (factor.order == 12) return multiply_in_registers<T, 12>(first, width, count, ahead);
    if constexpr (kRegisters == 32) {
        if (factor.order == 20) return multiply_in_registers<T, 20>(first, width, count, ahead);
        // Smaller orders gain too little to repay the time that they take to compile.
        if (multiply_by_paley<T, 61, 73, 107, 131, 139, 163, 179>(first, width, count, ahead))
            return;
    }
    static_assert(kSymmetricSequences == 3);
    if (multiply_by_any<T, Circulants<T, 0>, Circulants<T, 1>, Circulants<T, 2>>(first, width,
                                                                                 count, ahead))
        return;
    if (factor.form == FactorForm::Paired)
        return multiply_by<T, Tables<T, true>>(first, width, count, ahead);
    multiply_by<T, Tables<T, false>>(first, width, count, ahead);
}

// Copies `count` matrices of `order` rows of `width` values. On one side they follow each other,
// and on the other they lie side by side in rows `stride` apart.
template <class T, int width, bool to_side_by_side>
JLFAST_INLINE void rearrange(const T* from, T* to, Index count, Index order, Index stride,
                             Lookahead& ahead) {
    const auto at = [=](bool side_by_side, Index matrix, Index row) {
        return side_by_side ? row * stride + matrix * width : (matrix * order + row) * width;
    };
    constexpr int side = kLanes<T> / width;
    Index matrix = 0;
    // Every order is a multiple of four, so squares this small cover it.
    if constexpr (side * width == kLanes<T> && side <= 4) {
        for (; matrix + side <= count; matrix += side) {
            prefetch<side, 1>(ahead);
            for (Index row = 0; row < order; row += side) {
                const auto place = [=](bool side_by_side, int i) {
                    return side_by_side ? at(true, matrix, row + i) : at(false, matrix + i, row);
                };
                Vec<T> square[side];
                JLFAST_UNROLL
                for (int i = 0; i < side; ++i) square[i] = load(from + place(!to_side_by_side, i));
                transpose_square<T, width>(square);
                JLFAST_UNROLL
                for (int i = 0; i < side; ++i) store(to + place(to_side_by_side, i), square[i]);
            }
        }
    }
    for (; matrix < count; ++matrix) {
        prefetch<1, 1>(ahead);
        for (Index row = 0; row < order; row += 4) {
            JLFAST_UNROLL
            for (int i = 0; i < 4; ++i) {
                __builtin_memcpy(to + at(to_side_by_side, matrix, row + i),
                                 from + at(!to_side_by_side, matrix, row + i), width * sizeof(T));
            }
        }
    }
}

// Matrices whose rows fill at most half a vector are laid side by side, a strip at a time.
template <class T, int width>
void multiply_narrow(const SmallFactor& factor, const T* in, T* out, Index count, T scale,
                     Lookahead& ahead) {
    constexpr Index together = kTableVectors * kLanes<T> / width;
    // The padding spreads the rows over all the cache's sets.
    constexpr Index stride = (kTableVectors + 1) * kLanes<T>;
    alignas(kCacheLine) T joined[kMaxFactorOrder * stride];
    for (Index first = 0; first < count; first += together) {
        const Index matrices = smaller(together, count - first);
        const Index start = first * factor.order * width;
        rearrange<T, width, true>(in + start, joined, matrices, factor.order, stride, ahead);
        multiply_wide<T>({factor, {joined, stride}, {joined, stride}, scale, false},
                         matrices * width, 1, ahead);
        rearrange<T, width, false>(joined, out + start, matrices, factor.order, stride, ahead);
    }
}

template <class T>
void multiply(const SmallFactor& factor, const T* in, T* out, Index width, Index count, T scale,
              Lookahead& ahead) {
    if (count > 1 && 2 * width <= kLanes<T>) {
        return with_constant<1, kLanes<T> / 2>(width, [&](auto constant) {
            multiply_narrow<T, decltype(constant)::value>(factor, in, out, count, scale, ahead);
        });
    }
    multiply_wide<T>({factor, {in, width}, {out, width}, scale, false}, width, count, ahead);
}

template <class T>
void multiply_far(const SmallFactor& factor, Rows<const T> in, Rows<T> out, Index width, T scale) {
    Lookahead none{};
    multiply_wide<T>({factor, in, out, scale, true}, width, 1, none);
}

}  // namespace

JLFAST_EXPORT_KERNELS(OddFactor<float>, {multiply<float>, multiply_far<float>})
JLFAST_EXPORT_KERNELS(OddFactor<double>, {multiply<double>, multiply_far<double>})

}  // namespace jlfast::kernels

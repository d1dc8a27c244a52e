// Cuts the work for a small factor into strips, and picks the method that suits the factor.
#include "kernels/odd_factor.hpp"

#include "kernels/factor_circulants.hpp"
#include "kernels/factor_paley.hpp"
#include "kernels/factor_registers.hpp"
#include "kernels/factor_short.hpp"
#include "kernels/factor_tables.hpp"
#include "kernels/factor_triples.hpp"

namespace jlfast::kernels {
namespace {

// Covers the width with the method's widest strips, and the rest with narrower ones.
template <class T, class Method>
JLFAST_INLINE void multiply_strips(const Method& method, Strip<T> strip, Index width,
                                   Lookahead& ahead) {
    constexpr Index step = Method::kColumns * kLanes<T>;
    for (; width >= step; width -= step, strip.skip(step))
        method.multiply(strip, AllLanes<T>{}, ahead);
    if (width == 0) return;
    if constexpr (Method::kColumns > 1) {
        multiply_strips(typename Method::Narrower{}, strip, width, ahead);
    } else {
        method.multiply(strip, FirstLanes<T>{width}, ahead);
    }
}

template <class T, class Method>
[[gnu::noinline]] void multiply_by(Method method, const Strip<T>& first, Index width, Index count,
                                   Lookahead& lookahead) {
    Lookahead ahead = lookahead;
    for (Strip<T> strip = first; count > 0; --count, strip.next_matrix())
        multiply_strips(method, strip, width, ahead);
    lookahead.next = ahead.next;
}

// The code for each order at order / 8, given the sizes of the fields.
template <class T, int... q>
struct PaleyCodes {
    static constexpr int kCount = sizeof...(q);
    PaleyCode<T> by_order[kMaxFactorOrder / 8 + 1] = {};

    constexpr PaleyCodes() {
        ((by_order[(q % 4 == 3 ? q + 1 : 2 * (q + 1)) / 8] = paley_code<T, q>()), ...);
    }
};

template <class T>
void multiply_by_paley(const Strip<T>& first, Index width, Index count, Lookahead& ahead) {
    static constexpr PaleyCodes<T, 25, 37, 49, 61, 67, 73, 83, 107, 131, 139, 163, 179> codes;
    // Order 52 and every one from 68 up have a field or sequences.
    static_assert(codes.kCount + sizeof kSequences / sizeof *kSequences ==
                  (kMaxFactorOrder - 52) / 8);
    const PaleyCode<T>& code = codes.by_order[first.factor.order / 8];
    if (code.period % 2 == 1) return multiply_by(PaleyOne<T>{code}, first, width, count, ahead);
    multiply_by(PaleyTwo<T>{code}, first, width, count, ahead);
}

// Whether all the rows of the input or of the output fall in one set of the L1 cache.
template <class T>
JLFAST_INLINE bool crowds_cache(const Strip<T>& strip) {
    constexpr Index period = kPage / kSizeOf<T>;
    return strip.in.stride % period == 0 || strip.out.stride % period == 0;
}

template <class T, int m>
void multiply_by_quads(const Strip<T>& first, Index width, Index count, Lookahead& ahead) {
    const auto by = [&](auto method) { multiply_by(method, first, width, count, ahead); };
    const bool transposed = first.factor.transposed;
    if constexpr (kVectorBytes < kCacheLine || m > 12) {
        if (crowds_cache(first))
            return transposed ? by(Tables<T, m, true>{}) : by(Tables<T, m, false>{});
    }
    transposed ? by(InRegisters<T, m, true>{}) : by(InRegisters<T, m, false>{});
}

template <class T>
void multiply_wide(const Strip<T>& first, Index width, Index count, Lookahead& ahead) {
    const auto by = [&](auto method) { multiply_by(method, first, width, count, ahead); };
    const Index order = first.factor.order;
    if (order == 12) return multiply_by_quads<T, 12>(first, width, count, ahead);
    if (order == 20) return multiply_by_quads<T, 20>(first, width, count, ahead);
    if (order == 28) return by(SmallPaley<T, 13>{});
    if (order == 36) return by(SmallPaley<T, 17>{});
    if (order == 44) return by(SmallPaley<T, 43>{});
    if (order == 60) return by(SmallPaley<T, 59>{});
    static_assert(kSymmetricSequences == 3 && sizeof kSequences / sizeof *kSequences == 4);
    if (order == Circulants<T, 0>::kOrder) return by(Circulants<T, 0>{});
    if (order == Circulants<T, 1>::kOrder) return by(Circulants<T, 1>{});
    if (order == Circulants<T, 2>::kOrder) return by(Circulants<T, 2>{});
    if (order == Triples<T>::kOrder) return by(Triples<T>{});
    multiply_by_paley(first, width, count, ahead);
}

// Takes one matrix through a padded buffer, four cache lines of each row at a time.
template <class T>
[[gnu::noinline]] void multiply_staged(const Strip<T>& strip, Index width, Lookahead& ahead) {
    constexpr int lines = 4;
    constexpr Index piece = lines * kCacheLine / kSizeOf<T>;
    constexpr Index stride = piece + kCacheLine / kSizeOf<T>;
    alignas(kCacheLine) T staged[kMaxFactorOrder * stride];
    const auto [factor, in, out, scale, is_far] = strip;
    const bool fetches_output = strip.fetches_output();
    const Index skew = values_into_line(out.data);
    for (Index end = piece - skew, begin = 0; begin < width; begin = end, end += piece) {
        const Index columns = smaller(end, width) - begin;
        for (Index row = 0; row < factor.order; ++row) {
            const T* from = in.data + row * in.stride;
            if (is_far) prefetch_lines<lines>(reinterpret_cast<const char*>(from + end));
            copy_piece(from + begin, staged + row * stride, columns);
        }
        multiply_wide<T>({factor, {staged, stride}, {staged, stride}, scale, false}, columns, 1,
                         ahead);
        for (Index row = 0; row < factor.order; ++row) {
            T* to = out.data + row * out.stride;
            if (fetches_output) prefetch_lines<lines>(reinterpret_cast<const char*>(to + end));
            copy_piece(staged + row * stride, to + begin, columns);
        }
    }
}

template <class T>
void multiply_aligned(Strip<T> first, Index width, Index count, Lookahead& ahead) {
    // Only the two smallest orders can take more than one vector of each row. If that is part of a
    // line, a crowded cache drops the line before the rest has its turn. Whole lines suffer less.
    constexpr Index most_unstaged = kVectorBytes < kCacheLine ? 20 : 28;
    if (first.factor.order > most_unstaged && width >= 4 * kLanes<T> && crowds_cache(first)) {
        for (; count > 0; --count, first.next_matrix()) multiply_staged(first, width, ahead);
        return;
    }
    // NumPy's arrays often start inside a cache line. A short first step aligns the other stores.
    const Index gap = width < 16 * kLanes<T> ? 0 : values_until_aligned(first.out.data);
    if (gap > 0) multiply_wide(first, gap, count, ahead);
    first.skip(gap);
    multiply_wide(first, width - gap, count, ahead);
}

// Matrices whose rows fill at most half a vector are laid side by side, a strip at a time.
template <class T, int width, int stages = 0>
void multiply_narrow(const SmallFactor& factor, const T* in, T* out, Index count, T scale,
                     Lookahead& ahead) {
    constexpr Index vectors = 4;
    constexpr Index together = vectors * kLanes<T> / width;
    // The padding spreads the rows over all the cache's sets.
    constexpr Index stride = (vectors + 1) * kLanes<T>;
    alignas(kCacheLine) T joined[kMaxFactorOrder * stride];
    for (Index first = 0; first < count; first += together) {
        const Index matrices = smaller(together, count - first);
        const Index start = first * factor.order * width;
        rearrange<T, width, true, stages>(in + start, joined, matrices, factor.order, stride,
                                          ahead);
        multiply_wide<T>({factor, {joined, stride}, {joined, stride}, scale, false},
                         matrices * width, 1, ahead);
        rearrange<T, width, false>(joined, out + start, matrices, factor.order, stride, ahead);
    }
}

template <class T>
void multiply(const SmallFactor& factor, Rows<const T> in, T* out, Index width, Index count,
              T scale, Lookahead& ahead) {
    if (count > 1 && 2 * width <= kLanes<T>) {
        return with_constant<1, kLanes<T> / 2>(width, [&](auto constant) {
            multiply_narrow<T, decltype(constant)::value>(factor, in.data, out, count, scale,
                                                          ahead);
        });
    }
    multiply_aligned<T>({factor, in, {out, width}, scale, false}, width, count, ahead);
}

template <class T>
void multiply_far(const SmallFactor& factor, Rows<const T> in, Rows<T> out, Index width, T scale) {
    Lookahead none{};
    multiply_aligned<T>({factor, in, out, scale, true}, width, 1, none);
}

template <class T>
Index transform_short(const SmallFactor& factor, const T* in, T* out, Index power, Index count,
                      T scale, Lookahead& ahead) {
    if (factor.order <= 20 && power * kSizeOf<T> >= 16 && power <= kLanes<T>)
        return transform_in_registers(factor, in, out, power, count, scale, ahead);
    if (power == 1 || power >= kLanes<T>) return 0;
    const Index taken = count * power / kLanes<T> * kLanes<T> / power;
    with_constant<0, kLaneBits<T> - 1>(floor_log2(power), [&](auto constant) {
        constexpr int stages = decltype(constant)::value;
        multiply_narrow<T, 1 << stages, stages>(factor, in, out, taken, scale, ahead);
    });
    return taken;
}

template <class T>
constexpr OddFactor<T> kTable{multiply<T>, multiply_far<T>, transform_short<T>};

}  // namespace

JLFAST_EXPORT_KERNELS(OddFactor<float>, kTable<float>)
JLFAST_EXPORT_KERNELS(OddFactor<double>, kTable<double>)

}  // namespace jlfast::kernels

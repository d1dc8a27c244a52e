// Hadamard stages on vectors held in registers. Only kernel sources include this.
#pragma once

#include "kernels/butterflies.hpp"
#include "kernels/fetcher.hpp"
#include "kernels/simd.hpp"

namespace jlfast::kernels {
namespace {

template <class T>
constexpr int kLaneBits = floor_log2(kLanes<T>);

// The processor foresees too few streams, so rows that lie far apart are fetched `bytes` ahead.
template <int vectors, class T>
JLFAST_INLINE void fetch_far_rows(Rows<T> rows, Index first, int count, Index bytes = 512) {
    for (Index row = first; row < first + count; ++row) {
        prefetch_lines<ceil_div(vectors * kVectorBytes, kCacheLine)>(
            reinterpret_cast<const char*>(rows.data + row * rows.stride) + bytes);
    }
}

// The same where rows are taken a vector at a time. Longer pieces come quicker, so four take turns.
template <class T>
JLFAST_INLINE void fetch_one_of_four(Rows<T> rows, Index bytes = 512) {
    const auto turn = reinterpret_cast<std::uintptr_t>(rows.data) / kVectorBytes % 4;
    fetch_far_rows<4>(rows, static_cast<Index>(turn), 1, bytes);
}

// Fetches ahead during work on `vectors` vectors, which is one of `passes` over them.
template <int vectors, int passes>
JLFAST_INLINE void prefetch(Lookahead& ahead) {
    if (ahead.next >= ahead.end) return;
    constexpr int lines = ceil_div(Index{vectors} * kVectorBytes, passes * kCacheLine);
    prefetch_lines<lines>(ahead.next);
    if ((ahead.second | ahead.results) != 0) {
        const char* other = ahead.next;
        advance(other, ahead.second);
        if (__builtin_expect(ahead.results == 0, 1)) {
            prefetch_lines<lines>(other);
        } else {
            if (ahead.end - ahead.next < lines * kCacheLine) return;
            const char* results = ahead.next;
            advance(results, ahead.results);
            write_past_caches(results, const_cast<char*>(other), lines * kCacheLine);
        }
    }
    ahead.next += lines * kCacheLine;
}

template <unsigned distance>
struct Partner {
    static constexpr unsigned source(unsigned lane, unsigned /*lanes*/) { return lane ^ distance; }
};

template <unsigned distance, class V>
JLFAST_INLINE V partners(V value) {
#ifdef JLFAST_AVX2
    // Left to itself, GCC takes an instruction that is twice as slow on AMD's cores.
    if constexpr (sizeof value[0] == 8 && distance == 2)
        return _mm256_permute2f128_pd(value, value, 1);
#endif
    return shuffle<Partner<distance>>(value, value);
}

// The stages from `first` up to `last` that pair lanes of one vector. They go stage by stage, not
// vector by vector, so that neighbouring instructions are independent.
template <class T, int count, int first, int last>
JLFAST_INLINE void within_vectors(Vec<T>* values) {
    if constexpr (first < last) {
        const auto signs = from_lanes<T>([](int lane) { return 1 - 2 * ((lane >> first) & 1); });
        JLFAST_UNROLL
        for (int i = 0; i < count; ++i) {
            values[i] = in_order(mul_add(values[i], signs, partners<1U << first>(values[i])));
        }
        within_vectors<T, count, first + 1, last>(values);
    }
}

// Comparing the bits takes one instruction where comparing the values takes three.
template <class T>
JLFAST_INLINE bool is_one(T scale) {
    return __builtin_expect(bit_cast<BitsOf<T>>(scale) == bit_cast<BitsOf<T>>(T{1}), 1) != 0;
}

// Calls `finish(scaled)` with a function that scales a vector, and does nothing for a scale of 1.
// If the branches joined before the vectors were stored, GCC would pass them through the stack.
template <class T, class Finish>
JLFAST_INLINE void with_scale(T scale, Finish finish) {
    if (is_one(scale)) return finish([](Vec<T> value) { return value; });
    finish([scale](Vec<T> value) { return value * scale; });
}

// With `fused`, differences are taken by multiply-adds. With 16 registers, one such stage is best.
template <class T, int count, bool fused>
JLFAST_INLINE void across_vectors(Vec<T>* values) {
    JLFAST_UNROLL
    for (int distance = 1; distance < count; distance *= 2) {
        JLFAST_UNROLL
        for (int i = 0; i < count; ++i) {
            if ((i & distance) != 0) continue;
            const Vec<T> a = values[i];
            const Vec<T> b = values[i + distance];
            values[i] = fused && kHasMultiplyAdd ? in_order(a + b) : a + b;
            values[i + distance] =
                fused && (distance == 1 || kRegisters == 32) ? fused_difference<T>(a, b) : a - b;
        }
    }
}

}  // namespace
}  // namespace jlfast::kernels

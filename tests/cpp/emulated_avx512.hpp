// The AVX-512 intrinsics that the kernels use, lane by lane, for a CPU that has only AVX2.
// `.ci/emulate` includes this ahead of each kernel source.
#pragma once

#include <immintrin.h>

#include <cstdint>

#define __AVX512F__ 1
#define __AVX512DQ__ 1
#define __AVX512BW__ 1

namespace emulated {
namespace {

// Lane i is value_of(i) where the mask has bit i. The others are never evaluated, or read.
template <class V, class F>
V where(unsigned mask, V others, F value_of) {
    for (unsigned i = 0; i < sizeof(V) / sizeof(others[0]); ++i) {
        if (((mask >> i) & 1) != 0) others[i] = value_of(i);
    }
    return others;
}

template <class Value>
Value lane_at(const void* address, unsigned lane) {
    Value value;
    __builtin_memcpy(&value, static_cast<const char*>(address) + lane * sizeof value, sizeof value);
    return value;
}

template <class V>
[[gnu::noinline]] V load(unsigned mask, const void* address) {
    return where(mask, V{}, [=](unsigned i) { return lane_at<decltype(+V{}[0])>(address, i); });
}

template <class V>
[[gnu::noinline]] void store(void* address, unsigned mask, V values) {
    for (unsigned i = 0; i < sizeof(V) / sizeof(values[0]); ++i) {
        const auto value = values[i];
        if (((mask >> i) & 1) != 0)
            __builtin_memcpy(static_cast<char*>(address) + i * sizeof value, &value, sizeof value);
    }
}

inline void stream(void* address, __m512i values) {
    if (reinterpret_cast<std::uintptr_t>(address) % sizeof values != 0) __builtin_trap();
    store(address, 0xFF, values);
}

inline float fused(float a, float b, float c) { return __builtin_fmaf(a, b, c); }
inline double fused(double a, double b, double c) { return __builtin_fma(a, b, c); }

template <class V>
[[gnu::noinline]] V multiply_add(V a, V b, V c) {
    return where(~0U, V{}, [&](unsigned i) { return fused(a[i], b[i], c[i]); });
}

template <class V>
[[gnu::noinline]] V blend(unsigned mask, V unset, V set) {
    return where(mask, unset, [&](unsigned i) { return set[i]; });
}

template <class Piece>
[[gnu::noinline]] __m512 broadcast(__m512 others, unsigned mask, Piece piece) {
    return where(mask, others, [&](unsigned i) { return piece[i % (sizeof piece / 4)]; });
}

inline __m256 extract(unsigned mask, __m512 values, unsigned half) {
    return where(mask, __m256{}, [&](unsigned i) { return values[8 * half + i]; });
}

template <class Word, class V>
[[gnu::noinline]] V permute(unsigned mask, __m512i indices, V choices) {
    return where(mask, V{}, [&](unsigned i) {
        return choices[lane_at<Word>(&indices, i) % (sizeof(V) / sizeof(Word))];
    });
}

inline __m512d permute_pair(__m512d low, __m512i indices, __m512d high) {
    return where(~0U, __m512d{}, [&](unsigned i) {
        const auto index = lane_at<std::uint64_t>(&indices, i) % 16;
        return index < 8 ? low[index] : high[index - 8];
    });
}

inline __m512 from_halves(unsigned mask, __m256i halves) {
    return where(mask, __m512{},
                 [&](unsigned i) { return _cvtsh_ss(lane_at<std::uint16_t>(&halves, i)); });
}

inline __m512i multiply_even(unsigned mask, __m512i a, __m512i b) {
    return where(mask, __m512i{}, [&](unsigned i) {
        return std::uint64_t{lane_at<std::uint32_t>(&a, 2 * i)} * lane_at<std::uint32_t>(&b, 2 * i);
    });
}

}  // namespace
}  // namespace emulated

#define _mm512_fmadd_ps emulated::multiply_add
#define _mm512_fmadd_pd emulated::multiply_add
#define _mm512_mask_blend_ps emulated::blend
#define _mm512_mask_blend_pd emulated::blend
#define _mm512_mask_broadcast_f32x4 emulated::broadcast
#define _mm512_mask_broadcast_f32x8 emulated::broadcast
#define _mm512_maskz_broadcast_f32x4(mask, piece) emulated::broadcast(__m512{}, mask, piece)
#define _mm512_maskz_broadcast_f32x8(mask, piece) emulated::broadcast(__m512{}, mask, piece)
#define _mm512_maskz_extractf32x8_ps emulated::extract
#define _mm512_maskz_loadu_ps emulated::load<__m512>
#define _mm512_maskz_loadu_pd emulated::load<__m512d>
#define _mm512_mask_storeu_ps emulated::store
#define _mm512_mask_storeu_pd emulated::store
#define _mm512_storeu_ps(address, values) emulated::store(address, 0xFFFF, values)
#define _mm512_stream_si512 emulated::stream
#define _mm512_maskz_cvtph_ps emulated::from_halves
#define _mm512_maskz_mul_epu32 emulated::multiply_even
#define _mm512_maskz_permutexvar_ps emulated::permute<std::uint32_t>
#define _mm512_maskz_permutexvar_pd emulated::permute<std::uint64_t>
#define _mm512_permutex2var_pd emulated::permute_pair

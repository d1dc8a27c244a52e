// Widens values of one or two bytes with the processor's own instructions. Compilers take several
// steps for that, and need a whole vector of the narrow type before they start.
#pragma once

#include "kernels/rows.hpp"
#include "kernels/simd.hpp"

namespace jlfast::kernels {
namespace {

// Stand for float16, and for a byte that is true unless it is zero.
struct Half {
    std::uint16_t bits;
};
struct Truth {
    std::uint8_t byte;
};

// The most values of this type that `widen` takes, or 0 if it takes none.
template <class Stored, class T>
constexpr int widest() {
#ifdef __F16C__
    if (std::is_same_v<Stored, Half>) return kLanes<float>;
    if (sizeof(Stored) <= 2) return kLanes<T> < 8 ? kLanes<T> : 8;
#elif defined(__aarch64__)
    if (std::is_same_v<Stored, Half>) return 4;
#endif
    return 0;
}

template <int lanes>
JLFAST_INLINE void widen_halves([[maybe_unused]] const char* from, [[maybe_unused]] float* to) {
#ifdef __F16C__
    if constexpr (lanes == 1) *to = _cvtsh_ss(read<std::uint16_t>(from));
    if constexpr (lanes == 4)
        _mm_storeu_ps(to, _mm_cvtph_ps(_mm_cvtsi64_si128(read<std::int64_t>(from))));
    if constexpr (lanes == 8) _mm256_storeu_ps(to, _mm256_cvtph_ps(read<__m128i>(from)));
#ifdef JLFAST_AVX512
    if constexpr (lanes == 16)
        _mm512_storeu_ps(to, _mm512_maskz_cvtph_ps(0xFFFF, read<__m256i>(from)));
#endif
#elif defined(__aarch64__)
    if constexpr (lanes == 1) *to = read<__fp16>(from);
    if constexpr (lanes == 4) vst1q_f32(to, vcvt_f32_f16(read<float16x4_t>(from)));
#endif
}

template <class Stored, int lanes>
JLFAST_INLINE void widen_integers([[maybe_unused]] const char* from,
                                  [[maybe_unused]] std::int32_t* to) {
#ifdef __F16C__
    constexpr int bytes = lanes * sizeof(Stored);
    __m128i narrow;
    if constexpr (bytes == 4) narrow = _mm_cvtsi32_si128(read<std::int32_t>(from));
    if constexpr (bytes == 8) narrow = _mm_cvtsi64_si128(read<std::int64_t>(from));
    if constexpr (bytes == 16) narrow = read<__m128i>(from);
    if constexpr (std::is_same_v<Stored, Truth>) narrow = _mm_min_epu8(narrow, _mm_set1_epi8(1));
    constexpr bool is_signed = std::is_signed_v<Stored>;
    if constexpr (lanes == 4) {
        const __m128i wide =
            sizeof(Stored) == 1
                ? (is_signed ? _mm_cvtepi8_epi32(narrow) : _mm_cvtepu8_epi32(narrow))
                : (is_signed ? _mm_cvtepi16_epi32(narrow) : _mm_cvtepu16_epi32(narrow));
        __builtin_memcpy(to, &wide, sizeof(wide));
    } else {
        const __m256i wide =
            sizeof(Stored) == 1
                ? (is_signed ? _mm256_cvtepi8_epi32(narrow) : _mm256_cvtepu8_epi32(narrow))
                : (is_signed ? _mm256_cvtepi16_epi32(narrow) : _mm256_cvtepu16_epi32(narrow));
        __builtin_memcpy(to, &wide, sizeof(wide));
    }
#endif
}

// Converts a power of two of adjacent values, from four up. Halves may also come alone.
template <class Stored, int lanes, class T>
JLFAST_INLINE void widen(const char* from, T* to) {
    constexpr bool is_half = std::is_same_v<Stored, Half>;
    std::conditional_t<is_half, float, std::int32_t> values[lanes];
    if constexpr (is_half) widen_halves<lanes>(from, values);
    if constexpr (!is_half) widen_integers<Stored, lanes>(from, values);
    for (int i = 0; i < lanes; ++i) to[i] = static_cast<T>(values[i]);
}

// Converts contiguous runs of four or more. A run's last vector overlaps the one before.
template <class Stored, class T, int lanes = widest<Stored, T>()>
void widen_runs(const char* from, Index run_distance, Rows<T> out, Index rows, Index count) {
    if constexpr (lanes > 4) {
        if (count < lanes)
            return widen_runs<Stored, T, lanes / 2>(from, run_distance, out, rows, count);
    }
    const Index last = count - lanes;
    for (Index row = 0; row < rows; ++row) {
        const char* run = from + row * run_distance;
        T* to = out.data + row * out.stride;
#pragma GCC unroll 4
        for (Index i = 0; i < last; i += lanes)
            widen<Stored, lanes>(run + i * kSizeOf<Stored>, to + i);
        widen<Stored, lanes>(run + last * kSizeOf<Stored>, to + last);
    }
}

}  // namespace
}  // namespace jlfast::kernels

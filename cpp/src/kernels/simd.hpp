// The vector operations that kernels are written in. Only kernel sources include this.
#pragma once

#include <cstdint>
#include <utility>

#ifdef __x86_64__
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#include "kernels/dispatch.hpp"
#include "runtime/integers.hpp"

#define JLFAST_INLINE [[gnu::always_inline]] inline
// For one of a thousand steps in a function. Inlined, they would take most of a megabyte of stack
// without optimisation, and minutes to compile under a sanitizer.
#if defined(__OPTIMIZE__) && !defined(JLFAST_UNROLL)
#define JLFAST_STEP JLFAST_INLINE
#else
#define JLFAST_STEP [[gnu::noinline]]
#endif
// Builds under a sanitizer turn this off, since they would take ten times as long.
#ifndef JLFAST_UNROLL
#define JLFAST_UNROLL _Pragma("GCC unroll 32")
#endif

namespace jlfast::kernels {
namespace {

constexpr Isa kCompiledIsa = Isa::JLFAST_KERNEL_ISA;

// Flags from an enclosing project may enable more than the object is named for.
#if defined(__AVX512F__) && defined(__AVX512DQ__) && defined(__AVX512BW__)
#define JLFAST_AVX512 1
constexpr int kVectorBytes = 64;
constexpr int kRegisters = 32;
#elif defined(__AVX2__) && defined(__FMA__)
#define JLFAST_AVX2 1
constexpr int kVectorBytes = 32;
constexpr int kRegisters = 16;
#elif defined(__aarch64__)
constexpr int kVectorBytes = 16;
constexpr int kRegisters = 32;
#else
constexpr int kVectorBytes = 16;
constexpr int kRegisters = 16;
#endif

#if defined(JLFAST_AVX512) || defined(JLFAST_AVX2) || defined(__aarch64__)
constexpr bool kHasMultiplyAdd = true;
#else
constexpr bool kHasMultiplyAdd = false;
#endif

template <class T>
struct VectorOf {
    // GCC drops these attributes from an alias declaration.
    typedef T Type __attribute__((vector_size(kVectorBytes)));  // NOLINT(modernize-use-using)
    typedef T Unaligned                                         // NOLINT(modernize-use-using)
        __attribute__((vector_size(kVectorBytes), aligned(1)));
};
template <class T>
using Vec = typename VectorOf<T>::Type;

template <class T>
constexpr Index kLanes = kVectorBytes / kSizeOf<T>;

// The unsigned integer as wide as T.
template <class T>
using BitsOf = std::conditional_t<sizeof(T) == 4, std::uint32_t, std::uint64_t>;
template <class T>
constexpr BitsOf<T> kSignBit = BitsOf<T>{1} << (8 * sizeof(T) - 1);

template <class To, class From>
JLFAST_INLINE To bit_cast(From from) {
    static_assert(sizeof(To) == sizeof(From));
    To to;
    __builtin_memcpy(&to, &from, sizeof to);
    return to;
}

// Loads and stores need no alignment.
template <class Value>
JLFAST_INLINE Value read(const void* address) {
    Value value;
    __builtin_memcpy(&value, address, sizeof value);
    return value;
}

template <class T>
JLFAST_INLINE Index values_until_aligned(const T* address) {
    return static_cast<Index>(-reinterpret_cast<std::uintptr_t>(address) % kVectorBytes /
                              sizeof(T));
}

// Typed accesses, unlike memcpy, stay in registers and leave pointers and sizes unclobbered.
template <class T>
JLFAST_INLINE Vec<T> load(const T* address) {
    return *reinterpret_cast<const typename VectorOf<T>::Unaligned*>(address);
}

template <class T>
JLFAST_INLINE void store(T* address, Vec<T> value) {
    *reinterpret_cast<typename VectorOf<T>::Unaligned*>(address) = value;
}

// Copies whole cache lines, without reading them first or keeping them.
JLFAST_INLINE void write_past_caches(const char* from, char* to, Index bytes) {
#pragma GCC unroll 1
    for (Index at = 0; at < bytes; at += kVectorBytes) {
#ifdef JLFAST_AVX512
        _mm512_stream_si512(reinterpret_cast<__m512i*>(to + at), read<__m512i>(from + at));
#elif defined(JLFAST_AVX2)
        _mm256_stream_si256(reinterpret_cast<__m256i*>(to + at), read<__m256i>(from + at));
#else
        __builtin_memcpy(to + at, from + at, kVectorBytes);
#endif
    }
}

template <class T>
JLFAST_INLINE Vec<T> splat(T value) {
    return value - Vec<T>{};
}

template <class T, class F, std::size_t... lane>
JLFAST_INLINE constexpr Vec<T> from_lanes(F value_of, std::index_sequence<lane...> /*lanes*/) {
    return Vec<T>{static_cast<T>(value_of(static_cast<int>(lane)))...};
}

// The vector whose lane i holds value_of(i).
template <class T, class F>
JLFAST_INLINE constexpr Vec<T> from_lanes(F value_of) {
    return from_lanes<T>(value_of, std::make_index_sequence<kLanes<T>>{});
}

template <class T>
JLFAST_INLINE Vec<T> load_floats(const float* address) {
    if constexpr (std::is_same_v<T, float>) return load(address);
#ifdef __aarch64__
    // GCC would convert them one by one.
    if constexpr (std::is_same_v<T, double>) return vcvt_f64_f32(read<float32x2_t>(address));
#endif
    return from_lanes<T>([address](int lane) { return address[lane]; });
}

// Accesses to a whole vector. Interchangeable with FirstLanes.
template <class T>
struct AllLanes {
    JLFAST_INLINE Vec<T> load(const T* address) const { return kernels::load(address); }
    JLFAST_INLINE void store(T* address, Vec<T> value) const { kernels::store(address, value); }
};

// Accesses to the first `count` lanes only. The others load as zero.
template <class T>
struct FirstLanes {
    Index count;

#ifdef JLFAST_AVX512
    Index skipped = 0;  // Leading lanes to leave out too.

    JLFAST_INLINE Vec<T> load(const T* address) const {
        const unsigned mask = (1U << count) - (1U << skipped);
        if constexpr (sizeof(T) == 4) {
            return bit_cast<Vec<T>>(_mm512_maskz_loadu_ps(mask, address));
        } else {
            return bit_cast<Vec<T>>(_mm512_maskz_loadu_pd(mask, address));
        }
    }
    JLFAST_INLINE void store(T* address, Vec<T> value) const {
        const unsigned mask = (1U << count) - (1U << skipped);
        if constexpr (sizeof(T) == 4) {
            _mm512_mask_storeu_ps(address, mask, bit_cast<__m512>(value));
        } else {
            _mm512_mask_storeu_pd(address, mask, bit_cast<__m512d>(value));
        }
    }
#elif defined(JLFAST_AVX2)
    [[nodiscard]] JLFAST_INLINE __m256i mask() const {
        constexpr int words = sizeof(T) / 4;
        const Vec<int> lanes = from_lanes<int>([](int word) { return word / words; });
        return bit_cast<__m256i>(lanes < static_cast<int>(count));
    }
    JLFAST_INLINE Vec<T> load(const T* address) const {
        return bit_cast<Vec<T>>(
            _mm256_maskload_ps(reinterpret_cast<const float*>(address), mask()));
    }
    JLFAST_INLINE void store(T* address, Vec<T> value) const {
        if (count >= kLanes<T>) return kernels::store(address, value);
        // A masked store takes twenty cycles on AMD's processors, so this goes by halves.
        auto* bytes = reinterpret_cast<char*>(address);
        const Index size = count * kSizeOf<T>;
        __m128i part = _mm256_castsi256_si128(bit_cast<__m256i>(value));
        if ((size & 16) != 0) {
            _mm_storeu_si128(reinterpret_cast<__m128i*>(bytes), part);
            part = _mm256_extracti128_si256(bit_cast<__m256i>(value), 1);
        }
        if ((size & 8) != 0) {
            __builtin_memcpy(bytes + (size & 16), &part, 8);
            part = _mm_unpackhi_epi64(part, part);
        }
        if ((size & 4) != 0) __builtin_memcpy(bytes + (size & 24), &part, 4);
    }
#else
    JLFAST_INLINE Vec<T> load(const T* address) const {
        return from_lanes<T>([&](int lane) { return lane < count ? address[lane] : T{0}; });
    }
    JLFAST_INLINE void store(T* address, Vec<T> value) const {
        JLFAST_UNROLL
        for (int lane = 0; lane < kLanes<T>; ++lane) {
            if (lane < count) address[lane] = value[lane];
        }
    }
#endif
};

// Loads a whole vector, and clears all but its first `count` lanes.
template <class T>
struct ClearedLanes {
    Index count;

    JLFAST_INLINE Vec<T> load(const T* address) const {
        constexpr int words = sizeof(T) / 4;
        const Vec<int> lanes = from_lanes<int>([](int word) { return word / words; });
        return bit_cast<Vec<T>>(bit_cast<Vec<int>>(kernels::load(address)) &
                                (lanes < static_cast<int>(count)));
    }
};

// The quickest way to load these lanes where there is room to read a whole vector. Before AVX-512,
// a masked load may take as long as eight multiply-adds.
template <class T, template <class> class Lanes>
JLFAST_INLINE auto with_room(Lanes<T> lanes) {
    if constexpr (kVectorBytes < 64 && std::is_same_v<Lanes<T>, FirstLanes<T>>) {
        return ClearedLanes<T>{lanes.count};
    } else {
        return lanes;
    }
}

// Calls step(position, lanes) on whole vectors that cover `count` values, then on the rest.
template <class T, class Step>
JLFAST_INLINE void for_each_vector(Index count, Step step) {
    Index position = 0;
    for (; position + kLanes<T> <= count; position += kLanes<T>) step(position, AllLanes<T>{});
    if (position < count) step(position, FirstLanes<T>{count - position});
}

template <class T>
JLFAST_INLINE void copy_piece(const T* from, T* to, Index width) {
    for_each_vector<T>(width,
                       [=](Index at, auto lanes) { lanes.store(to + at, lanes.load(from + at)); });
}

// a * b + c, fused where the hardware can. The compiler is told to fuse nothing by itself, so
// that code without this call gives the same bits on every instruction set.
template <class V>
JLFAST_INLINE V mul_add(V a, V b, V c) {
    [[maybe_unused]] constexpr bool single = sizeof(a[0]) == 4;
#ifdef JLFAST_AVX512
    if constexpr (single) return _mm512_fmadd_ps(a, b, c);
    if constexpr (!single) return _mm512_fmadd_pd(a, b, c);
#elif defined(JLFAST_AVX2)
    if constexpr (single) return _mm256_fmadd_ps(a, b, c);
    if constexpr (!single) return _mm256_fmadd_pd(a, b, c);
#elif defined(__aarch64__)
    if constexpr (single) return vfmaq_f32(c, a, b);
    if constexpr (!single) return vfmaq_f64(c, a, b);
#else
    return a * b + c;
#endif
}

// c - a * b, likewise.
template <class V>
JLFAST_INLINE V mul_sub_from(V a, V b, V c) {
    return mul_add(-a, b, c);
}

// a - b by a multiply-add. It rounds alike, and on processors with separate adders and multipliers
// it keeps both busy. On Arm's, the same units do both.
template <class T>
JLFAST_INLINE Vec<T> fused_difference(Vec<T> a, Vec<T> b) {
    return kVectorBytes > 16 ? mul_add(b, splat(T{-1}), a) : a - b;
}

template <class T = double>
JLFAST_INLINE T sum_of_lanes(Vec<T> values) {
    T sum = 0;
    JLFAST_UNROLL
    for (int lane = 0; lane < kLanes<T>; ++lane) sum += values[lane];
    return sum;
}

// One vector from pieces of 16, 32 or 64 bytes; `piece(i)` is the address of the i-th.
template <class T, int bytes, class Piece>
JLFAST_INLINE Vec<T> join(Piece piece) {
    if constexpr (bytes == kVectorBytes) {
        return read<Vec<T>>(piece(0));
    } else {
#ifdef JLFAST_AVX512
        if constexpr (bytes == 32) {
            const __m512 low = _mm512_maskz_broadcast_f32x8(0xFFFF, read<__m256>(piece(0)));
            return bit_cast<Vec<T>>(
                _mm512_mask_broadcast_f32x8(low, 0xFF00, read<__m256>(piece(1))));
        } else {
            __m512 all = _mm512_maskz_broadcast_f32x4(0xFFFF, read<__m128>(piece(0)));
            JLFAST_UNROLL
            for (int i = 1; i < 4; ++i) {
                all = _mm512_mask_broadcast_f32x4(all, 0xF << (4 * i), read<__m128>(piece(i)));
            }
            return bit_cast<Vec<T>>(all);
        }
#elif defined(JLFAST_AVX2)
        return bit_cast<Vec<T>>(_mm256_set_m128(read<__m128>(piece(1)), read<__m128>(piece(0))));
#endif
    }
}

// The reverse of `join`.
template <int bytes, class V, class Piece>
JLFAST_INLINE void split(V value, Piece piece) {
#ifdef JLFAST_AVX512
    if constexpr (bytes == 32) {
        // GCC would take the halves through the stack.
        const __m256 halves[] = {_mm512_maskz_extractf32x8_ps(0xFF, bit_cast<__m512>(value), 0),
                                 _mm512_maskz_extractf32x8_ps(0xFF, bit_cast<__m512>(value), 1)};
        _mm256_storeu_ps(reinterpret_cast<float*>(piece(0)), halves[0]);
        return _mm256_storeu_ps(reinterpret_cast<float*>(piece(1)), halves[1]);
    }
#endif
    JLFAST_UNROLL
    for (int i = 0; i < kVectorBytes / bytes; ++i)
        __builtin_memcpy(piece(i), reinterpret_cast<const char*>(&value) + i * bytes, bytes);
}

// Stops the compiler from moving the computation of `value` past that of later such values.
template <class V>
JLFAST_INLINE V in_order(V value) {
#ifdef __x86_64__
    asm volatile("" : "+v"(value));
#elif defined(__aarch64__)
    asm volatile("" : "+w"(value));
#endif
    return value;
}

// Moves a pointer to the next row in a way that the compiler cannot see through. Otherwise it
// keeps a pointer for each row, and runs out of registers.
template <class T>
JLFAST_INLINE void advance(T*& pointer, Index stride) {
    pointer += stride;
    asm volatile("" : "+r"(pointer));
}

template <class Pattern, class V, std::size_t... lane>
JLFAST_INLINE V shuffle(V a, V b, std::index_sequence<lane...> /*lanes*/) {
#ifdef __clang__
    return __builtin_shufflevector(a, b, Pattern::source(lane, sizeof...(lane))...);
#else
    using Selector = Vec<BitsOf<decltype(+a[0])>>;
    return __builtin_shuffle(a, b, Selector{Pattern::source(lane, sizeof...(lane))...});
#endif
}

// Lane i of the result is lane Pattern::source(i, lanes) of a followed by b.
template <class Pattern, class V>
JLFAST_INLINE V shuffle(V a, V b) {
    return shuffle<Pattern>(a, b, std::make_index_sequence<sizeof(V) / sizeof(a[0])>{});
}

// Lane i of the result is the lane of `choices` that the low bits of selectors[i] name. For
// vectors of eight lanes or more.
template <class T>
JLFAST_INLINE Vec<T> permute([[maybe_unused]] Vec<T> choices,
                             [[maybe_unused]] Vec<BitsOf<T>> selectors) {
    static_assert(kLanes<T> >= 8);
#ifdef JLFAST_AVX512
    const auto indices = bit_cast<__m512i>(selectors);
    if constexpr (sizeof(T) == 4) return _mm512_maskz_permutexvar_ps(0xFFFF, indices, choices);
    if constexpr (sizeof(T) == 8) return _mm512_maskz_permutexvar_pd(0xFF, indices, choices);
#elif defined(JLFAST_AVX2)
    return _mm256_permutevar8x32_ps(choices, bit_cast<__m256i>(selectors));
#else
    return choices;
#endif
}

// The same from the lanes of `low` followed by `high`.
template <class T>
JLFAST_INLINE Vec<T> permute(Vec<T> low, Vec<T> high, Vec<BitsOf<T>> selectors) {
    static_assert(kLanes<T> == 8);
#ifdef JLFAST_AVX512
    return _mm512_permutex2var_pd(low, bit_cast<__m512i>(selectors), high);
#else
    return bit_cast<Vec<int>>(selectors << 28) < 0 ? permute<T>(high, selectors)
                                                   : permute<T>(low, selectors);
#endif
}

#ifndef JLFAST_AVX512
template <class T>
struct SignMasks {
    alignas(kVectorBytes) BitsOf<T> rows[1 << kLanes<T>][kLanes<T>] = {};
    constexpr SignMasks() {
        for (int bits = 0; bits < 1 << kLanes<T>; ++bits) {
            for (int lane = 0; lane < kLanes<T>; ++lane) {
                rows[bits][lane] = ((bits >> lane) & 1) != 0 ? kSignBit<T> : 0;
            }
        }
    }
};
template <class T>
constexpr SignMasks<T> kSignMasks{};
#endif

// Negates the lanes whose bits are set in the `vector`-th run of kLanes bits.
template <class T>
JLFAST_INLINE Vec<T> flip_signs(Vec<T> value, const std::uint8_t* bits, Index vector) {
#ifdef JLFAST_AVX512
    if constexpr (sizeof(T) == 4) {
        // Compilers would go through an integer register, and take a slot from the shuffles.
        __mmask16 mask;
        asm("kmovw %1, %0"
            : "=k"(mask)
            : "m"(*reinterpret_cast<const char (*)[2]>(bits + 2 * vector)));
        return _mm512_mask_blend_ps(mask, value, -value);
    } else {
        __mmask8 mask;
        asm("kmovb %1, %0" : "=k"(mask) : "m"(bits[vector]));
        return _mm512_mask_blend_pd(mask, value, -value);
    }
#else
    const auto first = static_cast<std::uint64_t>(vector * kLanes<T>);
    const unsigned run = (bits[first / 8] >> (first % 8)) & ((1U << kLanes<T>)-1);
    return bit_cast<Vec<T>>(bit_cast<Vec<BitsOf<T>>>(value) ^ load(kSignMasks<T>.rows[run]));
#endif
}

// Unlike std::integral_constant, it has no conversion that an unoptimised build would share.
template <auto given>
struct Constant {
    static constexpr auto value = given;
};

// Calls f(Constant<value>) for a run-time `value` from `low` to `high`.
template <int low, int high, class F>
JLFAST_INLINE void with_constant(Index value, F f) {
    if constexpr (low < high) {
        if (value > low) return with_constant<low + 1, high>(value, f);
    }
    f(Constant<low>{});
}

template <class F, int... i>
JLFAST_INLINE void for_each_constant(const F& f, std::integer_sequence<int, i...> /*values*/) {
    (f(Constant<i>{}), ...);
}

// Calls f(Constant<i>) for each i below `count`. Recursion would take far longer to compile.
template <int count, class F>
JLFAST_INLINE void for_each_constant(const F& f) {
    for_each_constant(f, std::make_integer_sequence<int, count>{});
}

}  // namespace
}  // namespace jlfast::kernels

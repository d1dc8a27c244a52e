#include "kernels/conversion.hpp"

#include "kernels/simd.hpp"
#include "kernels/widening.hpp"

namespace jlfast::kernels {
namespace {

constexpr Index kShortRun = 8;
// So many short runs are taken column by column.
constexpr Index kRunsTogether = 32;

// Free of branches, so that loops over it are vectorised.
JLFAST_INLINE float half_to_float(std::uint32_t half) {
    const std::uint32_t exponent = half & 0x7C00U;
    const std::uint32_t subnormal = 0U - static_cast<std::uint32_t>(exponent == 0);
    const std::uint32_t special = 0U - static_cast<std::uint32_t>(exponent == 0x7C00U);
    const std::uint32_t bias = (112U << 23) + (special & (112U << 23)) + (subnormal & (1U << 23));
    // A subnormal is read with a leading one, which is then taken away.
    const float magnitude = bit_cast<float>(((half & 0x7FFFU) << 13) + bias) -
                            bit_cast<float>(subnormal & (113U << 23));
    return bit_cast<float>(bit_cast<std::uint32_t>(magnitude) | ((half & 0x8000U) << 16));
}

template <class Stored, bool swapped>
constexpr bool kIsNativeHalf =
    std::is_same_v<Stored, Half> && !swapped && widest<Half, float>() > 0;

// Before AVX-512, x86 converts 64-bit integers one at a time. Here each half becomes the low bits
// of a double, exactly, and their sum is rounded once.
template <class Integer>
JLFAST_INLINE double wide_to_double(std::uint64_t word) {
#ifdef JLFAST_AVX2
    constexpr std::uint64_t lift = std::is_signed_v<Integer> ? 1U << 31 : 0;
    const auto high = bit_cast<double>((word >> 32) ^ (0x4530000000000000U | lift));
    const auto low = bit_cast<double>((word & 0xFFFFFFFFU) | 0x4330000000000000U);
    return (high - (0x1p84 + 0x1p52 + 0x1p32 * lift)) + low;
#else
    return static_cast<double>(static_cast<Integer>(word));
#endif
}

template <class Word, bool swapped>
JLFAST_INLINE Word read_word(const char* address) {
    const auto word = read<Word>(address);
    if constexpr (swapped && sizeof(Word) == 2) return __builtin_bswap16(word);
    if constexpr (swapped && sizeof(Word) == 4) return __builtin_bswap32(word);
    if constexpr (swapped && sizeof(Word) == 8) return __builtin_bswap64(word);
    return word;
}

template <class T, class Stored, class Word, bool swapped>
JLFAST_INLINE T read_as(const char* address) {
    const Word word = read_word<Word, swapped>(address);
    if constexpr (std::is_same_v<Stored, Half>) {
        return half_to_float(word);
    } else if constexpr (std::is_same_v<Stored, Truth>) {
        // A comparison becomes a branch, which the data may not let the processor foresee.
        return static_cast<T>((word + 255) >> 8);
    } else if constexpr (std::is_integral_v<Stored> && sizeof(Stored) == 8 && sizeof(T) == 8) {
        return wide_to_double<Stored>(word);
    } else {
        return static_cast<T>(bit_cast<Stored>(word));
    }
}

// Setting up a vectorised loop would take longer than a short run, so these go column by column.
template <class T, class Stored, class Word, bool swapped>
void convert_short_runs(Run in, Index run_distance, Rows<T> out, Index rows, Index count) {
    for (Index first = 0; first < rows; first += kRunsTogether) {
        for (Index i = 0; i < count; ++i) {
            const char* from = in.data + first * run_distance + i * in.stride;
            T* to = out.data + first * out.stride + i;
#pragma GCC unroll 4
            for (Index left = smaller(kRunsTogether, rows - first); left > 0; --left) {
                if constexpr (kIsNativeHalf<Stored, swapped>) {
                    widen<Half, 1>(from, to);
                } else {
                    *to = read_as<T, Stored, Word, swapped>(from);
                }
                advance(from, run_distance);
                to += out.stride;
            }
        }
    }
}

template <class T, class Stored, class Word, bool swapped>
void convert_runs(Run in, Index run_distance, Rows<T> out, Index rows, Index count) {
    if constexpr (widest<Stored, T>() > 0 && !swapped) {
        if (in.stride == kSizeOf<Word> && count >= 4)
            return widen_runs<Stored>(in.data, run_distance, out, rows, count);
    }
    // Outside a vector, half_to_float takes several times as long as the instruction.
    if (kIsNativeHalf<Stored, swapped> ? count < 8 * kShortRun : count < kShortRun && rows > count)
        return convert_short_runs<T, Stored, Word, swapped>(in, run_distance, out, rows, count);
    for (Index row = 0; row < rows; ++row) {
        const char* __restrict from = in.data + row * run_distance;
        T* __restrict to = out.data + row * out.stride;
        const auto copy = [&](Index stride) __attribute__((always_inline)) {
#pragma GCC unroll 2
            for (Index i = 0; i < count; ++i) {
                to[i] = read_as<T, Stored, Word, swapped>(from + i * stride);
            }
        };
        // A constant stride lets the compiler vectorise. Twice the size is a complex part.
        if (in.stride == kSizeOf<Word>) {
            copy(kSizeOf<Word>);
        } else if (std::is_same_v<Stored, T> && in.stride == 2 * kSizeOf<Word>) {
            copy(2 * kSizeOf<Word>);
        } else if (!swapped && in.stride == -kSizeOf<Word>) {
            copy(-kSizeOf<Word>);
        } else {
            copy(in.stride);
        }
    }
}

template <class T, class Stored, class Word>
auto converter(bool swapped) {
    return swapped ? convert_runs<T, Stored, Word, (sizeof(Word) > 1)>
                   : convert_runs<T, Stored, Word, false>;
}

template <class T>
auto converter(DType dtype, bool swapped) {
    switch (dtype) {
        case DType::Bool: return converter<T, Truth, std::uint8_t>(swapped);
        case DType::Int8: return converter<T, std::int8_t, std::uint8_t>(swapped);
        case DType::UInt8: return converter<T, std::uint8_t, std::uint8_t>(swapped);
        case DType::Int16: return converter<T, std::int16_t, std::uint16_t>(swapped);
        case DType::UInt16: return converter<T, std::uint16_t, std::uint16_t>(swapped);
        case DType::Int32: return converter<T, std::int32_t, std::uint32_t>(swapped);
        case DType::UInt32: return converter<T, std::uint32_t, std::uint32_t>(swapped);
        case DType::Int64: return converter<T, std::int64_t, std::uint64_t>(swapped);
        case DType::UInt64: return converter<T, std::uint64_t, std::uint64_t>(swapped);
        case DType::Float16: return converter<T, Half, std::uint16_t>(swapped);
        case DType::Float32: return converter<T, float, std::uint32_t>(swapped);
        default: return converter<T, double, std::uint64_t>(swapped);
    }
}

// Two moves of one size, which may overlap, copy a run of up to twice that.
template <class T>
void move_short_runs(const char* from, Index run_distance, Rows<T> out, Index rows, Index bytes) {
    with_constant<3, 6>(floor_log2(bytes), [=](auto bits) {
        constexpr Index size = Index{1} << decltype(bits)::value;
        for (Index row = 0; row < rows; ++row) {
            char* to = reinterpret_cast<char*>(out.data + row * out.stride);
            __builtin_memcpy(to, from + row * run_distance, size);
            __builtin_memcpy(to + bytes - size, from + row * run_distance + bytes - size, size);
        }
    });
}

template <class T>
void convert(Run in, Index run_distance, Rows<T> out, Index rows, Index count) {
    const bool is_plain = in.dtype == (sizeof(T) == 4 ? DType::Float32 : DType::Float64) &&
                          !in.byte_swapped && in.stride == kSizeOf<T>;
    if (is_plain && count > 1 && count * kSizeOf<T> <= 2 * kCacheLine)
        return move_short_runs(in.data, run_distance, out, rows, count * kSizeOf<T>);
    converter<T>(in.dtype, in.byte_swapped)(in, run_distance, out, rows, count);
}

template <class T>
JLFAST_INLINE void scatter_run(const T* __restrict from, Index from_stride, char* __restrict to,
                               Index stride, Index count) {
#pragma GCC unroll 4
    for (Index i = 0; i < count; ++i)
        __builtin_memcpy(to + i * stride, from + i * from_stride, sizeof(T));
}

template <class T>
void scatter(Rows<const T> in, char* out, Index stride, Index run_distance, Index rows,
             Index count) {
    if (count < kShortRun) {
        for (Index first = 0; first < rows; first += kRunsTogether) {
            for (Index i = 0; i < count; ++i) {
                scatter_run(in.data + first * in.stride + i, in.stride,
                            out + first * run_distance + i * stride, run_distance,
                            smaller(kRunsTogether, rows - first));
            }
        }
        return;
    }
    for (; rows > 0; --rows, in.data += in.stride, out += run_distance) {
        // A constant stride lets the compiler vectorise.
        stride == -kSizeOf<T> ? scatter_run(in.data, 1, out, -kSizeOf<T>, count)
                              : scatter_run(in.data, 1, out, stride, count);
    }
}

template <class T>
constexpr Conversion<T> kTable{convert<T>, scatter<T>};

}  // namespace

JLFAST_EXPORT_KERNELS(Conversion<float>, kTable<float>)
JLFAST_EXPORT_KERNELS(Conversion<double>, kTable<double>)

}  // namespace jlfast::kernels

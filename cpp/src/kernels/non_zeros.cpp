#include "kernels/non_zeros.hpp"

#include "kernels/simd.hpp"

namespace jlfast::kernels {
namespace {

template <class T>
JLFAST_INLINE Vec<BitsOf<T>> are_non_zero(Vec<T> values) {
    return bit_cast<Vec<BitsOf<T>>>(values != 0);
}

template <class T>
Index count(const T* row, Index length) {
    Vec<BitsOf<T>> found = {};
    for_each_vector<T>(length,
                       [&](Index i, auto lanes) { found -= are_non_zero<T>(lanes.load(row + i)); });
    return static_cast<Index>(sum_of_lanes<BitsOf<T>>(found));
}

// Each run of values becomes a word of bits, so that only its last branch is unforeseeable.
template <class T>
void list(const T* row, Index length, std::int32_t* columns, T* values) {
    constexpr Index run = 8 * sizeof(T);
    const auto lane_bits = from_lanes<BitsOf<T>>([](int lane) { return 1 << lane; });
    for (Index start = 0; start < length; start += run) {
        Vec<BitsOf<T>> bits = {};
        for_each_vector<T>(smaller(run, length - start), [&](Index i, auto lanes) {
            bits |= are_non_zero<T>(lanes.load(row + start + i)) & (lane_bits << i);
        });
        for (std::uint64_t word = sum_of_lanes<BitsOf<T>>(bits); word != 0; word &= word - 1) {
            const Index column = start + __builtin_ctzll(word);
            *columns++ = static_cast<std::int32_t>(column);
            *values++ = row[column];
        }
    }
}

}  // namespace

JLFAST_EXPORT_KERNELS(NonZeros<float>, {count<float>, list<float>})
JLFAST_EXPORT_KERNELS(NonZeros<double>, {count<double>, list<double>})

}  // namespace jlfast::kernels

#include "kernels/selection.hpp"

#include "kernels/simd.hpp"

namespace jlfast::kernels {
namespace {

template <class T>
void least(Rows<T> values, Index rows, Index cols, T* out) {
    if (cols == 1) {
        T low = *values.data;
        for (Index row = 1; row < rows; ++row) {
            const T value = values.data[row * values.stride];
            low = value < low ? value : low;
        }
        *out = low;
        return;
    }
    for_each_vector<T>(cols, [=](Index at, auto lanes) {
        Vec<T> low = lanes.load(values.data + at);
        for (Index row = 1; row < rows; ++row) {
            const Vec<T> value = lanes.load(values.data + row * values.stride + at);
            low = value < low ? value : low;
        }
        lanes.store(out + at, low);
    });
}

template <class T>
JLFAST_INLINE void order_rows(T* lower, T* upper, Index cols) {
    // Loads would wait long for the stores of partial vectors.
    if (cols == 1) {
        const T a = *lower;
        const T b = *upper;
        *lower = b < a ? b : a;
        *upper = b < a ? a : b;
        return;
    }
    for_each_vector<T>(cols, [=](Index at, auto lanes) {
        const Vec<T> a = lanes.load(lower + at);
        const Vec<T> b = lanes.load(upper + at);
        lanes.store(lower + at, b < a ? b : a);
        lanes.store(upper + at, b < a ? a : b);
    });
}

// Batcher's merge exchange, whose comparisons do not depend on the values.
template <class T>
void sort_columns(Rows<T> values, Index rows, Index cols) {
    const Index top = ceil_power_of_two(rows) / 2;
    for (Index bit = top; bit > 0; bit /= 2) {
        for (Index span = 2 * top; span > bit; span /= 2) {
            const bool is_first = span == 2 * top;
            const Index distance = is_first ? bit : span - bit;
            for (Index row = 0; row + distance < rows; ++row) {
                if (((row & bit) == 0) != is_first) continue;
                order_rows(values.data + row * values.stride,
                           values.data + (row + distance) * values.stride, cols);
            }
        }
    }
}

template <class T>
JLFAST_INLINE T mean(T low, T high) {
    if constexpr (std::is_integral_v<T>) return static_cast<T>((__int128_t{low} + high) / 2);
    return low == high ? low : low / 2 + high / 2;
}

template <class T>
void median(Rows<T> values, Index rows, Index cols, T* out) {
    sort_columns(values, rows, cols);
    const T* low = values.data + (rows - 1) / 2 * values.stride;
    const T* high = values.data + rows / 2 * values.stride;
    // Adding zero clears the sign of a zero.
    if (low == high) {
        for (Index i = 0; i < cols; ++i) out[i] = low[i] + 0;
    } else {
        for (Index i = 0; i < cols; ++i) out[i] = mean(low[i], high[i]) + 0;
    }
}

}  // namespace

JLFAST_EXPORT_KERNELS(Selection<std::int64_t>, {least<std::int64_t>, median<std::int64_t>})
JLFAST_EXPORT_KERNELS(Selection<double>, {least<double>, median<double>})

}  // namespace jlfast::kernels

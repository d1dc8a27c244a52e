#include "kernels/reductions.hpp"

#include "kernels/simd.hpp"

namespace jlfast::kernels {
namespace {

template <class T>
bool all_finite(Rows<const T> in, Index rows, Index count) {
    // Zero times x is zero for a finite x, and NaN otherwise. Four sums hide the latency.
    Vec<T> sums[4] = {};
    if (in.stride == count && rows > 1) return all_finite<T>({in.data, 0}, 1, rows * count);
    for (Index row = 0; row < rows; ++row) {
        const T* values = in.data + row * in.stride;
        Index done = 0;
        for (; done + 4 * kLanes<T> <= count; done += 4 * kLanes<T>) {
            JLFAST_UNROLL
            for (int i = 0; i < 4; ++i) {
                sums[i] = mul_add(load(values + done + i * kLanes<T>), Vec<T>{}, sums[i]);
            }
        }
        for_each_vector<T>(count - done, [&](Index i, auto lanes) {
            sums[0] = mul_add(lanes.load(values + done + i), Vec<T>{}, sums[0]);
        });
    }
    const auto seen = bit_cast<Vec<BitsOf<T>>>(sums[0] + sums[1] + sums[2] + sums[3]);
    BitsOf<T> any = 0;
    for (int lane = 0; lane < kLanes<T>; ++lane) any |= seen[lane];
    return (any & ~kSignBit<T>) == 0;
}

template <class T>
T squared_distance(const T* a, const T* b, Index count, T scale) {
    Vec<T> sum{};
    Vec<T> other_sum{};
    for_each_vector<T>(count, [&](Index i, auto lanes) {
        const Vec<T> difference = lanes.load(a + i) * scale - lanes.load(b + i) * scale;
        // Taking turns halves the chain of dependent additions.
        const Vec<T> updated = mul_add(difference, difference, other_sum);
        other_sum = sum;
        sum = updated;
    });
    T total = 0;
    for (int lane = 0; lane < kLanes<T>; ++lane) total += sum[lane] + other_sum[lane];
    return total;
}

template <class T>
constexpr Reductions<T> kTable{all_finite<T>, squared_distance<T>};

}  // namespace

JLFAST_EXPORT_KERNELS(Reductions<float>, kTable<float>)
JLFAST_EXPORT_KERNELS(Reductions<double>, kTable<double>)

}  // namespace jlfast::kernels

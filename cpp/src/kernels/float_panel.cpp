#include "kernels/float_panel.hpp"

#include "kernels/simd.hpp"

namespace jlfast::kernels {
namespace {

constexpr int kMostRows = 6;

// Meanwhile it fetches the same outputs of as many inputs again.
template <class T, int rows, int vectors>
JLFAST_INLINE void extend_tile(Rows<const T> in, Rows<const float> panel, Rows<T> sums,
                               Index inputs) {
    Vec<T> totals[rows][vectors];
    JLFAST_UNROLL
    for (int r = 0; r < rows; ++r) {
        JLFAST_UNROLL
        for (int v = 0; v < vectors; ++v)
            totals[r][v] = load(sums.data + r * sums.stride + v * kLanes<T>);
    }
    const Index ahead = inputs * panel.stride;
    for (Index i = 0; i < inputs; ++i, panel.data += panel.stride) {
        Vec<T> entries[vectors];
        JLFAST_UNROLL
        for (int v = 0; v < vectors; ++v) {
            const float* at = panel.data + v * kLanes<T>;
            entries[v] = load_floats<T>(at);
            if (v * kLanes<T> * kSizeOf<float> % kCacheLine == 0)
                __builtin_prefetch(at + ahead, 0, 2);
        }
        JLFAST_UNROLL
        for (int r = 0; r < rows; ++r) {
            const Vec<T> value = splat(in.data[r * in.stride + i]);
            JLFAST_UNROLL
            for (int v = 0; v < vectors; ++v)
                totals[r][v] = mul_add(value, entries[v], totals[r][v]);
        }
    }
    JLFAST_UNROLL
    for (int r = 0; r < rows; ++r) {
        JLFAST_UNROLL
        for (int v = 0; v < vectors; ++v)
            store(sums.data + r * sums.stride + v * kLanes<T>, totals[r][v]);
    }
}

template <class T, int rows>
void extend_rows(Rows<const T> in, Rows<const float> panel, Rows<T> sums, PanelShape shape) {
    // Eight sums or more keep the multipliers busy.
    constexpr int most = ceil_div(8, rows);
    for (Index column = 0; column < shape.outputs; column += most * kLanes<T>) {
        with_constant<1, most>(ceil_div(shape.outputs - column, kLanes<T>), [&](auto vectors) {
            extend_tile<T, rows, decltype(vectors)::value>(in, {panel.data + column, panel.stride},
                                                           {sums.data + column, sums.stride},
                                                           shape.inputs);
        });
    }
}

template <class T>
void extend(Rows<const T> in, Rows<const float> panel, Rows<T> sums, PanelShape shape) {
    // Fewer inputs at a time stream better, and more spare loads and stores of the sums.
    const Index step = shape.vectors < 3 && shape.outputs > 64 ? 8 : 16;
    const Index height = ceil_div(shape.vectors, ceil_div(shape.vectors, kMostRows));
    for (Index i = 0; i < shape.inputs; i += step) {
        for (Index row = 0; row < shape.vectors; row += height) {
            with_constant<1, kMostRows>(smaller(height, shape.vectors - row), [&](auto rows) {
                extend_rows<T, decltype(rows)::value>(
                    {in.data + row * in.stride + i, in.stride},
                    {panel.data + i * panel.stride, panel.stride},
                    {sums.data + row * sums.stride, sums.stride},
                    {decltype(rows)::value, smaller(step, shape.inputs - i), shape.outputs});
            });
        }
    }
}

}  // namespace

JLFAST_EXPORT_KERNELS(FloatPanel<float>, {extend<float>})
JLFAST_EXPORT_KERNELS(FloatPanel<double>, {extend<double>})

}  // namespace jlfast::kernels

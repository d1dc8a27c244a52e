#include "kernels/float_panel.hpp"

#include "kernels/transpose.hpp"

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

// Each lane takes one row of the panel, so that its terms are added in order.
template <class T, int rows>
class Transposed {
public:
    [[gnu::noinline]] static void apply(Rows<const T> in, Rows<const float> panel, Rows<T> out,
                                        PanelShape shape) {
        for (Index next = 0; next < shape.outputs; next += kWidth) {
            // The last tile overlaps the one before.
            const Index first = smaller(next, shape.outputs - kWidth);
            const float* tile = panel.data + first * panel.stride;
            const float* upcoming =
                tile + smaller(kWidth, shape.outputs - kWidth - first) * panel.stride;
            for (Index i = 0; i < shape.inputs; i += kPanelDepth) {
                take_run({in.data + i, in.stride}, {tile + i, panel.stride},
                         {out.data + first, out.stride}, smaller(kPanelDepth, shape.inputs - i),
                         i > 0, upcoming + i * kWidth);
            }
        }
    }

private:
    // Each multiply-add waits for the one before, so several sums grow at once.
    static constexpr int kGroups = rows <= 2 ? 4 : 2;
    static constexpr Index kWidth = kGroups * kLanes<T>;
    // Floats are quicker to join as they load than to shuffle across a vector's halves.
    static constexpr int kStep = sizeof(T) == 4 ? 4 : kLanes<T>;
    static_assert(kWidth <= kLeastTransposedOutputs);
    using Sums = Vec<T>[rows][kGroups];

    JLFAST_INLINE static void take_run(Rows<const T> in, Rows<const float> tile, Rows<T> out,
                                       Index inputs, bool accumulate, const float* upcoming) {
        Sums sums = {};
        Index i = 0;
        for (; i + kStep <= inputs; i += kStep) {
            JLFAST_UNROLL
            for (Index at = 0; at < kStep * kWidth; at += kCacheLine / kSizeOf<float>)
                __builtin_prefetch(upcoming + i * kWidth + at, 0, 2);
            add_terms({in.data + i, in.stride}, {tile.data + i, tile.stride}, kStep, sums);
        }
        if (i < inputs)
            add_terms({in.data + i, in.stride}, {tile.data + i, tile.stride}, inputs - i, sums);
        JLFAST_UNROLL
        for (int r = 0; r < rows; ++r) {
            JLFAST_UNROLL
            for (int group = 0; group < kGroups; ++group) {
                T* to = out.data + r * out.stride + group * kLanes<T>;
                store(to, accumulate ? sums[r][group] + load(to) : sums[r][group]);
            }
        }
    }

    JLFAST_INLINE static void add_terms(Rows<const T> in, Rows<const float> tile, Index count,
                                        Sums& sums) {
        JLFAST_UNROLL
        for (int group = 0; group < kGroups; ++group) {
            Vec<T> square[kStep];
            load_square(tile, square);
            // Inputs that were kept from one group to the next would spill.
            if constexpr (rows * kStep > 2 * kRegisters / 3) advance(in.data, 0);
            JLFAST_UNROLL
            for (int i = 0; i < kStep; ++i) {
                if (i == count) break;
                JLFAST_UNROLL
                for (int r = 0; r < rows; ++r)
                    sums[r][group] =
                        mul_add(square[i], splat(in.data[r * in.stride + i]), sums[r][group]);
            }
        }
    }

    // Moves `tile` on to the next group.
    JLFAST_INLINE static void load_square(Rows<const float>& tile, Vec<T>* square) {
        const float* parts[kLanes<T> / kStep];
        JLFAST_UNROLL
        for (const float*& part : parts) {
            part = tile.data;
            advance(tile.data, kStep * tile.stride);
        }
        JLFAST_UNROLL
        for (int row = 0; row < kStep; ++row) {
            const Index offset = row * tile.stride;
            if constexpr (sizeof(T) == 4) {
                square[row] = join<T, 16>([&](int part) { return parts[part] + offset; });
            } else {
                // Unless it is pinned, GCC transposes by loading single values.
                square[row] = in_order(load_floats<T>(parts[0] + offset));
            }
        }
        transpose_square<T, 1, kStep>(square);
    }
};

template <class T>
void apply_transposed(Rows<const T> in, Rows<const float> panel, Rows<T> out, PanelShape shape) {
    with_constant<1, kMostTransposedVectors>(shape.vectors, [&](auto rows) {
        Transposed<T, decltype(rows)::value>::apply(in, panel, out, shape);
    });
}

}  // namespace

JLFAST_EXPORT_KERNELS(FloatPanel<float>, {extend<float>, apply_transposed<float>})
JLFAST_EXPORT_KERNELS(FloatPanel<double>, {extend<double>, apply_transposed<double>})

}  // namespace jlfast::kernels

// The products of a few vectors with a narrow panel. Only kernel sources include this.
//
// Each multiply-add of a lone vector waits for the one before, so several runs are summed at once.
#pragma once

#include "kernels/packs.hpp"
#include "kernels/panel.hpp"

namespace jlfast::kernels {
namespace {

template <class T, Index depth, int vectors>
void add_runs(const T* in, Rows<const T> panel, T* out, bool accumulate, FirstLanes<T> last) {
    Vec<T> sums[kLoneRuns][vectors] = {};
    for (Index i = 0; i < depth; ++i, advance(panel.data, panel.stride)) {
        JLFAST_UNROLL
        for (int run = 0; run < kLoneRuns; ++run) {
            const Vec<T> value = splat(in[run * depth + i]);
            const T* row = panel.data + run * depth * panel.stride;
            JLFAST_UNROLL
            for (int v = 0; v < vectors; ++v) {
                const T* at = row + v * kLanes<T>;
                sums[run][v] = mul_add(value, v + 1 < vectors ? load(at) : with_room(last).load(at),
                                       sums[run][v]);
            }
        }
    }
    JLFAST_UNROLL
    for (int v = 0; v < vectors; ++v, out += kLanes<T>) {
        const FirstLanes<T> lanes{v + 1 < vectors ? kLanes<T> : last.count};
        Vec<T> total = accumulate ? lanes.load(out) : Vec<T>{};
        JLFAST_UNROLL
        for (int run = 0; run < kLoneRuns; ++run) total += sums[run][v];
        lanes.store(out, total);
    }
}

// A distance that the compiler knows. Converting a Constant would call the standard library.
struct One {
    JLFAST_INLINE operator Index() const { return 1; }
};

// Weight i of the set s lies at `data + s * stride + i * step`.
template <class T, class Stride, class Step>
struct Weights {
    const T* data;
    Stride stride;
    Step step;
};

// Row s of `out` takes the sums of `rows`, weighted by set s. They have `length` values, at most
// `width`: as whole vectors, most would straddle two cache lines. Spare lanes sum whatever follows,
// and are dropped.
template <class T, Index depth, int width, int sets, class Stride, class Step>
void add_narrow_runs(Weights<T, Stride, Step> weights, Rows<const T> rows, Index count,
                     Index length, Rows<T> out, bool accumulate) {
    using Sums = Strip<T, width, 1>;
    T totals[sets][width] = {};
    for (Index s = 0; s < sets && accumulate; ++s) {
        for (Index i = 0; i < length; ++i) totals[s][i] = out.data[s * out.stride + i];
    }
    for (Index first = 0; first < count; first += kLoneRuns * depth) {
        Sums sums[sets][kLoneRuns] = {};
        const T* row = rows.data + first * rows.stride;
        const T* weight = weights.data + first * weights.step;
        for (const T* end = weight + depth * weights.step; weight < end; weight += weights.step) {
            JLFAST_UNROLL
            for (int run = 0; run < kLoneRuns; ++run) {
                const Sums values = Sums::from(row + run * depth * rows.stride);
                JLFAST_UNROLL
                for (int s = 0; s < sets; ++s)
                    sums[s][run].add(values,
                                     weight[s * weights.stride + run * depth * weights.step]);
            }
            advance(row, rows.stride);
        }
        JLFAST_UNROLL
        for (int s = 0; s < sets; ++s) {
            Sums total = Sums::from(totals[s]);
            JLFAST_UNROLL
            for (int run = 0; run < kLoneRuns; ++run) total.values[0] += sums[s][run].values[0];
            total.write(totals[s]);
        }
    }
    for (Index s = 0; s < sets; ++s) {
        for (Index i = 0; i < length; ++i) out.data[s * out.stride + i] = totals[s][i];
    }
}

template <class T, Index depth>
void add_lone_runs(Rows<const T> in, Rows<const T> panel, Rows<T> out, PanelShape shape,
                   bool accumulate) {
    // Gaps may hold subnormal numbers, which are slow.
    if (2 * shape.outputs <= kLanes<T> && panel.stride == shape.outputs) {
        return with_pack_width<T, kLanes<T> / 2>(shape.outputs, [&](auto width) {
            with_constant<1, kLoneVectors>(shape.vectors, [&](auto sets) {
                add_narrow_runs<T, depth, decltype(width)::value, decltype(sets)::value>(
                    Weights<T, Index, One>{in.data, in.stride, {}}, panel, shape.inputs,
                    shape.outputs, out, accumulate);
            });
        });
    }
    with_constant<1, kLoneVectors>(ceil_div(shape.outputs, kLanes<T>), [&](auto constant) {
        constexpr int vectors = decltype(constant)::value;
        const FirstLanes<T> last{shape.outputs - (vectors - 1) * kLanes<T>};
        for (Index i = 0; i < shape.inputs; i += kLoneRuns * depth) {
            for (Index v = 0; v < shape.vectors; ++v) {
                add_runs<T, depth, vectors>(in.data + v * in.stride + i,
                                            {panel.data + i * panel.stride, panel.stride},
                                            out.data + v * out.stride, accumulate || i > 0, last);
            }
        }
    });
}

template <class T>
void apply_lone(Rows<const T> in, Rows<const T> panel, Rows<T> out, PanelShape shape, Index depth,
                bool accumulate) {
    (depth == kPanelDepth ? add_lone_runs<T, kPanelDepth>
                          : add_lone_runs<T, kShallowDepth>)(in, panel, out, shape, accumulate);
}

// The vectors change places with the panel, whose outputs go three at a time.
template <class T, Index depth>
void add_side_by_side_runs(const T* in, Rows<const T> panel, Rows<T> sums, PanelShape shape) {
    for (Index v = 0; v < shape.vectors; v += kLanes<T>) {
        const Index length = smaller(kLanes<T>, shape.vectors - v);
        for (Index o = 0; o < shape.outputs; o += kLoneVectors) {
            with_pack_width<T>(length, [&](auto width) {
                with_constant<1, kLoneVectors>(shape.outputs - o, [&](auto sets) {
                    add_narrow_runs<T, depth, decltype(width)::value, decltype(sets)::value>(
                        Weights<T, One, Index>{panel.data + o, {}, panel.stride},
                        {in + v, shape.vectors}, shape.inputs, length,
                        {sums.data + o * sums.stride + v, sums.stride}, true);
                });
            });
        }
    }
}

template <class T>
void add_few_side_by_side(const T* in, Rows<const T> panel, Rows<T> sums, PanelShape shape,
                          Index depth) {
    (depth == kPanelDepth ? add_side_by_side_runs<T, kPanelDepth>
                          : add_side_by_side_runs<T, kShallowDepth>)(in, panel, sums, shape);
}

}  // namespace
}  // namespace jlfast::kernels

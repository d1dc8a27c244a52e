// Panel::apply_lone, for one to three vectors. Only kernel sources include this.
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

// For packed rows of at most `width` outputs. Loaded as whole vectors, most would straddle two
// cache lines. Spare lanes sum the next row's entries, and are dropped.
template <class T, Index depth, int width, int count>
void add_narrow_runs(Rows<const T> in, Rows<const T> panel, Rows<T> out, Index inputs,
                     bool accumulate) {
    using Sums = Strip<T, width, 1>;
    const Index outputs = panel.stride;
    T totals[count][width] = {};
    for (Index v = 0; v < count && accumulate; ++v) {
        for (Index o = 0; o < outputs; ++o) totals[v][o] = out.data[v * out.stride + o];
    }
    for (Index first = 0; first < inputs; first += kLoneRuns * depth) {
        Sums sums[count][kLoneRuns] = {};
        const T* row = panel.data + first * outputs;
        for (const T *x = in.data + first, *end = x + depth; x < end; ++x, advance(row, outputs)) {
            JLFAST_UNROLL
            for (int run = 0; run < kLoneRuns; ++run) {
                const Sums entries = Sums::from(row + run * depth * outputs);
                JLFAST_UNROLL
                for (int v = 0; v < count; ++v)
                    sums[v][run].add(entries, x[v * in.stride + run * depth]);
            }
        }
        JLFAST_UNROLL
        for (int v = 0; v < count; ++v) {
            Sums total = Sums::from(totals[v]);
            JLFAST_UNROLL
            for (int run = 0; run < kLoneRuns; ++run) total.values[0] += sums[v][run].values[0];
            total.write(totals[v]);
        }
    }
    for (Index v = 0; v < count; ++v) {
        for (Index o = 0; o < outputs; ++o) out.data[v * out.stride + o] = totals[v][o];
    }
}

template <class T, Index depth>
void add_lone_runs(Rows<const T> in, Rows<const T> panel, Rows<T> out, PanelShape shape,
                   bool accumulate) {
    if (2 * shape.outputs <= kLanes<T> && panel.stride == shape.outputs) {
        return with_pack_width<T, kLanes<T> / 2>(shape.outputs, [&](auto width) {
            with_constant<1, kLoneVectors>(shape.vectors, [&](auto count) {
                add_narrow_runs<T, depth, decltype(width)::value, decltype(count)::value>(
                    in, panel, out, shape.inputs, accumulate);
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

}  // namespace
}  // namespace jlfast::kernels

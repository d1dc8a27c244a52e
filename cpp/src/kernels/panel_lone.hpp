// Panel::apply_lone, for one to three vectors. Only kernel sources include this.
#pragma once

#include "kernels/packs.hpp"
#include "kernels/panel.hpp"

namespace jlfast::kernels {
namespace {

// Each multiply-add of a lone vector waits for the one before, so several runs are summed at once.
template <class T, int vectors>
void add_runs(const T* in, Rows<const T> panel, T* out, bool accumulate, FirstLanes<T> last) {
    Vec<T> sums[kLoneRuns][vectors] = {};
    for (Index i = 0; i < kPanelDepth; ++i, advance(panel.data, panel.stride)) {
        JLFAST_UNROLL
        for (int run = 0; run < kLoneRuns; ++run) {
            const Vec<T> value = splat(in[run * kPanelDepth + i]);
            const T* row = panel.data + run * kPanelDepth * panel.stride;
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

// The same for packed rows of at most `width` outputs. Loaded as whole vectors, most would straddle
// two cache lines. Spare lanes sum the next row's entries, and are dropped.
template <class T, int width, int count>
void add_narrow_runs(Rows<const T> in, Rows<const T> panel, Rows<T> out, bool accumulate) {
    using Sums = Strip<T, width, 1>;
    const Index outputs = panel.stride;
    Sums sums[count][kLoneRuns] = {};
    for (Index i = 0; i < kPanelDepth; ++i, advance(panel.data, outputs)) {
        JLFAST_UNROLL
        for (int run = 0; run < kLoneRuns; ++run) {
            const Sums entries = Sums::from(panel.data + run * kPanelDepth * outputs);
            JLFAST_UNROLL
            for (int v = 0; v < count; ++v)
                sums[v][run].add(entries, in.data[v * in.stride + run * kPanelDepth + i]);
        }
    }
    JLFAST_UNROLL
    for (int v = 0; v < count; ++v, out.data += out.stride) {
        T runs[kLoneRuns][width];
        JLFAST_UNROLL
        for (int run = 0; run < kLoneRuns; ++run) sums[v][run].write(runs[run]);
        for (Index o = 0; o < outputs; ++o) {
            T total = accumulate ? out.data[o] : 0;
            for (const auto& run : runs) total += run[o];
            out.data[o] = total;
        }
    }
}

template <class T>
void add_lone_runs(Rows<const T> in, Rows<const T> panel, Rows<T> out, Index count, Index outputs,
                   bool accumulate) {
    if (2 * outputs <= kLanes<T> && panel.stride == outputs) {
        return with_pack_width<T, kLanes<T> / 2>(outputs, [&](auto width) {
            with_constant<1, kLoneVectors>(count, [&](auto constant) {
                add_narrow_runs<T, decltype(width)::value, decltype(constant)::value>(
                    in, panel, out, accumulate);
            });
        });
    }
    with_constant<1, kLoneVectors>(ceil_div(outputs, kLanes<T>), [&](auto constant) {
        constexpr int vectors = decltype(constant)::value;
        for (Index v = 0; v < count; ++v) {
            add_runs<T, vectors>(in.data + v * in.stride, panel, out.data + v * out.stride,
                                 accumulate, {outputs - (vectors - 1) * kLanes<T>});
        }
    });
}

template <class T>
void apply_lone(Rows<const T> in, Rows<const T> panel, Rows<T> out, PanelShape shape,
                bool accumulate) {
    for (Index i = 0; i < shape.inputs; i += kLoneRuns * kPanelDepth) {
        add_lone_runs<T>({in.data + i, in.stride}, {panel.data + i * panel.stride, panel.stride},
                         out, shape.vectors, shape.outputs, accumulate || i > 0);
    }
}

}  // namespace
}  // namespace jlfast::kernels

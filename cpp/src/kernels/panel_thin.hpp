// Panel::apply_thin, for vectors of a few inputs. Only kernel sources include this.
#pragma once

#include "kernels/panel.hpp"
#include "kernels/simd.hpp"

namespace jlfast::kernels {
namespace {

// How far ahead of the writing the results are fetched.
constexpr Index kThinLeadBytes = kKiB;
// Later rows of this length would push these out of the L1 cache, so each fetches its own.
constexpr Index kLongThinRowBytes = 8 * kKiB;

// The inputs of a few vectors stay in registers while their results are written from end to end.
template <class T, int inputs, int rows>
JLFAST_INLINE void write_thin_rows(Rows<const T> in, Rows<const T> panel, Rows<T> out,
                                   Index outputs, Index ahead) {
    Vec<T> values[rows][inputs];
    JLFAST_UNROLL
    for (int r = 0; r < rows; ++r) {
        JLFAST_UNROLL
        for (int i = 0; i < inputs; ++i) values[r][i] = splat(in.data[r * in.stride + i]);
    }
    const auto write = [&](Index at) __attribute__((always_inline)) {
        Vec<T> sums[rows] = {};
        JLFAST_UNROLL
        for (int i = 0; i < inputs; ++i) {
            const Vec<T> entries = load(panel.data + i * panel.stride + at);
            JLFAST_UNROLL
            for (int r = 0; r < rows; ++r) sums[r] = mul_add(values[r][i], entries, sums[r]);
        }
        JLFAST_UNROLL
        for (int r = 0; r < rows; ++r) {
            store(out.data + r * out.stride + at, sums[r] + Vec<T>{});
            __builtin_prefetch(out.data + r * out.stride + at + ahead, 1);
        }
    };
    // The last vector ends with the row, and so may repeat some results.
    const Index last = outputs - kLanes<T>;
    for (Index at = 0; at < last; at += kLanes<T>) write(at);
    write(last);
}

// Results that fit in one vector. If they are packed, each is stored whole, and the next ones
// overwrite what it spills.
template <class T, int inputs>
[[gnu::noinline]] void write_short_rows(Rows<const T> in, Rows<const T> panel, Rows<T> out,
                                        PanelShape shape) {
    const FirstLanes<T> lanes{shape.outputs};
    Vec<T> entries[inputs];
    JLFAST_UNROLL
    for (int i = 0; i < inputs; ++i)
        entries[i] = with_room(lanes).load(panel.data + i * panel.stride);
    const auto write_until = [&](Index left, auto stored) __attribute__((always_inline)) {
        for (; shape.vectors > left; --shape.vectors) {
            Vec<T> sum = {};
            JLFAST_UNROLL
            for (int i = 0; i < inputs; ++i) sum = mul_add(splat(in.data[i]), entries[i], sum);
            stored.store(out.data, sum + Vec<T>{});
            in.data += in.stride;
            out.data += out.stride;
        }
    };
    if (out.stride == shape.outputs) write_until(kLanes<T> / shape.outputs, AllLanes<T>{});
    write_until(0, lanes);
}

template <class T, int inputs>
[[gnu::noinline]] void write_long_rows(Rows<const T> in, Rows<const T> panel, Rows<T> out,
                                       PanelShape shape) {
    constexpr int rows = inputs <= 3 ? 3 : 2;
    const Index bytes = shape.outputs * kSizeOf<T>;
    const Index lead = rows * ceil_div(kThinLeadBytes, rows * bytes);
    const auto write = [&](auto constant) __attribute__((always_inline)) {
        constexpr int count = decltype(constant)::value;
        for (; shape.vectors >= count; shape.vectors -= count) {
            const Index later = smaller(lead, shape.vectors - count) * out.stride;
            const Index ahead =
                bytes < kLongThinRowBytes ? later : smaller(later, kThinLeadBytes / 2 / kSizeOf<T>);
            write_thin_rows<T, inputs, count>(in, panel, out, shape.outputs, ahead);
            in.data += count * in.stride;
            out.data += count * out.stride;
        }
    };
    write(Constant<rows>{});
    write(Constant<1>{});
}

template <class T>
void apply_thin(Rows<const T> in, Rows<const T> panel, Rows<T> out, PanelShape shape) {
    if (shape.outputs <= kLanes<T>) {
        return with_constant<1, 2 * kMaxHeldInputs>(shape.inputs, [&](auto inputs) {
            write_short_rows<T, decltype(inputs)::value>(in, panel, out, shape);
        });
    }
    with_constant<1, kMaxHeldInputs>(shape.inputs, [&](auto inputs) {
        write_long_rows<T, decltype(inputs)::value>(in, panel, out, shape);
    });
}

}  // namespace
}  // namespace jlfast::kernels

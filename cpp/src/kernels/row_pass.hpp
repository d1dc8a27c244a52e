// One pass of Hadamard stages across rows at any distance. Only kernel sources include this.
#pragma once

#include "kernels/row_ends.hpp"
#include "kernels/stages.hpp"

namespace jlfast::kernels {
namespace {

// A pass keeps 2^bits vectors in half of the registers.
constexpr int kMaxPassBits = kRegisters == 32 ? 4 : 3;

// The first `whole` rows are accessed in whole vectors, whatever the lanes.
template <class T, int count, int whole = 0, class Lanes>
JLFAST_INLINE void one_column(Rows<const T> in, Rows<T> out, Index column, T scale, Lanes lanes) {
    Vec<T> values[count];
    const T* from = in.data + column;
    JLFAST_UNROLL
    for (int i = 0; i < count; ++i) {
        values[i] = in_order(i < whole ? load(from) : lanes.load(from));
        if constexpr (count <= 8) __builtin_prefetch(from + 512 / kSizeOf<T>);
        advance(from, in.stride);
    }
    across_vectors<T, count, true>(values);
    with_scale(scale, [&](auto scaled) __attribute__((always_inline)) {
        T* to = out.data + column;
        JLFAST_UNROLL
        for (int i = 0; i < count; ++i) {
            i < whole ? store(to, scaled(values[i])) : lanes.store(to, scaled(values[i]));
            advance(to, out.stride);
        }
    });
}

// `bits` stages across rows of `width`, in each of `groups` groups of 2^bits rows. The groups
// start `in_step` and `out_step` apart.
template <class T>
struct RowGroups {
    Rows<const T> in;
    Rows<T> out;
    Index width;
    Index groups;
    Index in_step;
    Index out_step;
};

// Rows shorter than a vector take one step for each group, so nothing else may be done for each.
template <class T, int bits>
[[gnu::noinline]] void short_row_pass(const RowGroups<T>& data, T scale) {
    constexpr int count = 1 << bits;
    auto [in, out, width, groups, in_step, out_step] = data;
    const FirstLanes<T> lanes{width};
    // Before AVX-512, partial accesses are slow. Rows without gaps may spill into the next two
    // instead, which are stored later.
    const bool spills =
        kVectorBytes < 64 && 3 * width >= kLanes<T> && in.stride == width && out.stride == width;
    for (; groups > 0; --groups, in.data += in_step, out.data += out_step) {
        spills ? one_column<T, count, count - 2>(in, out, 0, scale, lanes)
               : one_column<T, count>(in, out, 0, scale, lanes);
    }
}

template <class T, int bits>
[[gnu::noinline]] void row_pass(const RowGroups<T>& data, T scale, Lookahead& lookahead) {
    constexpr int count = 1 << bits;
    if (data.width < kLanes<T>) return short_row_pass<T, bits>(data, scale);
    auto [in, out, width, groups, in_step, out_step] = data;
    Lookahead ahead = lookahead;
    // A short first step aligns the other stores.
    const bool align = kVectorBytes >= 32 && (width >= 4 * kLanes<T> || width % kLanes<T> == 0);
    // Sixteen far rows in and sixteen out are more streams than the processor can count on.
    const bool fetches =
        count > 8 && in.data != out.data && smaller(in.stride, out.stride) > 2 * width;
    for (; groups > 0; --groups, in.data += in_step, out.data += out_step) {
        const RowEnds<T> ends{align ? values_until_aligned(out.data) : 0, width};
        Index column = ends.head;
        if (ends.fill_a_vector()) {
            prefetch<count, (count < 8 ? 1 : 2)>(ahead);
            one_column<T, count>(in, out, 0, scale, ends);
        } else if (column > 0) {
#ifdef JLFAST_AVX512
            // The step is taken from an aligned address: a masked access may be split too.
            const Index start = column - kLanes<T>;
            one_column<T, count>(in, out, start, scale, FirstLanes<T>{kLanes<T>, -start});
#else
            one_column<T, count>(in, out, 0, scale, FirstLanes<T>{column});
#endif
        }
        for (; column + kLanes<T> <= width; column += kLanes<T>) {
            prefetch<count, (count < 8 ? 1 : 2)>(ahead);
            for (Index row = 0; fetches && row < count; row += 4) {
                fetch_one_of_four<const T>({in.data + row * in.stride + column, in.stride}, 256);
                fetch_one_of_four<T>({out.data + row * out.stride + column, out.stride}, 256);
            }
            one_column<T, count>(in, out, column, scale, AllLanes<T>{});
        }
        if (column < width && !ends.fill_a_vector()) {
            one_column<T, count>(in, out, column, scale, FirstLanes<T>{width - column});
        }
    }
    lookahead.next = ahead.next;
}

// Whether all the rows of both the input and the output lie at about one place in their pages, as
// in two arrays made one after the other. They then fight for one set of the L1 cache, and loads
// wait for stores that only seem to overlap them.
template <class T>
JLFAST_INLINE bool rows_collide(const RowGroups<T>& data) {
    const Index lead = (distance_in_bytes(data.in.data, data.out.data) + kCacheLine) & (kPage - 1);
    return (data.in.stride | data.out.stride) * kSizeOf<T> % kPage == 0 &&
           data.in.data != data.out.data && lead < 6 * kCacheLine;
}

// Parts the loads from the stores, by a buffer that takes a piece of each row.
template <class T, int bits>
[[gnu::noinline]] void staged_row_pass(const RowGroups<T>& data, T scale, Lookahead& ahead) {
    constexpr Index piece = 8 * kCacheLine / kSizeOf<T>;
    alignas(kCacheLine) T staged[piece << bits];
    auto [in, out, width, groups, in_step, out_step] = data;
    for (; groups > 0; --groups, in.data += in_step, out.data += out_step) {
        Index end = piece - values_into_line(out.data);
        for (Index begin = 0; begin < width; begin = end, end += piece) {
            const Index columns = smaller(end, width) - begin;
            row_pass<T, bits>({{in.data + begin, in.stride}, {staged, piece}, columns, 1, 0, 0},
                              scale, ahead);
            for (Index row = 0; row < Index{1} << bits; ++row) {
                copy_piece(staged + row * piece, out.data + row * out.stride + begin, columns);
            }
        }
    }
}

template <class T>
JLFAST_INLINE void row_pass(int bits, const RowGroups<T>& data, T scale, Lookahead& ahead) {
    // Where a pass takes sixteen rows, this loses as often as it gains.
    if constexpr (kMaxPassBits == 3) {
        if (bits == 3 && rows_collide(data)) return staged_row_pass<T, 3>(data, scale, ahead);
    }
    with_constant<1, kMaxPassBits>(
        bits, [&](auto constant) { row_pass<T, decltype(constant)::value>(data, scale, ahead); });
}

}  // namespace
}  // namespace jlfast::kernels

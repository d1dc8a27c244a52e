// Hadamard transforms of blocks that fit in the L1 cache. Only kernel sources include this.
//
// Every size has code of its own, in which all distances are constants.
#pragma once

#include "kernels/block_inputs.hpp"
#include "kernels/row_ends.hpp"
#include "kernels/row_pass.hpp"

namespace jlfast::kernels {
namespace {

constexpr Index kBlockBytes = 16 * kKiB;
// With nothing to fetch, a block may fill the cache. The gain is measured with AVX2 alone.
constexpr Index kCachedBlockBytes = kVectorBytes == 32 ? 2 * kBlockBytes : kBlockBytes;
constexpr int kBlockBits = floor_log2(kCachedBlockBytes / kVectorBytes);

// The stages of a block's last pass, or 0 if it takes a single one. With 32 registers, a long first
// pass overlaps its shuffles best. But at the pace of a lone transform, it would fetch in longer
// bursts than Intel's cores can take.
constexpr int last_pass_bits(int bits, int visits) {
    if (bits > 8) return 3;
    if (kRegisters == 32 && visits > 1) return bits <= 5 ? 0 : bits - 4;
    return bits <= 4 ? 0 : smaller(bits - 3, 4);
}

// `count` separate stretches of `size` values, which take the same passes. It goes by reference,
// since copying it just after it was made stalls the processor.
template <class T>
struct Stretches {
    Rows<const T> in;
    Rows<T> out;
    Index count;
    Index size;
};

// The stages within vectors from `first` on, then those across `count` vectors `stride` apart.
template <class T, int first, int count, Index stride, class Prepare>
JLFAST_INLINE void load_and_mix(const T* in, Prepare prepare, Vec<T>* values) {
    static_assert(count * kLanes<T> <= kHeadUnit);
    constexpr bool only_across = first == kLaneBits<T>;
    // A first pass reads from L2, where Intel's cores look only one line ahead by themselves.
    constexpr bool fetches =
        stride == kLanes<T> && (!only_across || std::is_same_v<Prepare, Gathered<T>>);
    const auto source = prepare.source(in);
    const auto later = prepare.after(Prepare::kLead).source(in + Prepare::kLead);
    JLFAST_UNROLL
    for (int i = 0; i < count; ++i) {
        if (fetches && i * kVectorBytes % kCacheLine == 0) __builtin_prefetch(later + i * stride);
        values[i] = prepare.apply(load(source + i * stride), i);
        if constexpr (only_across) values[i] = in_order(values[i]);
    }
    within_vectors<T, count, first, kLaneBits<T>>(values);
    across_vectors<T, count, only_across>(values);
}

template <class T, int first, int count, Index stride, class Prepare>
JLFAST_INLINE void one_pass(const T* in, T* out, Prepare prepare, T scale) {
    Vec<T> values[count];
    if constexpr (count < kRegisters) {
        load_and_mix<T, first, count, stride>(in, prepare, values);
        with_scale(scale, [&](auto scaled) __attribute__((always_inline)) {
            JLFAST_UNROLL
            for (int i = 0; i < count; ++i) store(out + i * stride, scaled(values[i]));
        });
    } else {
        // Taking the halves one after the other spills the least.
        constexpr int half = count / 2;
        load_and_mix<T, first, half, stride>(in, prepare, values);
        load_and_mix<T, first, half, stride>(in + half * stride, prepare.after(half * stride),
                                             values + half);
        with_scale(scale, [&](auto scaled) __attribute__((always_inline)) {
            JLFAST_UNROLL
            for (int i = 0; i < half; ++i) {
                store(out + i * stride, scaled(values[i] + values[i + half]));
                store(out + (i + half) * stride, scaled(values[i] - values[i + half]));
            }
        });
    }
}

// Transforms each 2^bits vectors of `size` values. Later passes align themselves by the `head` of
// RowEnds, or 0.
template <class T, int first, int bits, bool outermost, class Prepare>
JLFAST_INLINE void all_passes(const T* in, T* out, Index size, Index head, Prepare prepare, T scale,
                              Lookahead& ahead) {
    constexpr int last = last_pass_bits(bits, Prepare::kVisits);
    constexpr Index block = kLanes<T> << bits;
    if constexpr (last == 0) {
#pragma GCC unroll 1
        for (Index start = 0; start < size; start += block) {
            prefetch<1 << bits, Prepare::kVisits * (outermost ? 1 : 2)>(ahead);
            // The next pass would wait for each store that straddles a line missing from L1.
            if (!outermost && in != out) {
                JLFAST_UNROLL
                for (Index at = 0; at < kVectorBytes << bits; at += kCacheLine)
                    __builtin_prefetch(out + start + (at + 512) / kSizeOf<T>);
            }
            one_pass<T, first, 1 << bits, kLanes<T>>(in + start, out + start, prepare.after(start),
                                                     scale);
        }
    } else {
        constexpr Index part = block >> last;
        all_passes<T, first, bits - last, false>(in, out, size, head, prepare, T{1}, ahead);
#pragma GCC unroll 1
        for (const T* end = out + size; out < end; out += block) {
#pragma GCC unroll 1
            for (Index at = head; at <= part - kLanes<T>; at += kLanes<T>) {
                if constexpr (outermost) prefetch<1 << last, 2 * Prepare::kVisits>(ahead);
                one_pass<T, kLaneBits<T>, 1 << last, part>(out + at, out + at, Unchanged<T>{},
                                                           scale);
            }
            if (head == 0) continue;
            if constexpr (outermost) prefetch<1 << last, 2 * Prepare::kVisits>(ahead);
            one_column<T, 1 << last>({out, part}, {out, part}, 0, scale, RowEnds<T>{head, part});
        }
    }
}

// Transforms each run of 2^bits vectors as a matrix of width 2^first.
template <class T, int first, int bits, class Prepare>
[[gnu::noinline]] void transform_blocks(const Stretches<T>& data, const Prepare& given, T scale,
                                        Lookahead& lookahead) {
    constexpr Index block = kLanes<T> << bits;
    // A pass stalls on what the last has only just stored, so short blocks take each together.
    constexpr Index together = larger(block, 4 * kKiB / kSizeOf<T>);
    const auto [in, out, stretches, size] = data;
    const Prepare prepare = given;
    Lookahead ahead = lookahead;
    for (Index stretch = 0; stretch < stretches; ++stretch) {
        const T* from = in.data + stretch * in.stride;
        T* to = out.data + stretch * out.stride;
        const RowEnds<T> ends{values_until_aligned(to), block};
        const Index head = ends.fill_a_vector() ? ends.head : 0;
        for (Index at = 0; at < size; at += together) {
            all_passes<T, first, bits, true>(from + at, to + at, smaller(together, size - at), head,
                                             prepare.after(at, stretch), scale, ahead);
        }
    }
    lookahead.next = ahead.next;
}

}  // namespace
}  // namespace jlfast::kernels

// Lays the short rows of several matrices side by side, in a buffer or as they load. Only kernel
// sources include this.
#pragma once

#include "kernels/factor_registers.hpp"
#include "kernels/transpose.hpp"

namespace jlfast::kernels {
namespace {

// Copies `count` matrices of `order` rows of `width` values. On one side they follow each other,
// and on the other they lie side by side in rows `stride` apart. With `stages`, the matrices fill
// whole vectors, and each row is transformed on the way.
template <class T, int width, bool to_side_by_side, int stages = 0>
JLFAST_INLINE void rearrange(const T* from, T* to, Index count, Index order, Index stride,
                             Lookahead& ahead) {
    const auto at = [=](bool side_by_side, Index matrix, Index row) {
        return side_by_side ? row * stride + matrix * width : (matrix * order + row) * width;
    };
    constexpr int across = kLanes<T> / width;
    Index matrix = 0;
    if constexpr (across * width == kLanes<T>) {
        // Every order is a multiple of four, so squares this small cover it.
        constexpr int side = smaller(across, 4);
        constexpr int bytes = side * width * sizeof(T);
        // So many lines fetched at once would stall the loads.
        constexpr bool fetches_gradually = width == 1 && kVectorBytes == kCacheLine;
        for (; matrix + across <= count; matrix += across) {
            if constexpr (!fetches_gradually) prefetch<across, 1>(ahead);
            for (Index row = 0; row < order; row += side) {
                if constexpr (fetches_gradually) prefetch<side, 4>(ahead);
                const auto piece = [=](int i, int part) {
                    return at(false, matrix + part * side + i, row);
                };
                Vec<T> squares[side];
                JLFAST_UNROLL
                for (int i = 0; i < side; ++i) {
                    squares[i] =
                        to_side_by_side
                            ? join<T, bytes>([=](int part) { return from + piece(i, part); })
                            : load(from + at(true, matrix, row + i));
                }
                transpose_square<T, width, side>(squares);
                within_vectors<T, side, 0, stages>(squares);
                JLFAST_UNROLL
                for (int i = 0; i < side; ++i) {
                    to_side_by_side
                        ? store(to + at(true, matrix, row + i), squares[i])
                        : split<bytes>(squares[i], [=](int part) { return to + piece(i, part); });
                }
            }
        }
    }
    for (; matrix < count; ++matrix) {
        prefetch<1, 1>(ahead);
        for (Index row = 0; row < order; row += 4) {
            JLFAST_UNROLL
            for (int i = 0; i < 4; ++i) {
                __builtin_memcpy(to + at(to_side_by_side, matrix, row + i),
                                 from + at(!to_side_by_side, matrix, row + i), width * sizeof(T));
            }
        }
    }
}

// Fills a register with the same row of several vectors, whose rows hold `power` values. Loading
// takes the row through its stages.
template <class T, int order, int power>
struct SameRows {
    static constexpr int kBytes = power * sizeof(T);
    static constexpr Index kLength = Index{order} * power;

    JLFAST_INLINE Vec<T> load(const T* row) const {
        Vec<T> value = join<T, kBytes>([=](int i) { return row + i * kLength; });
        within_vectors<T, 1, 0, floor_log2(power)>(&value);
        return value;
    }
    JLFAST_INLINE void store(T* row, Vec<T> value) const {
        split<kBytes>(value, [=](int i) { return row + i * kLength; });
    }
};

template <class T, int order, int power, bool transposed>
[[gnu::noinline]] Index transform_groups(const T* in, T* out, Index count, T scale,
                                         Lookahead& lookahead) {
    constexpr Index together = kLanes<T> / power;
    constexpr Index length = Index{order} * power;
    const Index taken = count / together * together;
    Lookahead ahead = lookahead;
    for (Index at = 0; at < taken * length; at += together * length) {
        const Strip<T> strip{
            {order, transposed}, {in + at, power}, {out + at, power}, scale, false};
        InRegisters<T, order, transposed>::multiply(strip, SameRows<T, order, power>{}, ahead);
    }
    lookahead.next = ahead.next;
    return taken;
}

// Both factors in one pass, for an order of 12 or 20, and rows of 16 bytes up to a vector.
template <class T>
Index transform_in_registers(const SmallFactor& factor, const T* in, T* out, Index power,
                             Index count, T scale, Lookahead& ahead) {
    Index taken = 0;
    with_constant<floor_log2(16 / sizeof(T)), kLaneBits<T>>(floor_log2(power), [&](auto bits) {
        const auto by = [&](auto order) {
            constexpr int m = decltype(order)::value;
            constexpr int n = 1 << decltype(bits)::value;
            taken = (factor.transposed
                         ? transform_groups<T, m, n, true>
                         : transform_groups<T, m, n, false>)(in, out, count, scale, ahead);
        };
        factor.order == 12 ? by(Constant<12>{}) : by(Constant<20>{});
    });
    return taken;
}

}  // namespace
}  // namespace jlfast::kernels

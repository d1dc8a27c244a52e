// Transposes squares and tiny rows in registers. Only kernel sources include this.
#pragma once

#include "kernels/simd.hpp"

namespace jlfast::kernels {
namespace {

// Takes alternate runs of `run` lanes from two vectors: their even runs, or their odd ones.
template <unsigned run, bool odd>
struct AlternateRuns {
    static constexpr unsigned source(unsigned lane, unsigned lanes) {
        const unsigned own = odd ? lane | run : lane & ~run;
        return (lane & run) != 0 ? lanes + own : own;
    }
};

// Takes lanes from two vectors in turn, from one half of every `run` lanes.
template <unsigned run, unsigned half>
struct Zipped {
    static constexpr unsigned source(unsigned lane, unsigned lanes) {
        return lane % 2 * lanes + lane / run * run + half * run / 2 + lane % run / 2;
    }
};

// The first two steps below, for single lanes of four bytes. Before AVX-512, alternating those
// takes two instructions, and zipping them one.
template <class T>
JLFAST_INLINE void transpose_quads(Vec<T>* rows) {
    const Vec<T> front[] = {shuffle<Zipped<4, 0>>(rows[0], rows[1]),
                            shuffle<Zipped<4, 0>>(rows[2], rows[3])};
    const Vec<T> back[] = {shuffle<Zipped<4, 1>>(rows[0], rows[1]),
                           shuffle<Zipped<4, 1>>(rows[2], rows[3])};
    rows[0] = shuffle<AlternateRuns<2, false>>(front[0], front[1]);
    rows[1] = shuffle<AlternateRuns<2, true>>(front[0], front[1]);
    rows[2] = shuffle<AlternateRuns<2, false>>(back[0], back[1]);
    rows[3] = shuffle<AlternateRuns<2, true>>(back[0], back[1]);
}

// Transposes a square whose entries are `width` lanes each. Each step exchanges one bit of the
// entry's number with the same bit of the row's. Smaller squares lie side by side in their rows.
template <class T, int width = 1, int side = kLanes<T> / width, int step = 1>
JLFAST_INLINE void transpose_square(Vec<T>* rows) {
    constexpr int run = step * width;
    if constexpr (run == 1 && sizeof(T) == 4 && side >= 4) {
        JLFAST_UNROLL
        for (int row = 0; row < side; row += 4) transpose_quads<T>(rows + row);
        transpose_square<T, width, side, 4>(rows);
    } else if constexpr (step < side) {
        JLFAST_UNROLL
        for (int row = 0; row < side; ++row) {
            if ((row & step) != 0) continue;
            const Vec<T> upper = rows[row];
            const Vec<T> lower = rows[row + step];
            rows[row] = shuffle<AlternateRuns<run, false>>(upper, lower);
            rows[row + step] = shuffle<AlternateRuns<run, true>>(upper, lower);
        }
        transpose_square<T, width, side, 2 * step>(rows);
    }
}

// Takes the even lanes of two vectors, or their odd ones.
template <unsigned odd>
struct Unzipped {
    static constexpr unsigned source(unsigned lane, unsigned /*lanes*/) { return 2 * lane + odd; }
};

// Moves rows that start every `from` lanes to start every `to` lanes.
template <unsigned from, unsigned to>
struct Respaced {
    static constexpr unsigned source(unsigned lane, unsigned lanes) {
        return (lane / to * from + lane % to) % lanes;
    }
};

// Converts between `length` vectors and kLanes packed rows of that length, which go through kPadded
// vectors with kValues values in each.
template <class T, int length>
struct TinyRows {
    static constexpr int kPadded = ceil_power_of_two(length);
    static constexpr int kValues = kLanes<T> / kPadded * length;

    JLFAST_INLINE static Vec<T> pad(Vec<T> rows) {
        return shuffle<Respaced<length, kPadded>>(rows, rows);
    }
    JLFAST_INLINE static Vec<T> pack(Vec<T> rows) {
        return shuffle<Respaced<kPadded, length>>(rows, rows);
    }

    // Each step turns the bits of a value's number, across all the vectors, by one place.
    template <int step = 1>
    JLFAST_INLINE static void zip(Vec<T>* vectors) {
        Vec<T> next[kPadded];
        JLFAST_UNROLL
        for (int i = 0; i < kPadded / 2; ++i) {
            next[2 * i] = shuffle<Zipped<kLanes<T>, 0>>(vectors[i], vectors[i + kPadded / 2]);
            next[2 * i + 1] = shuffle<Zipped<kLanes<T>, 1>>(vectors[i], vectors[i + kPadded / 2]);
        }
        JLFAST_UNROLL
        for (int i = 0; i < kPadded; ++i) vectors[i] = next[i];
        if constexpr (2 * step < kPadded) zip<2 * step>(vectors);
    }

    template <int step = 1>
    JLFAST_INLINE static void unzip(Vec<T>* vectors) {
        Vec<T> next[kPadded];
        JLFAST_UNROLL
        for (int i = 0; i < kPadded / 2; ++i) {
            next[i] = shuffle<Unzipped<0>>(vectors[2 * i], vectors[2 * i + 1]);
            next[i + kPadded / 2] = shuffle<Unzipped<1>>(vectors[2 * i], vectors[2 * i + 1]);
        }
        JLFAST_UNROLL
        for (int i = 0; i < kPadded; ++i) vectors[i] = next[i];
        if constexpr (2 * step < kPadded) unzip<2 * step>(vectors);
    }
};

}  // namespace
}  // namespace jlfast::kernels

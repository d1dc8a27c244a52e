// The steps of a random rotation that lie between and after its Hadamard transforms.
#pragma once

#include <cstdint>

#include "kernels/rows.hpp"

namespace jlfast::kernels {

inline constexpr Index kTurnRows = 16;

template <class T>
struct Mixing {
    // In each row, output run i is the input from starts[i] on. `length` is 1, 2, 4, 8 or 16, and
    // the runs together are a multiple of 16 long.
    void (*gather_runs)(Rows<const T> in, Rows<T> out, Index rows, const std::uint32_t* starts,
                        Index runs, Index length);

    // out[i] = scale * in[positions[i]].
    void (*sample)(const T* in, const std::uint32_t* positions, Index count, T scale, T* out);

    // The transpose: out[positions[i]] = scale * in[i].
    void (*place)(const T* in, const std::uint32_t* positions, Index count, T scale, T* out);

    // Negates the values whose bits are set. `count` is a multiple of 16.
    void (*flip)(const T* in, const std::uint8_t* signs, Index count, T* out);

    // Ends one round and starts the next in a single pass: the stages across kTurnRows rows, the
    // signs (`width` bits for each row in turn) and `factor`, then the same stages again.
    void (*turn)(Rows<T> rows, Index width, const std::uint8_t* signs, T factor, Lookahead& ahead);

    // As `sample`, from a transform that lacks the stages within each run of `lanes` values.
    void (*finish_and_sample)(const T* in, const std::uint32_t* positions, Index count, T scale,
                              T* out);
    Index lanes;
};

}  // namespace jlfast::kernels

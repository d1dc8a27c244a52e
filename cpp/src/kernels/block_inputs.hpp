// The ways in which the first pass over a block takes its input. Only kernel sources include this.
#pragma once

#include "kernels/butterflies.hpp"
#include "kernels/simd.hpp"

namespace jlfast::kernels {
namespace {

template <class T>
struct InOrder {
    // How many values ahead the input is fetched.
    static constexpr Index kLead = 512 / kSizeOf<T>;
    // Shorter blocks need no code.
    static constexpr Index kShortest = kLanes<T>;
    // What to add an offset to, for the address of a value that would lie that far from `in`.
    JLFAST_INLINE static const T* source(const T* in) { return in; }
};

// `kVisits` is how often a value is likely to be transformed, which sets the pace of fetching.
template <class T, int visits = 1>
struct Unchanged : InOrder<T> {
    static constexpr int kVisits = visits;
    JLFAST_INLINE Vec<T> apply(Vec<T> value, Index /*vector*/) const { return value; }
    JLFAST_INLINE Unchanged after(Index /*count*/, Index /*stretches*/ = 0) const { return {}; }
};

template <class T>
struct Signed : InOrder<T> {
    static constexpr int kVisits = 2;
    Signs signs;
    T factor;
    JLFAST_INLINE Vec<T> apply(Vec<T> value, Index vector) const {
        return value * flip_signs<T>(splat(factor), signs.data, vector);
    }
    JLFAST_INLINE Signed after(Index count, Index stretches = 0) const {
        return {{}, {signs.data + (count >> 3) + stretches * signs.stride, signs.stride}, factor};
    }
};

template <class T>
struct Runs {
    const T* data;
    const std::uint32_t* starts;
    JLFAST_INLINE const T* operator+(Index offset) const {
        std::uint64_t start = starts[offset / kHeadRun];
        asm("" : "+r"(start));  // Or GCC would load it through a mask register.
        return data + start + offset % kHeadRun;
    }
};

struct RunsInOrder {
    std::uint32_t starts[kHeadUnit / kHeadRun] = {};
    constexpr RunsInOrder() {
        for (Index i = 0; i < kHeadUnit / kHeadRun; ++i) starts[i] = i * kHeadRun;
    }
};
constexpr RunsInOrder kRunsInOrder{};

// Signed, with the first values from elsewhere. A pass takes at most kHeadUnit values at once, so
// they all lie on one side.
template <class T>
struct Gathered {
    static constexpr Index kLead = kHeadUnit;
    static constexpr Index kShortest = kMinGatheredLength;
    static constexpr int kVisits = 2;
    Signed<T> flips;
    Head<T> head;
    Index done;

    JLFAST_INLINE Runs<T> source(const T* in) const {
        Runs<T> runs{done < head.count ? head.data + done : in, kRunsInOrder.starts};
        if (done < head.count && head.starts != nullptr)
            runs = {head.data, head.starts + done / kHeadRun};
        // Or the compiler would choose again for each vector.
        advance(runs.data, 0);
        advance(runs.starts, 0);
        return runs;
    }
    JLFAST_INLINE Vec<T> apply(Vec<T> value, Index vector) const {
        return flips.apply(value, vector);
    }
    JLFAST_INLINE Gathered after(Index count, Index /*stretches*/ = 0) const {
        return {flips.after(count), head, done + count};
    }
};

}  // namespace
}  // namespace jlfast::kernels

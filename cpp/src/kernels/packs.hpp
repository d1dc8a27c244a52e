// A few values side by side, which need not fill a vector. Only kernel sources include this.
#pragma once

#include "kernels/simd.hpp"

namespace jlfast::kernels {
namespace {

template <class T, int width>
struct PackOf {
    // NOLINTBEGIN(modernize-use-using): as in VectorOf.
    typedef T Type __attribute__((vector_size(width * sizeof(T))));
    typedef T Unaligned __attribute__((vector_size(width * sizeof(T)), aligned(1)));
    // NOLINTEND(modernize-use-using)

    JLFAST_INLINE static Type load(const T* address) {
        return *reinterpret_cast<const Unaligned*>(address);
    }
    JLFAST_INLINE static void store(T* address, Type value) {
        *reinterpret_cast<Unaligned*>(address) = value;
    }
};

template <class T>
struct PackOf<T, 1> {
    using Type = T;

    JLFAST_INLINE static T load(const T* address) { return *address; }
    JLFAST_INLINE static void store(T* address, T value) { *address = value; }
};

// Calls f(Constant<width>) for a width that is a power of two, up to a vector's.
template <class T, int most = kLanes<T>, class F>
JLFAST_INLINE void with_pack_width(Index width, F f) {
    if constexpr (most == 1) {
        f(Constant<1>{});
    } else {
        width >= most ? f(Constant<most>{}) : with_pack_width<T, most / 2>(width, f);
    }
}

}  // namespace
}  // namespace jlfast::kernels

// Picks a kernel table for the active instruction set.
//
// Each source in this folder is compiled once per instruction set and exports one table of
// function pointers. All else in it has internal linkage, and it instantiates nothing from the
// standard library: the linker could hand a shared inline function, compiled for AVX, to any
// caller.
#pragma once

#include "jlfast/runtime.hpp"

namespace jlfast::kernels {

template <class Table, Isa isa>
const Table& compiled_for();

template <class Table>
const Table& active() {
#ifdef __x86_64__
    const Isa isa = active_isa();
    if (isa == Isa::Avx512) return compiled_for<Table, Isa::Avx512>();
    if (isa == Isa::Avx2) return compiled_for<Table, Isa::Avx2>();
#endif
    return compiled_for<Table, Isa::Baseline>();
}

}  // namespace jlfast::kernels

// NOLINTBEGIN(bugprone-macro-parentheses)
#define JLFAST_EXPORT_KERNELS(Table, ...)              \
    template <>                                        \
    const Table& compiled_for<Table, kCompiledIsa>() { \
        static constexpr Table table = __VA_ARGS__;    \
        return table;                                  \
    }
// NOLINTEND(bugprone-macro-parentheses)

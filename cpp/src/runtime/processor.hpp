// What tuning needs to know beyond the instruction set. Results never depend on it.
#pragma once

#ifdef __x86_64__
#include <cpuid.h>
#endif

#include "jlfast/runtime.hpp"

namespace jlfast {

inline bool is_amd_processor() {
#ifdef __x86_64__
    __builtin_cpu_init();
    return __builtin_cpu_is("amd") != 0;
#else
    return false;
#endif
}

inline bool is_zen_1() {
#ifdef __x86_64__
    __builtin_cpu_init();
    return __builtin_cpu_is("znver1") != 0;
#else
    return false;
#endif
}

// It is the first of AMD's cores with this instruction.
inline bool is_zen_3_or_later() {
#ifdef __x86_64__
    return is_amd_processor() && __builtin_cpu_supports("vpclmulqdq") != 0;
#else
    return false;
#endif
}

inline bool is_zen_3() { return is_zen_3_or_later() && best_isa() != Isa::Avx512; }

// It is the first of AMD's cores with VP2INTERSECT, which older compilers cannot ask for.
inline bool is_zen_5_or_later() {
#ifdef __x86_64__
    static const bool has_intersection = [] {
        unsigned unused = 0;
        unsigned features = 0;
        const int is_known = __get_cpuid_count(7, 0, &unused, &unused, &unused, &features);
        return is_known != 0 && (features >> 8 & 1) != 0;
    }();
    return is_amd_processor() && has_intersection;
#else
    return false;
#endif
}

// With Cascade Lake and Cooper Lake, which share its caches. Virtual machines may hide the model.
inline bool is_skylake_server() {
#ifdef __x86_64__
    __builtin_cpu_init();
    return __builtin_cpu_supports("avx512f") != 0 && __builtin_cpu_supports("avx512vbmi") == 0;
#else
    return false;
#endif
}

// Of those with AVX-512.
inline bool is_intel_from_ice_lake_on() {
    return best_isa() == Isa::Avx512 && !is_amd_processor() && !is_skylake_server();
}

}  // namespace jlfast

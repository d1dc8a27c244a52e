// What tuning needs to know beyond the instruction set. Results never depend on it.
#pragma once

namespace jlfast {

inline bool is_amd_processor() {
#ifdef __x86_64__
    __builtin_cpu_init();
    return __builtin_cpu_is("amd") != 0;
#else
    return false;
#endif
}

}  // namespace jlfast

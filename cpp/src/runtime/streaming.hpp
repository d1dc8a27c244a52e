// Writing a large output past the caches, which spares reading it first.
#pragma once

#include "jlfast/runtime.hpp"
#include "runtime/pages.hpp"
#include "runtime/processor.hpp"

namespace jlfast {

inline bool suits_streaming(const void* out, Index bytes) {
    // A smaller output may still be in the last cache when it is next used.
    if (bytes < 32 * kMiB) return false;
    // The gain is measured on Ice Lake, Zen 3 and Zen 5. Only later cores are trusted to share it.
    if (!is_zen_3_or_later() && !(is_intel_from_ice_lake_on() && bytes >= 64 * kMiB)) return false;
    // The system clears a new page on its first use, which leaves it in cache.
    return active_isa() != Isa::Baseline && is_resident(static_cast<const char*>(out) + bytes / 2);
}

// The fences of C++ need not order such stores before another thread's loads.
inline void finish_streaming() {
#ifdef __x86_64__
    __builtin_ia32_sfence();
#endif
}

}  // namespace jlfast

// Detects and selects the instruction set.
#include <algorithm>
#include <atomic>
#include <cstdlib>
#include <string_view>

#ifdef __x86_64__
#include <cpuid.h>
#endif

#include "jlfast/runtime.hpp"
#include "runtime/require.hpp"

namespace jlfast {
namespace {

constexpr int kUndecided = -1;
std::atomic<int> selected{kUndecided};

Isa cap_from_environment() {
    const char* name = std::getenv("JLFAST_ISA");
    if (name == nullptr || *name == '\0') return Isa::Avx512;
    for (const Isa isa : kAllIsas) {
        if (std::string_view(name) == isa_name(isa)) return isa;
    }
    refuse("JLFAST_ISA is \"", name, "\". Set it to baseline, avx2 or avx512, or unset it.");
}

#ifdef __x86_64__
// Older compilers have no builtin for this. It is asked once, since virtual machines answer slowly.
bool has_f16c() {
    static const bool has = [] {
        unsigned unused = 0;
        unsigned features = 0;
        return __get_cpuid(1, &unused, &unused, &features, &unused) != 0 &&
               (features & bit_F16C) != 0;
    }();
    return has;
}
#endif

}  // namespace

const char* isa_name(Isa isa) {
    if (isa == Isa::Avx512) return "avx512";
    return isa == Isa::Avx2 ? "avx2" : "baseline";
}

Isa best_isa() {
#ifdef __x86_64__
    // These builtins also ask XGETBV whether the operating system saves the wide registers.
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma") || !has_f16c())
        return Isa::Baseline;
    const bool avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                        __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl");
    return avx512 ? Isa::Avx512 : Isa::Avx2;
#else
    return Isa::Baseline;
#endif
}

Isa set_isa(Isa cap) {
    const Isa isa = std::min(cap, best_isa());
    selected.store(static_cast<int>(isa), std::memory_order_relaxed);
    return isa;
}

Isa active_isa() {
    const int isa = selected.load(std::memory_order_relaxed);
    return isa == kUndecided ? set_isa(cap_from_environment()) : static_cast<Isa>(isa);
}

}  // namespace jlfast

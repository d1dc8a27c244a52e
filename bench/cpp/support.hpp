// Runs a benchmark once for each instruction set, on one thread.
#pragma once

#include <benchmark/benchmark.h>

#include <cstdint>
#include <string>
#include <vector>

#include "jlfast/jlfast.hpp"

namespace jlfast::bench {

using Arguments = std::vector<std::vector<std::int64_t>>;

// `body` returns the elements that one iteration handles.
inline bool on_each_isa(const std::string& name, Index (*body)(benchmark::State&),
                        const Arguments& cases) {
    for (const Isa isa : kAllIsas) {
        if (isa > best_isa()) break;
        const auto run = [=](benchmark::State& state) {
            set_isa(isa);
            set_num_threads(1);
            state.counters["per_element"] = {
                static_cast<double>(body(state)),
                benchmark::Counter::kIsIterationInvariantRate | benchmark::Counter::kInvert};
        };
        auto* entry = benchmark::RegisterBenchmark((name + "/" + isa_name(isa)).c_str(), run);
        for (const auto& arguments : cases) entry->Args(arguments);
    }
    return true;
}

// Calls `work` for as long as the benchmark wants.
template <class Work>
void repeat(benchmark::State& state, Work work) {
    for ([[maybe_unused]] auto iteration : state) {
        work();
        benchmark::ClobberMemory();
    }
}

}  // namespace jlfast::bench

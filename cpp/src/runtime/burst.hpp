// Loops that follow each other closely, as in a solver's steps, need only one waking of the
// workers.
#pragma once

#include <chrono>

#include "runtime/parallel.hpp"
#include "runtime/thread_pool.hpp"

namespace jlfast {

// One caller's latest loops.
class Burst {
public:
    void begin_loop(Time now, Time crowded, double cost) {
        const bool follows = now - last_end_ < kLingerTime && now - crowded > kCrowdedTime;
        cost_ = cost + (follows ? cost_ : 0);
        hopeful_loops_ = follows ? kHopefulLoops : larger(hopeful_loops_ - 1, 0);
    }

    void end_loop(Time now) { last_end_ = now; }

    [[nodiscard]] bool repays_waking() const { return cost_ >= kLeastCost; }

    // Between lone loops, lingering would only hold up what comes next, such as a BLAS thread.
    [[nodiscard]] Afterwards afterwards() const {
        return hopeful_loops_ > 0 ? Afterwards::kLinger : Afterwards::kSleep;
    }

private:
    // The worker starts late, and on data that is in the caller's cache.
    static constexpr double kLeastCost = 2 * kMiB;
    // A call's first loop comes after a gap, but its next one may follow as closely as before.
    static constexpr Index kHopefulLoops = 3;
    // Where other threads want the CPUs, such as BLAS's, every loop counts as a lone one this long.
    static constexpr std::chrono::milliseconds kCrowdedTime{20};

    Time last_end_;
    double cost_ = 0;
    Index hopeful_loops_ = 0;
};

}  // namespace jlfast

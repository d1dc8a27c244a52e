// The process's one pool of worker threads.
#pragma once

#include <chrono>

#include "runtime/parallel.hpp"

namespace jlfast {

using Time = std::chrono::steady_clock::time_point;

// About what it takes to wake a worker, so staying awake this long can waste no more than that.
inline constexpr std::chrono::microseconds kLingerTime{15};

// What the workers do after a job: sleep at once, or first look for the next one for kLingerTime.
enum class Afterwards : bool { kSleep, kLinger };

// Runs `job(0)` on this thread, and `job(i)` on worker i of `helpers` if the pool is free and they
// wake before this thread is done. Returns when all have finished. `job` must not throw.
void run_with_helpers(int helpers, Afterwards afterwards, Callback<int> job);

// When a worker last had to share a CPU, with its caller or with another thread.
Time last_crowded();

}  // namespace jlfast

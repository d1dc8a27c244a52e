// The process's one pool of worker threads.
#pragma once

#include "runtime/parallel.hpp"

namespace jlfast {

// Runs `job(0)` on this thread, and `job(i)` on worker i of `helpers` if the pool is free and they
// wake before this thread is done. Returns when all have finished. `job` must not throw.
void run_with_helpers(int helpers, Callback<int> job);

}  // namespace jlfast

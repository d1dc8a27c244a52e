// Loops shared among the threads of one lazy pool.
#pragma once

#include <type_traits>

#include "runtime/integers.hpp"

namespace jlfast {

// A borrowed callable. Unlike std::function, it never allocates.
template <class... Args>
class Callback {
public:
    template <class F, class = std::enable_if_t<!std::is_same_v<F, Callback>>>
    Callback(const F& function)
        : function_(static_cast<const void*>(&function)),
          call_([](const void* f, Args... args) { (*static_cast<const F*>(f))(args...); }) {}

    void operator()(Args... args) const { call_(function_, args...); }

private:
    const void* function_;
    void (*call_)(const void*, Args...);
};

// The least work worth handing to a thread that is awake.
inline constexpr Index kMinRangeCost = 128 * kKiB;
// Items this slow are taken one by one on the calling thread, and split themselves among threads.
inline constexpr Index kSlowItemCost = 1024 * kMiB;

// A loop over `count` independent items.
struct Workload {
    Index count;
    Index item_cost;          // Roughly the bytes that could be streamed in one item's time.
    Index scratch_bytes = 0;  // What each thread needs while it works.
    bool divisible = true;    // Whether a large item has parallel loops of its own.
};

// Whether work that costs this much in all should be cut so that threads can share it.
constexpr bool is_worth_sharing(double cost) { return cost >= 4 * kMinRangeCost; }

// How many threads a loop could get here: one, within a loop that is shared already.
Index threads_at_hand();

// Calls `body(begin, end)` on ranges that cover the items, and polls the thread's Monitor in
// between. How the ranges fall depends on the thread count, so results must not depend on them.
//
// The loop stays on the calling thread if it is small (see Burst), or if the pool is busy, as it is
// for a nested loop. It also stays there if the items are too few or their scratch too large for
// all the threads; the loops nested in it then get the pool. The first exception is rethrown.
void parallel_for(const Workload& work, Callback<Index, Index> body);

// Calls `body(begin, end)` on steps of `length` that cover `count`, in order, on this thread. The
// Monitor is polled between them, and the loops nested in them get the pool.
void for_each_step(Index count, Index length, Callback<Index, Index> body);

}  // namespace jlfast

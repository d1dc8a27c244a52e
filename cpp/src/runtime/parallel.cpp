#include "runtime/parallel.hpp"

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <exception>
#include <utility>

#include "jlfast/runtime.hpp"
#include "runtime/burst.hpp"
#include "runtime/integers.hpp"
#include "runtime/thread_pool.hpp"

namespace jlfast {
namespace {

using Clock = std::chrono::steady_clock;

// Long enough for prefetching to pay, and short enough to poll often.
constexpr Index kMaxRangeCost = 8 * kMiB;
// Items this large split themselves among threads.
constexpr Index kDivisibleItemCost = 4 * kMiB;
constexpr Index kScratchBudget = 40 * kMiB;
constexpr auto kPollInterval = std::chrono::milliseconds(50);

// The calling thread's Monitor, and the share of the whole call that its current range covers.
struct Watch {
    Monitor* monitor = nullptr;
    Clock::time_point last_poll;
    double start = 0;
    double span = 1;
};
thread_local Watch watch;
thread_local bool is_in_shared_loop = false;
thread_local Burst burst;

void poll_if_due(double fraction_done) {
    const auto now = Clock::now();
    if (watch.last_poll == Clock::time_point{}) watch.last_poll = now;
    if (now - watch.last_poll < kPollInterval) return;
    // A poll may call back into the library, which must not poll this Monitor in turn.
    const Watch saved = std::exchange(watch, Watch{});
    try {
        saved.monitor->poll(fraction_done);
    } catch (const std::exception&) {
        watch = saved;
        throw;
    }
    watch = saved;
    watch.last_poll = Clock::now();
}

// Each thread starts on a share of its own, and then helps with the others. So a later loop over
// the same data finds it in the same core's cache. Side by side, threads would also fault on one
// huge page of a new output, and the system would clear a page for each.
class Loop {
public:
    Loop(Index count, Index grain, Index shares, Callback<Index, Index> body)
        : count_(count), grain_(grain), share_count_(smaller(shares, kMaxShares)), body_(body) {
        for (Index i = 0; i < share_count_; ++i) shares_[i].next.store(start_of(i), kUnordered);
    }

    void take_ranges(Index thread) {
        const double start = watch.start;
        const double span = watch.span;
        const double per_item = span / static_cast<double>(count_);
        const auto take = [&](Index begin, Index end) {
            const Index before = share_count_ == 1 ? begin : taken_.fetch_add(end - begin);
            watch.start = start + per_item * static_cast<double>(before);
            watch.span = per_item * static_cast<double>(end - begin);
            body_(begin, end);
            if (watch.monitor != nullptr) poll_if_due(watch.start + watch.span);
        };
        try {
            for (Index i = 0; i < share_count_; ++i) {
                const Index share = (thread + i) % share_count_;
                const Index end = start_of(share + 1);
                std::atomic<Index>& next = shares_[share].next;
                for (Index at = 0; !failed_.load() && (at = next.fetch_add(grain_)) < end;) {
                    take(at, smaller(at + grain_, end));
                }
            }
        } catch (const std::exception&) {
            if (!failed_.exchange(true)) error_ = std::current_exception();
        }
        watch.start = start;
        watch.span = span;
    }

    void rethrow_error() const {
        if (error_) std::rethrow_exception(error_);
    }

private:
    static constexpr Index kMaxShares = 32;
    static constexpr auto kUnordered = std::memory_order_relaxed;

    struct alignas(kCacheLine) Share {
        std::atomic<Index> next;
    };

    [[nodiscard]] Index start_of(Index share) const {
        return count_ / share_count_ * share + smaller(share, count_ % share_count_);
    }

    std::array<Share, kMaxShares> shares_;
    Index count_;
    Index grain_;
    Index share_count_;
    Callback<Index, Index> body_;
    std::atomic<Index> taken_{0};
    std::atomic<bool> failed_{false};
    std::exception_ptr error_;
};

Index threads_for(const Workload& work) {
    const Index threads = num_threads();
    const Index affordable = std::max<Index>(1, kScratchBudget / (work.scratch_bytes + 1));
    const Index usable = std::min({threads, affordable, work.count});
    const bool divisible = work.divisible && work.item_cost >= kDivisibleItemCost;
    return divisible && (2 * usable <= threads || work.item_cost >= kSlowItemCost) ? 1 : usable;
}

void share(const Workload& work, Index cost, Callback<Index, Index> body) {
    const Index threads = threads_for(work);
    const Index grain = std::clamp(work.count / (8 * threads), ceil_div(kMinRangeCost, cost),
                                   ceil_div(kMaxRangeCost, cost));
    const Index helpers = std::min(threads, ceil_div(work.count, grain)) - 1;
    Loop loop(work.count, grain, helpers + 1, body);
    run_with_helpers(static_cast<int>(helpers), burst.afterwards(), [&](int thread) {
        const bool was_in_one = std::exchange(is_in_shared_loop, is_in_shared_loop || helpers > 0);
        loop.take_ranges(thread);
        is_in_shared_loop = was_in_one;
    });
    loop.rethrow_error();
}

}  // namespace

Monitor::Monitor() : outer_(watch.monitor) { watch = {this, {}, 0, 1}; }

Monitor::~Monitor() { watch = {outer_, {}, 0, 1}; }

Index threads_at_hand() { return is_in_shared_loop ? 1 : num_threads(); }

void parallel_for(const Workload& work, Callback<Index, Index> body) {
    if (work.count <= 0) return;
    const Index cost = std::max<Index>(work.item_cost, 1);
    const double total_cost = static_cast<double>(cost) * static_cast<double>(work.count);
    // Within a shared loop, ranges serve only to poll.
    const double least_cost = is_in_shared_loop ? kMaxRangeCost : 2 * kMinRangeCost;
    if (work.count == 1 || total_cost < least_cost) return body(0, work.count);

    burst.begin_loop(Clock::now(), last_crowded(), total_cost);
    if (burst.repays_waking()) {
        share(work, cost, body);
    } else {
        body(0, work.count);
    }
    burst.end_loop(Clock::now());
}

void for_each_step(Index count, Index length, Callback<Index, Index> body) {
    if (count <= length) return count > 0 ? body(0, count) : void();
    Loop loop(count, length, 1, body);
    loop.take_ranges(0);
    loop.rethrow_error();
}

}  // namespace jlfast

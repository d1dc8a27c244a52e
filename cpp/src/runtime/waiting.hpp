// How one thread waits for another: awake for a moment, or asleep.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <mutex>

namespace jlfast {

// Keeps the CPU, but leaves more of its core to a sibling thread.
inline void relax() {
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ __volatile__("yield");
#endif
}

// Calls `pass_time` until `is_ready()`, but for no longer than `limit`. Returns whether it is.
template <class Condition, class Pastime>
bool wait_awake(std::chrono::microseconds limit, Condition is_ready, Pastime pass_time) {
    if (is_ready()) return true;
    const auto end = std::chrono::steady_clock::now() + limit;
    while (std::chrono::steady_clock::now() < end) {
        pass_time();
        if (is_ready()) return true;
    }
    return false;
}

// Where one thread sleeps until another has made a condition true. Each sets its flag by an
// exchange: then the sleeper sees the condition, or the other thread sees the sleeper. A store
// would do on real CPUs, but QEMU's aarch64 lets the next load pass it.
class Bell {
public:
    // May return before the condition holds.
    template <class Condition>
    void sleep_unless(Condition is_ready) {
        std::unique_lock lock(mutex_);
        has_sleeper_.exchange(true);
        if (!is_ready()) rung_.wait(lock);
        has_sleeper_.store(false);
    }

    // If not, once the condition is true, there is no need to ring.
    [[nodiscard]] bool has_sleeper() const { return has_sleeper_.load(); }

    void ring() {
        // The sleeper holds the lock from its look at the condition until it waits.
        mutex_.lock();
        mutex_.unlock();
        rung_.notify_one();
    }

private:
    std::atomic<bool> has_sleeper_{false};
    std::mutex mutex_;
    std::condition_variable rung_;
};

}  // namespace jlfast

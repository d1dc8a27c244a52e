#include "runtime/thread_pool.hpp"

#include <pthread.h>
#include <sched.h>

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <deque>
#include <memory>
#include <thread>

#include "runtime/waiting.hpp"

namespace jlfast {
namespace {

// Steering takes microseconds, so it lasts for this many jobs after a worker shows the need.
constexpr int kSteeredJobs = 64;
// The last ranges of a loop mostly end within this time of each other.
constexpr std::chrono::microseconds kLastRangesTime{100};

std::atomic<Time> latest_crowding{Time{}};

void note_crowding() { latest_crowding.store(Time::clock::now(), std::memory_order_relaxed); }

// std::thread would take the default stack, which with musl is too small for the kernels' buffers.
bool start_thread(pthread_t& thread, void* (*entry)(void*), void* argument) {
    pthread_attr_t attributes;
    if (pthread_attr_init(&attributes) != 0) return false;
    std::size_t stack = 0;
    pthread_attr_getstacksize(&attributes, &stack);
    pthread_attr_setstacksize(&attributes, std::max<std::size_t>(stack, kMiB));
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    const bool is_started = pthread_create(&thread, &attributes, entry, argument) == 0;
    pthread_attr_destroy(&attributes);
    return is_started;
}

int current_cpu() {
#ifdef __linux__
    return sched_getcpu();
#else
    return -1;
#endif
}

// Calls `action` while `thread` is barred from `cpu`, if it has another. This pins nothing.
template <class Action>
void with_thread_off([[maybe_unused]] int cpu, [[maybe_unused]] pthread_t thread, Action action) {
#ifdef __linux__
    cpu_set_t allowed;
    // A set without `cpu` may be one that another call here is about to restore.
    if (cpu >= 0 && pthread_getaffinity_np(thread, sizeof allowed, &allowed) == 0 &&
        CPU_ISSET(cpu, &allowed)) {
        cpu_set_t others = allowed;
        CPU_CLR(cpu, &others);
        const bool is_barred = pthread_setaffinity_np(thread, sizeof others, &others) == 0;
        action();
        if (is_barred) pthread_setaffinity_np(thread, sizeof allowed, &allowed);
        return;
    }
#endif
    action();
}

// A thread that takes jobs from one caller at a time.
//
// Where Linux sees no idle CPU, it wakes a worker on its caller's, and the worker may wait there
// for milliseconds. It sees none while BLAS threads spin after a call, nor in some virtual machines
// after a pause. The worker then leaves, and its next callers steer it elsewhere as they wake it.
class alignas(kCacheLine) Worker {
public:
    bool start(int number) {
        number_ = number;
        const auto entry = [](void* self) -> void* { static_cast<Worker*>(self)->serve(); };
        if (!start_thread(thread_, entry, this)) return false;
#ifdef __linux__
        pthread_setname_np(thread_, "jlfast");
#endif
        return true;
    }

    void offer(const Callback<int>& job, Afterwards afterwards, int caller_cpu) {
        job_ = &job;
        afterwards_.store(afterwards, std::memory_order_relaxed);
        caller_cpu_.store(caller_cpu, std::memory_order_relaxed);
        state_.exchange(State::kWanted);
        was_awake_ = !called_.has_sleeper();
        if (was_awake_) return;
        if (jobs_to_steer_.load() == 0) return called_.ring();
        --jobs_to_steer_;
        with_thread_off(caller_cpu, thread_, [this] { called_.ring(); });
    }

    // Takes the offer back, unless the worker has begun. One that was awake must have lost its CPU.
    void withdraw() {
        if (moves(State::kWanted, State::kIdle) && was_awake_) note_crowding();
    }

    void await() {
        const auto is_done = [this] { return state_.load() == State::kIdle; };
        // Yielding lets a worker finish that shares this CPU.
        if (wait_awake(kLastRangesTime, is_done, [] { std::this_thread::yield(); })) return;
        while (!is_done()) done_.sleep_unless(is_done);
    }

private:
    enum class State : std::uint8_t { kIdle, kWanted, kWorking };

    bool moves(State from, State to) { return state_.compare_exchange_strong(from, to); }

    [[nodiscard]] bool is_on_callers_cpu() const {
        const int cpu = current_cpu();
        return cpu >= 0 && cpu == caller_cpu_.load();
    }

    void wait_for_offer() {
        const auto is_wanted = [this] { return state_.load() == State::kWanted; };
        const bool lingers = afterwards_.load() == Afterwards::kLinger && !is_on_callers_cpu();
        // Yielding could lose the CPU to a spinning BLAS thread for a whole time slice, where a
        // sleeper gets it back as it wakes.
        if (!lingers || !wait_awake(kLingerTime, is_wanted, relax)) called_.sleep_unless(is_wanted);
    }

    [[noreturn]] void serve() {
        for (;;) {
            wait_for_offer();
            const bool is_in_the_way = is_on_callers_cpu();
            // The job may be over by now, which shows the need all the more.
            if (is_in_the_way) {
                jobs_to_steer_.store(kSteeredJobs);
                note_crowding();
            }
            if (!moves(State::kWanted, State::kWorking)) continue;
            if (is_in_the_way) with_thread_off(caller_cpu_.load(), pthread_self(), [] {});
            (*job_)(number_);
            state_.exchange(State::kIdle);
            if (done_.has_sleeper()) done_.ring();
        }
    }

    std::atomic<State> state_{State::kIdle};
    std::atomic<Afterwards> afterwards_{Afterwards::kSleep};
    std::atomic<int> caller_cpu_{-1};
    std::atomic<int> jobs_to_steer_{0};
    bool was_awake_ = false;
    int number_ = 0;
    const Callback<int>* job_ = nullptr;
    pthread_t thread_{};
    Bell called_;
    Bell done_;
};

class ThreadPool {
public:
    bool try_run(int helpers, Afterwards afterwards, const Callback<int>& job) {
        if (busy_.exchange(true, std::memory_order_acquire)) return false;
        const int wanted = grow_to(helpers);
        const int cpu = current_cpu();
        for (int i = 0; i < wanted; ++i) workers_[i].offer(job, afterwards, cpu);
        job(0);
        for (int i = 0; i < wanted; ++i) workers_[i].withdraw();
        for (int i = 0; i < wanted; ++i) workers_[i].await();
        busy_.store(false, std::memory_order_release);
        return true;
    }

private:
    // Returns `count`, or else the workers that exist at the system's limit on threads.
    int grow_to(int count) {
        for (auto size = static_cast<int>(workers_.size()); size < count; ++size) {
            if (workers_.emplace_back().start(size + 1)) continue;
            workers_.pop_back();
            return size;
        }
        return count;
    }

    std::atomic<bool> busy_{false};
    std::deque<Worker> workers_;
};

// Never destroyed: other threads may still be working when the process exits.
std::atomic<ThreadPool*> current_pool{nullptr};

// A forked child has none of the workers, and their locks may be held, so it starts afresh.
[[maybe_unused]] const int fork_handler =
    pthread_atfork(nullptr, nullptr, [] { current_pool.store(nullptr); });

ThreadPool& pool() {
    ThreadPool* existing = current_pool.load();
    if (existing != nullptr) return *existing;
    auto fresh = std::make_unique<ThreadPool>();
    if (!current_pool.compare_exchange_strong(existing, fresh.get())) return *existing;
    return *fresh.release();
}

}  // namespace

Time last_crowded() { return latest_crowding.load(std::memory_order_relaxed); }

void run_with_helpers(int helpers, Afterwards afterwards, Callback<int> job) {
    if (helpers <= 0 || !pool().try_run(helpers, afterwards, job)) job(0);
}

}  // namespace jlfast

#include "runtime/thread_pool.hpp"

#include <pthread.h>
#include <sched.h>

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <deque>
#include <memory>
#include <mutex>
#include <thread>

namespace jlfast {
namespace {

// Steering takes microseconds, so it lasts for this many jobs after a worker shows the need.
constexpr int kSteeredJobs = 64;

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

// Idle workers sleep rather than spin, so they take no time from BLAS threads.
//
// Where Linux sees no idle CPU, it wakes a worker on its caller's, and the worker may wait there
// for milliseconds. It sees none while BLAS threads spin after a call, nor in some virtual machines
// after a pause. The worker then leaves, and its next callers steer it elsewhere as they wake it.
class ThreadPool {
public:
    bool try_run(int helpers, const Callback<int>& job) {
        if (busy_.exchange(true, std::memory_order_acquire)) return false;
        offer(helpers, job);
        job(0);
        withdraw_and_wait();
        busy_.store(false, std::memory_order_release);
        return true;
    }

private:
    struct Worker {
        ThreadPool* pool = nullptr;
        int number = 0;
        pthread_t thread{};
        std::condition_variable called;
        bool is_wanted = false;
        std::atomic<int> jobs_to_steer{0};
    };

    void offer(int helpers, const Callback<int>& job) {
        grow_to(helpers);
        const int cpu = current_cpu();
        {
            const std::scoped_lock lock(mutex_);
            job_ = &job;
            caller_cpu_ = cpu;
            wanted_ = std::min(helpers, static_cast<int>(workers_.size()));
            for (int i = 0; i < wanted_; ++i) workers_[i].is_wanted = true;
        }
        for (int i = 0; i < wanted_; ++i) wake(workers_[i], cpu);
    }

    static void wake(Worker& worker, int caller_cpu) {
        if (worker.jobs_to_steer.load() == 0) return worker.called.notify_one();
        --worker.jobs_to_steer;
        with_thread_off(caller_cpu, worker.thread, [&] { worker.called.notify_one(); });
    }

    void withdraw_and_wait() {
        std::unique_lock lock(mutex_);
        for (int i = 0; i < wanted_; ++i) workers_[i].is_wanted = false;
        lock.unlock();
        // The last ranges end at about the same time, sooner than a sleep and a wake-up would.
        for (int i = 0; i < 200 && working_.load() > 0; ++i) std::this_thread::yield();
        lock.lock();
        done_.wait(lock, [this] { return working_.load() == 0; });
    }

    void grow_to(int count) {
        while (static_cast<int>(workers_.size()) < count) {
            Worker& worker = workers_.emplace_back();
            worker.pool = this;
            worker.number = static_cast<int>(workers_.size());
            const auto entry = [](void* argument) -> void* {
                Worker& self = *static_cast<Worker*>(argument);
                self.pool->serve(self);
            };
            // At the system's limit on threads, the workers that exist share the job.
            if (!start_thread(worker.thread, entry, &worker)) return workers_.pop_back();
#ifdef __linux__
            pthread_setname_np(worker.thread, "jlfast");
#endif
        }
    }

    [[noreturn]] void serve(Worker& self) {
        std::unique_lock lock(mutex_);
        for (;;) {
            while (!self.is_wanted) {
                self.called.wait(lock);
                // The job may be over by now, which shows the need all the more.
                if (current_cpu() == caller_cpu_) self.jobs_to_steer.store(kSteeredJobs);
            }
            self.is_wanted = false;
            ++working_;
            const Callback<int> job = *job_;
            const int caller_cpu = caller_cpu_;
            lock.unlock();
            if (current_cpu() == caller_cpu) with_thread_off(caller_cpu, pthread_self(), [] {});
            job(self.number);
            lock.lock();
            if (--working_ == 0) done_.notify_one();
        }
    }

    std::atomic<bool> busy_{false};
    std::mutex mutex_;
    std::condition_variable done_;
    std::deque<Worker> workers_;
    const Callback<int>* job_ = nullptr;
    int caller_cpu_ = -1;
    int wanted_ = 0;
    std::atomic<int> working_{0};
};

// Never destroyed: other threads may still be working when the process exits.
std::atomic<ThreadPool*> current_pool{nullptr};

// A forked child has none of the workers, and the pool's lock may be held, so it starts afresh.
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

void run_with_helpers(int helpers, Callback<int> job) {
    if (helpers <= 0 || !pool().try_run(helpers, job)) job(0);
}

}  // namespace jlfast

#include "runtime/thread_pool.hpp"

#include <pthread.h>
#include <sched.h>

#include <atomic>
#include <condition_variable>
#include <memory>
#include <mutex>
#include <system_error>
#include <thread>

namespace jlfast {
namespace {

int current_cpu() {
#ifdef __linux__
    return sched_getcpu();
#else
    return -1;
#endif
}

// BLAS threads spin for a while after each call. Linux then sees no idle CPU, and wakes a worker
// on its caller's, where it adds nothing. This moves the thread once, without pinning it.
void leave_cpu([[maybe_unused]] int cpu) {
#ifdef __linux__
    cpu_set_t allowed;
    if (cpu < 0 || current_cpu() != cpu || sched_getaffinity(0, sizeof allowed, &allowed) != 0) {
        return;
    }
    cpu_set_t others = allowed;
    CPU_CLR(cpu, &others);
    if (sched_setaffinity(0, sizeof others, &others) == 0) {
        sched_setaffinity(0, sizeof allowed, &allowed);
    }
#endif
}

// Idle workers sleep rather than spin, so they take no time from BLAS threads.
class ThreadPool {
public:
    bool try_run(int helpers, const Callback<>& job) {
        if (busy_.exchange(true, std::memory_order_acquire)) return false;
        offer(helpers, job);
        job();
        withdraw_and_wait();
        busy_.store(false, std::memory_order_release);
        return true;
    }

private:
    void offer(int helpers, const Callback<>& job) {
        grow_to(helpers);
        {
            const std::scoped_lock lock(mutex_);
            job_ = &job;
            caller_cpu_ = current_cpu();
            vacancies_ = helpers;
        }
        for (int i = 0; i < helpers; ++i) wake_.notify_one();
    }

    void withdraw_and_wait() {
        std::unique_lock lock(mutex_);
        vacancies_ = 0;
        lock.unlock();
        // The last ranges end at about the same time, sooner than a sleep and a wake-up would.
        for (int i = 0; i < 200 && working_.load() > 0; ++i) std::this_thread::yield();
        lock.lock();
        done_.wait(lock, [this] { return working_.load() == 0; });
    }

    void grow_to(int count) {
        try {
            for (; workers_ < count; ++workers_) {
                std::thread worker([this] { serve(); });
#ifdef __linux__
                pthread_setname_np(worker.native_handle(), "jlfast");
#endif
                worker.detach();
            }
        } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch)
            // At the system's limit on threads, the workers that exist share the job.
        }
    }

    [[noreturn]] void serve() {
        std::unique_lock lock(mutex_);
        for (;;) {
            wake_.wait(lock, [this] { return vacancies_ > 0; });
            --vacancies_;
            ++working_;
            const Callback<> job = *job_;
            const int caller_cpu = caller_cpu_;
            lock.unlock();
            leave_cpu(caller_cpu);
            job();
            lock.lock();
            if (--working_ == 0) done_.notify_one();
        }
    }

    std::atomic<bool> busy_{false};
    std::mutex mutex_;
    std::condition_variable wake_;
    std::condition_variable done_;
    const Callback<>* job_ = nullptr;
    int caller_cpu_ = -1;
    int workers_ = 0;
    int vacancies_ = 0;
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

void run_with_helpers(int helpers, Callback<> job) {
    if (helpers <= 0 || !pool().try_run(helpers, job)) job();
}

}  // namespace jlfast

#include "runtime/parallel.hpp"

#include <pthread.h>
#include <sched.h>

#include <atomic>
#include <chrono>
#include <thread>

#include "runtime/burst.hpp"
#include "runtime/thread_pool.hpp"
#include "support.hpp"

namespace jlfast::test {
namespace {

TEST(Parallel, NestedLoopsCoverEachItemOnce) {
    set_num_threads(4);
    std::vector<std::atomic<int>> visits(Index{101} * 103);
    parallel_for({101, kMiB}, [&](Index begin, Index end) {
        for (Index i = begin; i < end; ++i) {
            parallel_for({103, kMiB}, [&](Index first, Index last) {
                for (Index j = first; j < last; ++j) ++visits[i * 103 + j];
            });
        }
    });
    for (const auto& count : visits) ASSERT_EQ(count, 1);
}

TEST(Parallel, EverySplitCoversEachItemOnce) {
    for (const int threads : {2, 3, 7, 40}) {
        set_num_threads(threads);
        for (const Index count : {2, 5, 39, 40, 41, 1000, 4099}) {
            for (const Index cost : {kKiB, 300 * kKiB, 3 * kMiB}) {
                std::vector<std::atomic<int>> visits(count);
                parallel_for({count, cost}, [&](Index begin, Index end) {
                    for (Index i = begin; i < end; ++i) ++visits.at(i);
                });
                for (const auto& visit : visits) ASSERT_EQ(visit, 1);
            }
        }
    }
}

TEST(Parallel, EachThreadStartsOnItsOwnShare) {
    set_num_threads(2);
    const auto caller = std::this_thread::get_id();
    std::atomic<Index> starts[2] = {-1, -1};
    parallel_for({1000, 4 * kKiB}, [&](Index begin, Index) {
        Index none = -1;
        starts[std::this_thread::get_id() == caller ? 0 : 1].compare_exchange_strong(none, begin);
        while (starts[0] < 0 || starts[1] < 0) std::this_thread::yield();
    });
    EXPECT_EQ(starts[0], 0);
    EXPECT_EQ(starts[1], 500);
}

TEST(Parallel, WorkersTakePartAndTheirErrorsArrive) {
    set_num_threads(2);
    const auto caller = std::this_thread::get_id();
    std::atomic<bool> worker_ran{false};
    const auto body = [&](Index, Index) {
        if (std::this_thread::get_id() != caller) {
            worker_ran = true;
            throw std::runtime_error("from a worker");
        }
        while (!worker_ran) std::this_thread::yield();
    };
    EXPECT_THROW(parallel_for({64, kMiB}, body), std::runtime_error);
}

TEST(Parallel, WorkersHaveRoomForTheKernelsBuffers) {
    const auto caller = std::this_thread::get_id();
    std::atomic<Index> pages{0};
    run_with_helpers(1, Afterwards::kSleep, [&](int) {
        if (std::this_thread::get_id() != caller) {
            volatile char buffer[256 * kKiB];
            for (Index at = 256 * kKiB - 1; at >= 0; at -= kPage) pages += (buffer[at] = 1);
        }
        while (pages == 0) std::this_thread::yield();
    });
    EXPECT_EQ(pages, 64);
}

// The gaps sweep past the moment at which a worker falls asleep. A lost call would hang here.
TEST(Parallel, NoOfferIsLostAsAWorkerFallsAsleep) {
    int jobs = 0;
    for (const Afterwards afterwards : {Afterwards::kSleep, Afterwards::kLinger}) {
        for (int step = 0; step < 2000; ++step) {
            const auto gap = std::chrono::nanoseconds(kLingerTime) * step / 1000;
            const auto end = std::chrono::steady_clock::now() + gap;
            while (std::chrono::steady_clock::now() < end) continue;
            std::atomic<bool> worker_ran{false};
            run_with_helpers(1, afterwards, [&](int thread) {
                if (thread == 1) worker_ran = ++jobs > 0;
                while (!worker_ran) std::this_thread::yield();
            });
        }
    }
    EXPECT_EQ(jobs, 4000);
}

TEST(Parallel, AWithdrawnJobIsNeverRun) {
    std::atomic<int> current{-1};
    std::atomic<int> strays{0};
    for (int job = 0; job < 20000; ++job) {
        current = job;
        run_with_helpers(1 + job % 3, Afterwards::kLinger, [&, job](int thread) {
            if (thread > 0) std::this_thread::yield();
            if (current != job || thread > 1 + job % 3) ++strays;
        });
        current = -1;
    }
    EXPECT_EQ(strays, 0);
}

#ifdef __linux__
pthread_t worker_of_one_job(Afterwards afterwards = Afterwards::kSleep) {
    const auto caller = std::this_thread::get_id();
    pthread_t worker{};
    std::atomic<bool> worker_ran{false};
    run_with_helpers(1, afterwards, [&](int) {
        if (std::this_thread::get_id() != caller) {
            worker = pthread_self();
            worker_ran = true;
        }
        while (!worker_ran) std::this_thread::yield();
    });
    return worker;
}

TEST(Parallel, ALingeringWorkerFallsAsleep) {
    clockid_t clock{};
    ASSERT_EQ(pthread_getcpuclockid(worker_of_one_job(Afterwards::kLinger), &clock), 0);
    const auto cpu_time_after_a_pause = [&] {
        std::this_thread::sleep_for(std::chrono::milliseconds(50));
        timespec time{};
        EXPECT_EQ(clock_gettime(clock, &time), 0);
        return std::pair(time.tv_sec, time.tv_nsec);
    };
    bool rests = false;
    for (int i = 0; i < 20 && !rests; ++i) {
        const auto before = cpu_time_after_a_pause();
        rests = cpu_time_after_a_pause() == before;
    }
    EXPECT_TRUE(rests);
}

TEST(Parallel, SteeringLeavesAWorkersAffinityAsItWasSet) {
    cpu_set_t all;
    cpu_set_t one;
    ASSERT_EQ(sched_getaffinity(0, sizeof all, &all), 0);
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    const pthread_t worker = worker_of_one_job();
    ASSERT_EQ(sched_setaffinity(0, sizeof one, &one), 0);
    // Sharing the caller's CPU sets the steering off.
    for (const cpu_set_t& allowed : {one, all}) {
        EXPECT_EQ(pthread_setaffinity_np(worker, sizeof allowed, &allowed), 0);
        for (int job = 0; job < 8; ++job) {
            std::this_thread::sleep_for(std::chrono::milliseconds(1));
            cpu_set_t found;
            EXPECT_EQ(pthread_getaffinity_np(worker_of_one_job(), sizeof found, &found), 0);
            EXPECT_TRUE(CPU_EQUAL(&found, &allowed));
        }
    }
    EXPECT_EQ(sched_setaffinity(0, sizeof all, &all), 0);
}
#endif

TEST(Parallel, SmallLoopsStayOnTheCaller) {
    set_num_threads(4);
    int calls = 0;
    parallel_for({1000, 8}, [&](Index begin, Index end) { calls += end - begin == 1000 ? 1 : 9; });
    EXPECT_EQ(calls, 1);
}

// Loops of a millisecond each, on a made-up clock.
class Bursts : public testing::Test {
protected:
    void loop(std::chrono::microseconds gap, Index cost) {
        burst.begin_loop(now += gap, crowded, static_cast<double>(cost));
        burst.end_loop(now += std::chrono::milliseconds(1));
    }

    Burst burst;
    Time crowded{};
    Time now = crowded + std::chrono::hours(1);
};

TEST_F(Bursts, LoneLoopsWakeWorkersOnlyIfLargeAndLetThemSleep) {
    for (const Index cost : {kMiB, kMiB, kMiB, 4 * kMiB, kMiB}) {
        loop(2 * kLingerTime, cost);
        EXPECT_EQ(burst.repays_waking(), cost > kMiB);
        EXPECT_EQ(burst.afterwards(), Afterwards::kSleep);
    }
}

TEST_F(Bursts, CloseLoopsAddUpAndKeepWorkersAwakeUntilTheyEnd) {
    loop(2 * kLingerTime, 700 * kKiB);
    for (int i = 1; i < 10; ++i) {
        loop(kLingerTime / 2, 700 * kKiB);
        EXPECT_EQ(burst.repays_waking(), i >= 2);
        EXPECT_EQ(burst.afterwards(), Afterwards::kLinger);
    }
    for (int i = 0; i < 10; ++i) {
        loop(2 * kLingerTime, 700 * kKiB);
        EXPECT_FALSE(burst.repays_waking());
        EXPECT_EQ(burst.afterwards(), i < 2 ? Afterwards::kLinger : Afterwards::kSleep);
    }
}

TEST_F(Bursts, NoneFormForAWhileAfterTheCpusWereCrowded) {
    crowded = now;
    for (int i = 0; i < 30; ++i) {
        loop(kLingerTime / 2, kMiB);
        EXPECT_EQ(burst.repays_waking(), i >= 20);
        EXPECT_EQ(burst.afterwards(), i >= 20 ? Afterwards::kLinger : Afterwards::kSleep);
    }
}

TEST(Parallel, AMonitorCanCancel) {
    struct Canceller : Monitor {
        void poll(double fraction_done) override {
            EXPECT_GT(fraction_done, 0);
            EXPECT_LT(fraction_done, 1);
            throw std::runtime_error("cancelled");
        }
    };
    const Canceller canceller;
    EXPECT_THROW(parallel_for({Index{1} << 50, kMiB}, [](Index, Index) {}), std::runtime_error);
}

TEST(Parallel, APollsOwnCallsAreNotWatched) {
    struct Caller : Monitor {
        int polls = 0;
        void poll(double) override {
            if (++polls > 1) return;
            parallel_for({200, 64 * kMiB}, [](Index begin, Index end) {
                std::this_thread::sleep_for(std::chrono::milliseconds(end - begin));
            });
            throw std::runtime_error("cancelled");
        }
    };
    Caller caller;
    EXPECT_THROW(parallel_for({Index{1} << 50, kMiB}, [](Index, Index) {}), std::runtime_error);
    EXPECT_EQ(caller.polls, 1);
}

}  // namespace
}  // namespace jlfast::test

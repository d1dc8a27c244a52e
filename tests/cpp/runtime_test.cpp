#include <pthread.h>
#include <sched.h>

#include <atomic>
#include <filesystem>
#include <fstream>
#include <set>
#include <thread>

#include "kernels/butterflies.hpp"
#include "kernels/dispatch.hpp"
#include "runtime/parallel.hpp"
#include "runtime/thread_count.hpp"
#include "runtime/thread_pool.hpp"
#include "support.hpp"

namespace jlfast::test {
namespace {

TEST(Dispatch, EachInstructionSetHasItsOwnKernels) {
    std::set<void*> kernels;
    for (const Isa isa : kAllIsas) {
        EXPECT_EQ(set_isa(isa), std::min(isa, best_isa()));
        kernels.insert(
            reinterpret_cast<void*>(kernels::active<kernels::Butterflies<float>>().packed));
    }
    EXPECT_EQ(kernels.size(), static_cast<std::size_t>(best_isa()) + 1);
}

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

TEST(Parallel, ThreadsStartFarApartInALongLoop) {
    set_num_threads(2);
    const auto caller = std::this_thread::get_id();
    std::atomic<Index> starts[2] = {-1, -1};
    parallel_for({1000, kMiB}, [&](Index begin, Index) {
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
    run_with_helpers(1, [&](int) {
        if (std::this_thread::get_id() != caller) {
            volatile char buffer[256 * kKiB];
            for (Index at = 256 * kKiB - 1; at >= 0; at -= kPage) pages += (buffer[at] = 1);
        }
        while (pages == 0) std::this_thread::yield();
    });
    EXPECT_EQ(pages, 64);
}

#ifdef __linux__
pthread_t worker_of_one_job() {
    const auto caller = std::this_thread::get_id();
    pthread_t worker{};
    std::atomic<bool> worker_ran{false};
    run_with_helpers(1, [&](int) {
        if (std::this_thread::get_id() != caller) {
            worker = pthread_self();
            worker_ran = true;
        }
        while (!worker_ran) std::this_thread::yield();
    });
    return worker;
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

TEST(Threads, AThreadsOwnLimitBindsNoOther) {
    set_num_threads(4);
    std::thread([] {
        EXPECT_EQ(limit_own_threads(1), kMaxThreads);
        const auto caller = std::this_thread::get_id();
        parallel_for({1000, kMiB}, [&](Index, Index) {
            std::this_thread::sleep_for(std::chrono::milliseconds(1));
            EXPECT_EQ(std::this_thread::get_id(), caller);
        });
    }).join();
    EXPECT_EQ(num_threads(), 4);
}

TEST(Threads, CgroupQuotas) {
    const std::filesystem::path root = testing::TempDir() + "jlfast_cgroups";
    std::filesystem::create_directories(root / "pod" / "box");
    std::filesystem::create_directories(root / "cpu");
    const auto limit = [&](const char* membership) {
        std::ofstream(root / "membership") << membership;
        return cgroup_cpu_limit(root / "membership", root);
    };
    std::ofstream(root / "pod" / "cpu.max") << "250000 100000\n";
    std::ofstream(root / "pod" / "box" / "cpu.max") << "max 100000\n";
    std::ofstream(root / "cpu" / "cpu.cfs_quota_us") << "50000\n";
    std::ofstream(root / "cpu" / "cpu.cfs_period_us") << "100000\n";
    EXPECT_EQ(limit("0::/pod/box\n"), 3);
    EXPECT_EQ(limit("0::/\n"), kMaxThreads);
    EXPECT_EQ(limit("5:cpuset:/pod\n4:cpu,cpuacct:/docker/id\n"), 1);
    std::filesystem::remove_all(root);
}

}  // namespace
}  // namespace jlfast::test

#include <filesystem>
#include <fstream>
#include <set>
#include <thread>

#include "kernels/butterflies.hpp"
#include "kernels/dispatch.hpp"
#include "runtime/parallel.hpp"
#include "runtime/thread_count.hpp"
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

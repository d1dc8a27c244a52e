// The thread limit and its default.
#include "runtime/thread_count.hpp"

#include <algorithm>
#include <atomic>
#include <cstdlib>
#include <fstream>
#include <thread>
#include <utility>

#ifdef __linux__
#include <sched.h>
#endif

#include "jlfast/runtime.hpp"
#include "runtime/integers.hpp"
#include "runtime/require.hpp"

namespace jlfast {
namespace {

std::atomic<int> thread_limit{0};
thread_local int own_limit = kMaxThreads;

void require_thread_count(int count) {
    require(count >= 1 && count <= kMaxThreads, "The number of threads must be between 1 and ",
            kMaxThreads, ", not ", count, ".");
}

// The positive number that `text` starts with, or 0. OMP_NUM_THREADS may be a list, "4,2".
int parse_count(const char* text) {
    if (text == nullptr) return 0;
    char* end = nullptr;
    const long count = std::strtol(text, &end, 10);
    if (*end != '\0' && *end != ',') return 0;
    return static_cast<int>(std::clamp<long>(count, 0, kMaxThreads));
}

Index quota_in(const std::string& folder) {
    Index quota = 0;
    Index period = 0;
    if (!(std::ifstream(folder + "/cpu.max") >> quota >> period)) {
        std::ifstream(folder + "/cpu.cfs_quota_us") >> quota;
        std::ifstream(folder + "/cpu.cfs_period_us") >> period;
    }
    return quota > 0 && period > 0 ? ceil_div(quota, period) : kMaxThreads;
}

int usable_cpus() {
    int count = static_cast<int>(std::thread::hardware_concurrency());
#ifdef __linux__
    cpu_set_t allowed;
    if (sched_getaffinity(0, sizeof allowed, &allowed) == 0) count = CPU_COUNT(&allowed);
#endif
    return std::clamp(count, 1, cgroup_cpu_limit("/proc/self/cgroup", "/sys/fs/cgroup"));
}

int default_thread_count() {
    const char* own = std::getenv("JLFAST_NUM_THREADS");
    if (own != nullptr && *own != '\0') {
        const int count = parse_count(own);
        require(count > 0, "JLFAST_NUM_THREADS is \"", own,
                "\". Set it to a positive integer, or unset it.");
        return count;
    }
    const int openmp = parse_count(std::getenv("OMP_NUM_THREADS"));
    return openmp > 0 ? openmp : usable_cpus();
}

}  // namespace

int cgroup_cpu_limit(const std::string& membership_file, const std::string& mount) {
    Index limit = kMaxThreads;
    std::ifstream memberships(membership_file);
    for (std::string line; std::getline(memberships, line);) {
        // A line is "id:controllers:path", and version 2 leaves the controllers empty.
        const auto first = line.find(':');
        const auto second = line.find(':', first + 1);
        if (second == std::string::npos) continue;
        const std::string controllers = line.substr(first + 1, second - first - 1);
        const bool unified = controllers.empty();
        if (!unified && ("," + controllers + ",").find(",cpu,") == std::string::npos) continue;
        const std::string root = unified ? mount : mount + "/cpu";
        for (std::string path = line.substr(second + 1);; path.erase(path.rfind('/'))) {
            limit = std::min(limit, quota_in(root + path));
            if (path.find('/') == std::string::npos) break;
        }
    }
    return static_cast<int>(limit);
}

int process_thread_limit() {
    if (thread_limit.load(std::memory_order_relaxed) == 0) {
        int unset = 0;
        thread_limit.compare_exchange_strong(unset, default_thread_count());
    }
    return thread_limit.load(std::memory_order_relaxed);
}

int num_threads() { return std::min(process_thread_limit(), own_limit); }

void set_num_threads(int count) {
    require_thread_count(count);
    thread_limit.store(count, std::memory_order_relaxed);
}

int limit_own_threads(int count) {
    require_thread_count(count);
    return std::exchange(own_limit, count);
}

}  // namespace jlfast

#include "runtime/pages.hpp"

#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <atomic>
#include <cstdint>
#include <cstring>

#include "jlfast/runtime.hpp"
#include "runtime/parallel.hpp"

namespace jlfast {
namespace {

// Of the fault that gives one small page, as in Workload.
constexpr Index kFaultCost = 4 * kPage;

#ifdef __linux__
constexpr bool kKnowsResidence = true;
#else
constexpr bool kKnowsResidence = false;
#endif

Index bytes_into(const void* address, Index page) {
    return static_cast<Index>(reinterpret_cast<std::uintptr_t>(address) % page);
}

// The system's calls want the start of a page, and on Arm those may be of 16 or 64 KiB.
[[maybe_unused]] Index page_size() {
    static const Index size = sysconf(_SC_PAGESIZE);
    return size;
}

// Reading the byte before writing it back would take two faults.
void touch(char& byte) {
#ifdef __x86_64__
    asm volatile("orb $0, %0" : "+m"(byte) : : "cc");
#else
    __atomic_fetch_or(static_cast<volatile char*>(&byte), 0, __ATOMIC_RELAXED);
#endif
}

// A new page holds zeros, so any other value in the eight bytes from here shows an old one.
bool is_used(char* address) {
    touch(*address);
    std::uint64_t value = 0;
    std::memcpy(&value, address, sizeof value);
    return value != 0;
}

// Each at another line: the first lines of all the pages would fight for a few sets of a cache.
void touch_pages(char* begin, Index bytes) {
    const Index lead = bytes_into(begin, kPage);
    for (Index page = 0; bytes > 0 && page * kPage < lead + bytes; ++page) {
        const Index at = page * kPage + page * kCacheLine % kPage - lead;
        touch(begin[smaller(larger(at, 0), bytes - 1)]);
    }
}

// One call to the system is quicker than a fault for each page, where the system knows it.
void populate(char* begin, Index bytes) {
    constexpr Index step = 64 * kPage;
    parallel_for({ceil_div(bytes, step), step / kPage * kFaultCost}, [=](Index first, Index last) {
        char* from = begin + first * step;
        const Index size = smaller(last * step, bytes) - first * step;
#ifdef MADV_POPULATE_WRITE
        const Index lead = bytes_into(from, page_size());
        const bool is_accepted = madvise(from - lead, lead + size, MADV_POPULATE_WRITE) == 0;
        // An emulator may accept the advice and do nothing.
        if (is_accepted && is_resident(from + size / 2)) return;
#endif
        touch_pages(from, size);
    });
}

#ifdef __linux__
struct Faults {
    long in_memory;
    long from_disk;
};

Faults map_pages(const volatile char* begin, Index bytes) {
    // By default, one fault maps so much of a file.
    constexpr Index together = 64 * kKiB;
    rusage before{};
    rusage after{};
    getrusage(RUSAGE_THREAD, &before);
    for (Index at = 0; at < bytes; at += together) static_cast<void>(begin[at]);
    getrusage(RUSAGE_THREAD, &after);
    return {after.ru_minflt - before.ru_minflt, after.ru_majflt - before.ru_majflt};
}
#endif

}  // namespace

void prefer_huge_pages([[maybe_unused]] void* memory, [[maybe_unused]] Index bytes) {
#ifdef MADV_HUGEPAGE
    const Index gap = (page_size() - bytes_into(memory, page_size())) % page_size();
    if (bytes >= kHugePage) madvise(static_cast<char*>(memory) + gap, bytes - gap, MADV_HUGEPAGE);
#endif
}

bool is_resident([[maybe_unused]] const void* address) {
    unsigned char state = 0;
#ifdef __linux__
    char* byte = const_cast<char*>(static_cast<const char*>(address));
    if (mincore(byte - bytes_into(byte, page_size()), 1, &state) != 0) return false;
#endif
    return (state & 1) != 0;
}

// It goes by faults, since mincore calls every page resident if the file is not the caller's own.
void prepare_input([[maybe_unused]] const void* memory, [[maybe_unused]] std::ptrdiff_t bytes) {
#ifdef __linux__
    constexpr Index step = 4 * kMiB;
    const char* begin = static_cast<const char*>(memory);
    // The system's reading ahead may hide the disk, so no more is mapped than it is likely to keep.
    const auto quarter = [] { return sysconf(_SC_PHYS_PAGES) / 4 * page_size(); };
    const Index size = bytes > 16 * step ? smaller(bytes, quarter()) : bytes;
    const Index probed = smaller(size, step);
    const Faults probe = map_pages(begin + size - probed, probed);
    if (probe.in_memory == 0 || probe.from_disk > 0) return;
    std::atomic<bool> has_read{false};
    parallel_for({ceil_div(size - probed, step), step / 4, 0, false}, [&](Index first, Index last) {
        for (Index at = first * step; at < last * step && !has_read.load(); at += step) {
            if (map_pages(begin + at, step).from_disk > 0) has_read.store(true);
        }
    });
#endif
}

void prepare_output(void* memory, std::ptrdiff_t bytes) {
    char* begin = static_cast<char*>(memory);
    char* end = begin + bytes;
    // Asking the system would take longer than touching so few pages that are there. But that takes
    // lines from the threads that wrote them last, so it is spared where two places are in use.
    if (bytes < kMiB) {
        const bool is_old =
            bytes >= 8 * kPage && is_used(end - kCacheLine) && is_used(begin + bytes / 3);
        return touch_pages(begin, is_old ? 0 : bytes);
    }
    // An output that has its pages would be touched all over, in every call.
    if (!kKnowsResidence) return;
    if (is_resident(end - 2 * kPage) && is_resident(begin + bytes / 2)) return;
    const Index head = kHugePage - bytes_into(begin, kHugePage);
    const Index tail = bytes_into(end, kHugePage);
    if (head + tail < bytes) {
        // Huge pages are few, and best made when their turn comes, which leaves them in cache.
        char* last = end - tail - kHugePage;
        touch(*last);
        if (is_resident(last + kHugePage / 2)) {
            populate(begin, head % kHugePage);
            return populate(end - tail, tail);
        }
    }
    populate(begin, bytes);
}

}  // namespace jlfast

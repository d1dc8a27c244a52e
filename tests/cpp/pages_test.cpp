#include "runtime/pages.hpp"

#include <sys/mman.h>

#include <algorithm>

#include "support.hpp"

namespace jlfast::test {
namespace {

// New memory that starts inside a page, and ends where touching it would crash.
class Fenced {
public:
    explicit Fenced(Index bytes) : size_(round_up(bytes, kFence) + kFence) {
        memory_ = static_cast<char*>(
            mmap(nullptr, size_, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
        end = memory_ + size_ - kFence;
        begin = end - bytes;
        mprotect(end, kFence, PROT_NONE);
    }
    ~Fenced() { munmap(memory_, size_); }
    Fenced(const Fenced&) = delete;
    Fenced& operator=(const Fenced&) = delete;

    char* begin;
    char* end;

private:
    static constexpr Index kFence = 64 * kKiB;
    char* memory_;
    Index size_;
};

constexpr Index kSizes[] = {0, 1, 3 * kPage + 5, kMiB + 1, 9 * kMiB + 7};

TEST(Pages, ArePreparedWithinTheirBoundsAndKeepTheirBytes) {
    for (const Index bytes : kSizes) {
        for (const bool is_huge : {false, true}) {
            const Fenced memory(bytes);
            if (is_huge) prefer_huge_pages(memory.begin, bytes);
            const Index written = std::min(bytes, 2 * kPage);
            std::fill_n(memory.begin, written, 7);
            prepare_output(memory.begin, bytes);
            EXPECT_EQ(std::count(memory.begin, memory.end, 7), written);
            EXPECT_EQ(std::count(memory.begin, memory.end, 0), bytes - written);
        }
        const Fenced input(bytes);
        prepare_input(input.begin, bytes);
        EXPECT_EQ(std::count(input.begin, input.end, 0), bytes);
    }
}

#ifdef __linux__
TEST(Pages, OfAnOutputAreAllGivenIfTheyAreSmall) {
    for (const Index bytes : kSizes) {
        const Fenced memory(bytes);
        madvise(memory.end - round_up(bytes, kPage), round_up(bytes, kPage), MADV_NOHUGEPAGE);
        prepare_output(memory.begin, bytes);
        for (Index at = 0; at < bytes; at += kPage) ASSERT_TRUE(is_resident(memory.begin + at));
    }
}
#endif

}  // namespace
}  // namespace jlfast::test

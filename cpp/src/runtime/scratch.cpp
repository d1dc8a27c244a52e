#include "runtime/scratch.hpp"

#include <sys/mman.h>

#include <array>
#include <memory>
#include <new>

namespace jlfast {
namespace {

// Between calls, the system may take back the pages of a larger buffer.
constexpr Index kLargestHeld = 24 * kMiB;

struct Free {
    std::align_val_t alignment;
    void operator()(void* memory) const { ::operator delete(memory, alignment); }
};

struct Buffer {
    std::unique_ptr<void, Free> memory;
    Index bytes = 0;
    Index in_use = 0;
};

struct BufferStack {
    std::array<Buffer, 32> buffers;
    std::size_t depth = 0;
};
thread_local BufferStack stack;

Buffer allocate(Index bytes) {
    const auto alignment = static_cast<std::align_val_t>(bytes >= kHugePage ? kHugePage : kPage);
    void* memory = ::operator new(bytes, alignment);
    prefer_huge_pages(memory, bytes);
    return {{memory, Free{alignment}}, bytes};
}

}  // namespace

void* acquire_scratch(Index count, Index size) {
    Index bytes = 0;
    if (__builtin_mul_overflow(count, size, &bytes)) throw std::bad_alloc();
    BufferStack& own = stack;
    Buffer& buffer = own.buffers.at(own.depth);
    if (buffer.bytes < bytes) {
        buffer = {};
        buffer = allocate(bytes);
    }
    buffer.in_use = bytes;
    ++own.depth;
    return buffer.memory.get();
}

void release_scratch() {
    BufferStack& own = stack;
    const Buffer& buffer = own.buffers[--own.depth];
    if (buffer.in_use > kLargestHeld) {
        madvise(buffer.memory.get(), buffer.in_use / kHugePage * kHugePage, MADV_FREE);
    }
}

}  // namespace jlfast

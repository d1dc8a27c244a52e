// Fetches upcoming memory in step with a kernel's work. Only kernel sources include this.
#pragma once

#include "kernels/rows.hpp"
#include "kernels/simd.hpp"

namespace jlfast::kernels {
namespace {

template <int lines>
JLFAST_INLINE void prefetch_lines(const char* first) {
    JLFAST_UNROLL
    for (int i = 0; i < lines; ++i) __builtin_prefetch(first + i * kCacheLine, 0, 2);
}

class Fetcher {
public:
    explicit Fetcher(Upcoming upcoming) : rest_(upcoming) {}

    template <Index bytes>
    JLFAST_INLINE void fetch_bytes() {
        if (rest_.rows <= 0) return;
        JLFAST_UNROLL
        for (Index at = 0; at < bytes; at += kCacheLine)
            __builtin_prefetch(rest_.data + offset_ + at, 0, 2);
        offset_ += bytes;
        if (offset_ < rest_.bytes) return;
        // A piece that starts inside a line reaches into one more.
        __builtin_prefetch(rest_.data + rest_.bytes - 1, 0, 2);
        offset_ = 0;
        rest_.data += rest_.stride;
        --rest_.rows;
    }

private:
    Upcoming rest_;
    Index offset_ = 0;
};

}  // namespace
}  // namespace jlfast::kernels

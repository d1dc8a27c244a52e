// Aligned working memory that each thread keeps between calls.
#pragma once

#include <vector>

#include "runtime/integers.hpp"
#include "runtime/pages.hpp"

namespace jlfast {

template <class T>
std::vector<T> zeros_on_huge_pages(Index count) {
    std::vector<T> values;
    values.reserve(count);
    prefer_huge_pages(values.data(), count * kSizeOf<T>);
    values.resize(count);
    return values;
}

// Throws std::bad_alloc if the size overflows, too.
void* acquire_scratch(Index count, Index size);
void release_scratch();

// Uninitialised, cache-line aligned room for `count` values. It lives on the stack only: a
// thread's buffers are reused in the order in which they nest, so repeated calls allocate nothing.
template <class T>
class Scratch {
public:
    explicit Scratch(Index count) : data_(static_cast<T*>(acquire_scratch(count, kSizeOf<T>))) {}
    ~Scratch() { release_scratch(); }
    Scratch(const Scratch&) = delete;
    Scratch& operator=(const Scratch&) = delete;
    Scratch(Scratch&&) = delete;
    Scratch& operator=(Scratch&&) = delete;

    [[nodiscard]] T* data() const { return data_; }
    T& operator[](Index position) const { return data_[position]; }

private:
    T* data_;
};

// A row stride for `count` values that is an odd number of cache lines, which spreads the rows
// over all the cache's sets. Short rows need no such help.
template <class T>
constexpr Index padded_stride(Index count) {
    constexpr Index line = kCacheLine / kSizeOf<T>;
    return count < 4 * line ? count : (ceil_div(count, line) | 1) * line;
}

}  // namespace jlfast

#include "hadamard/batches.hpp"

#include <algorithm>

#include "runtime/parallel.hpp"
#include "runtime/scratch.hpp"
#include "runtime/streaming.hpp"

namespace jlfast {
namespace {

// The results of each few rows are written while the next few are transformed. Written in between,
// they would be no quicker than ordinary stores.
template <class T>
void stream_rows(const SlabTransform<T>& transform, const T* in, T* out, Index count) {
    constexpr Index line = kCacheLine / kSizeOf<T>;
    const Index n = transform.length();
    const Index together = transform.slabs_in(8 * kKiB);
    // Only whole lines are streamed. What is left of one buffer moves to the front of the other.
    const Index room = line + together * n;
    const Scratch<T> scratch(2 * room);
    T* current = scratch.data() + line;
    T* other = current + room;
    const T* waiting = other;
    Index left = 0;
    for (Index row = 0; row < count; row += together, std::swap(current, other)) {
        const Index head = smaller(left, (line - values_into_line(out)) % line);
        out = std::copy_n(waiting, head, out);
        waiting += head;
        const Index rest = (left - head) % line;
        const Index whole = left - head - rest;
        const Index rows = smaller(together, count - row);
        const T* next = in + (row + rows) * n;
        kernels::Lookahead ahead = look_ahead(next, whole);
        ahead.second = distance_in_bytes(next, out);
        ahead.results = distance_in_bytes(next, waiting);
        transform.few_rows(in + row * n, current, rows, ahead);
        const Index streamed = distance_in_bytes(next, ahead.next) / kSizeOf<T>;
        out = std::copy(waiting + streamed, waiting + whole, out + streamed);
        std::copy_n(waiting + whole, rest, current - rest);
        waiting = current - rest;
        left = rest + rows * n;
    }
    std::copy_n(waiting, left, out);
    finish_streaming();
}

}  // namespace

// Converting straight into the output would wait for memory, with no arithmetic to do meanwhile.
template <class T>
void convert_batch(const SlabTransform<T>& transform, const Source& in, T* out) {
    const Index n = transform.length();
    const Index together = transform.slabs_in(16 * kKiB);
    parallel_for({in.rows, transform.cost()}, [&](Index begin, Index end) {
        const Scratch<T> scratch(together * n);
        T* rows = scratch.data();
        for (Index first = begin; first < end; first += together) {
            const Index count = smaller(together, end - first);
            copy_padded(in.row_range(first, first + count).transposed(),
                        matrix_of<T>({rows, n}, count, n).transposed());
            T* results = out + first * n;
            auto ahead = look_ahead(results + count * n, smaller(count, end - first - count) * n);
            transform.few_rows(rows, results, count, ahead);
        }
    });
}

template <class T>
void stream_batch(const SlabTransform<T>& transform, const T* in, T* out, Index count) {
    parallel_for({count, transform.cost()}, [&](Index begin, Index end) {
        const Index first = begin * transform.length();
        stream_rows(transform, in + first, out + first, end - begin);
    });
}

template void convert_batch(const SlabTransform<float>&, const Source&, float*);
template void convert_batch(const SlabTransform<double>&, const Source&, double*);
template void stream_batch(const SlabTransform<float>&, const float*, float*, Index);
template void stream_batch(const SlabTransform<double>&, const double*, double*, Index);

}  // namespace jlfast

#include "kernels/sparse_factor.hpp"

#include "kernels/packs.hpp"

namespace jlfast::kernels {
namespace {

// Strips reach into the rows that follow. Results are written in order, which overwrites that.
template <class Strip, int rows, class T>
JLFAST_INLINE void multiply_rows(const CompressedRows& matrix, Index first, const T* in,
                                 Index width, T* out) {
    const Index* starts = matrix.starts + first;
    const auto add = [=](Strip& sums, Index at) __attribute__((always_inline)) {
        sums.add(Strip::from(in + matrix.indices[at] * width), matrix.values[at]);
    };
    Index shared = starts[1] - starts[0];
    for (int r = 1; r < rows; ++r) shared = smaller(shared, starts[r + 1] - starts[r]);
    Strip sums[rows] = {};
    for (Index i = 0; i < shared; ++i) {
        JLFAST_UNROLL
        for (int r = 0; r < rows; ++r) add(sums[r], starts[r] + i);
    }
    JLFAST_UNROLL
    for (int r = 0; r < rows; ++r) {
        for (Index at = starts[r] + shared; at < starts[r + 1]; ++at) add(sums[r], at);
        sums[r].write(out + (first + r) * width);
    }
}

template <class T>
void multiply(const CompressedRows& matrix, const T* in, Index width, T* out) {
    with_strip<T, kCacheLine / kVectorBytes>(width, [=](auto zeros) {
        using Strip = decltype(zeros);
        // Each multiply-add waits for the one before, so several rows are summed at once.
        constexpr int together = Strip::kBytes > 2 * kVectorBytes ? 2 : 4;
        Index row = 0;
        for (; row + together <= matrix.rows; row += together)
            multiply_rows<Strip, together>(matrix, row, in, width, out);
        for (; row < matrix.rows; ++row) multiply_rows<Strip, 1>(matrix, row, in, width, out);
    });
}

// What a strip holds of the following rows has zeros added to it.
template <class T>
void add_transposed(const CompressedRows& matrix, const T* in, Index width, T* out) {
    with_strip<T, kCacheLine / kVectorBytes>(width, [=](auto zeros) {
        using Strip = decltype(zeros);
        T padded[kCacheLine / sizeof(T)] = {};
        for (Index row = 0; row < matrix.rows; ++row) {
            copy_piece(in + row * width, padded, width);
            const auto values = Strip::from(padded);
#pragma GCC unroll 2
            for (Index at = matrix.starts[row], end = matrix.starts[row + 1]; at < end; ++at) {
                T* sums = out + matrix.indices[at] * width;
                Strip::from(sums).add(values, matrix.values[at]).write(sums);
            }
        }
    });
}

template <class T>
constexpr SparseFactor<T> kTable{multiply<T>, add_transposed<T>};

}  // namespace

JLFAST_EXPORT_KERNELS(SparseFactor<float>, kTable<float>)
JLFAST_EXPORT_KERNELS(SparseFactor<double>, kTable<double>)

}  // namespace jlfast::kernels

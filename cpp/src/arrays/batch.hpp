// Sees an input and an output array of any layout as a sequence of matrices.
#pragma once

#include <array>

#include "arrays/matrix.hpp"

namespace jlfast {

constexpr bool is_complex(DType dtype) { return dtype >= DType::Complex64; }

// The type of a complex number's parts; other types stand for themselves.
constexpr DType real_part(DType dtype) {
    if (!is_complex(dtype)) return dtype;
    return dtype == DType::Complex64 ? DType::Float32 : DType::Float64;
}

// A view with two axes, or its real (0) or imaginary (1) part.
inline Source as_source(const ArrayView& matrix, int part = 0) {
    const DType dtype = real_part(matrix.dtype);
    return {static_cast<const char*>(matrix.data) + part * size_of(dtype),
            dtype,
            matrix.byte_swapped,
            matrix.shape[0],
            matrix.shape[1],
            matrix.strides[0],
            matrix.strides[1]};
}

// Throws unless `out` can hold the results for input of type `in`.
void require_result_type(DType in, const MutableArrayView& out);

// One axis, as it lies in both arrays.
struct Axis {
    Index size;
    Index in_stride;
    Index out_stride;
};

struct MatrixPair {
    Source in;
    Target out;
};

// The vectors along one axis of two arrays that agree in every other axis. The other axes are
// sorted by their stride in the output, largest first, and merged where memory allows.
class Batch {
public:
    // Throws unless the shapes agree.
    Batch(const ArrayView& in, const ArrayView& out, int axis);

    // The vectors, or matrices once an axis is taken.
    [[nodiscard]] Index size() const;

    // Both have size 1 if no axis is left.
    [[nodiscard]] Axis innermost() const;
    Axis take_innermost();
    Axis take_longest();
    // An axis of `least` vectors or more that lie side by side in the input, or else the longest.
    Axis take_nearest(Index least);

    // The `position`-th matrix whose rows are vectors that follow each other along `rows`.
    [[nodiscard]] MatrixPair matrices(Index position, const Axis& rows) const;

private:
    void insert(Axis axis);
    Axis take(int position);

    MatrixPair first_;
    int count_ = 0;
    std::array<Axis, kMaxDims> axes_;
};

}  // namespace jlfast

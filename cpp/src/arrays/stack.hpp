// Three-dimensional views: equal matrices at equal distances.
#pragma once

#include "arrays/matrix.hpp"

namespace jlfast {

template <class Byte>
struct Stack {
    Matrix<Byte> first;
    Index count;
    Index distance;  // In bytes.

    operator Stack<const char>() const { return {first, count, distance}; }

    // Whether each matrix carries on the rows of the one before.
    [[nodiscard]] bool abuts() const {
        return count == 1 || distance == first.rows * first.row_stride;
    }

    // Whether kernels can use the memory as one run of T.
    template <class T>
    [[nodiscard]] bool is_packed() const {
        return first.template has_rows_of<T>() && first.row_stride == first.cols * kSizeOf<T> &&
               abuts();
    }
};

// As for each pair of matrices, but in few calls, however small they are.
void copy_padded(Stack<const char> from, Stack<char> to);

}  // namespace jlfast

// The least or the middle value of each column, with a column in each lane.
#pragma once

#include "kernels/rows.hpp"

namespace jlfast::kernels {

// T is std::int64_t or double, and no value is NaN. Both functions may reorder each column.
template <class T>
struct Selection {
    void (*least)(Rows<T> values, Index rows, Index cols, T* out);

    // With an even number of rows, the mean of the middle two, which for integers is rounded
    // toward zero.
    void (*median)(Rows<T> values, Index rows, Index cols, T* out);
};

}  // namespace jlfast::kernels

// Finds the values of a row that are not zero.
#pragma once

#include <cstdint>

#include "kernels/rows.hpp"

namespace jlfast::kernels {

template <class T>
struct NonZeros {
    Index (*count)(const T* row, Index length);
    void (*list)(const T* row, Index length, std::int32_t* columns, T* values);
};

}  // namespace jlfast::kernels

// Non-owning strided views: the one array type of the C++ API.
#pragma once

#include <array>
#include <complex>
#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <stdexcept>
#include <type_traits>

namespace jlfast {

/// Sizes, positions and strides.
using Index = std::int64_t;

/// Element types. Any can be read; results are Float32, Float64, Complex64 or Complex128.
enum class DType : std::uint8_t {
    Bool,
    Int8,
    UInt8,
    Int16,
    UInt16,
    Int32,
    UInt32,
    Int64,
    UInt64,
    Float16,
    Float32,
    Float64,
    Complex64,
    Complex128,
};

/// Bytes in one element.
constexpr Index size_of(DType dtype) {
    constexpr std::array<Index, 14> sizes{1, 1, 1, 2, 2, 4, 4, 8, 8, 2, 4, 8, 8, 16};
    return sizes[static_cast<std::size_t>(dtype)];
}

/// The DType of the C++ type `T`.
template <class T>
constexpr DType dtype_of() {
    if constexpr (std::is_same_v<T, bool>) {
        return DType::Bool;
    } else if constexpr (std::is_integral_v<T>) {
        constexpr int first = sizeof(T) == 8 ? 7 : sizeof(T) == 4 ? 5 : sizeof(T) == 2 ? 3 : 1;
        return static_cast<DType>(first + (std::is_signed_v<T> ? 0 : 1));
    } else if constexpr (std::is_same_v<T, float>) {
        return DType::Float32;
    } else if constexpr (std::is_same_v<T, double>) {
        return DType::Float64;
    } else if constexpr (std::is_same_v<T, std::complex<float>>) {
        return DType::Complex64;
    } else {
        static_assert(std::is_same_v<T, std::complex<double>>, "unsupported element type");
        return DType::Complex128;
    }
}

/// The most axes that a view may have.
inline constexpr int kMaxDims = 64;

/// A read-only array in someone else's memory. Strides are in bytes and may be negative or
/// zero, and `data` need not be aligned. Only the first `ndim` sizes and strides are read.
struct ArrayView {
    const void* data = nullptr;
    DType dtype = DType::Float64;
    bool byte_swapped = false;  ///< Stored in the opposite byte order to this machine's.
    int ndim = 0;
    std::array<Index, kMaxDims> shape;
    std::array<Index, kMaxDims> strides;
};

/// A view that may be written to. No two of its elements may share memory.
struct MutableArrayView : ArrayView {
    [[nodiscard]] void* mutable_data() const { return const_cast<void*>(data); }
};

/// A view of a row-major array, writable unless `T` is const: `view(x.data(), {rows, cols})`.
template <class T>
auto view(T* data, std::initializer_list<Index> shape) {
    if (shape.size() > kMaxDims) throw std::invalid_argument("a view has at most 64 axes");
    std::conditional_t<std::is_const_v<T>, ArrayView, MutableArrayView> result;
    result.data = data;
    result.dtype = dtype_of<std::remove_const_t<T>>();
    result.ndim = static_cast<int>(shape.size());
    Index stride = sizeof(T);
    for (int axis = result.ndim - 1; axis >= 0; --axis) {
        result.shape[axis] = shape.begin()[axis];
        result.strides[axis] = stride;
        if (result.shape[axis] < 0 || __builtin_mul_overflow(stride, result.shape[axis], &stride)) {
            throw std::invalid_argument("a view's sizes must be non-negative and fit in memory");
        }
    }
    return result;
}

/// The same memory with the order of its axes reversed.
template <class View>
View transposed(const View& array) {
    View result = array;
    for (int axis = 0; axis < array.ndim; ++axis) {
        result.shape[axis] = array.shape[array.ndim - 1 - axis];
        result.strides[axis] = array.strides[array.ndim - 1 - axis];
    }
    return result;
}

/// Whether no element is NaN or infinite.
bool all_finite(const ArrayView& array);

/// Copies an array of any type and layout to floating-point numbers, which are complex exactly
/// when it is. `out` has the same shape, with at least one axis, and shares no memory with it.
void convert(const ArrayView& array, const MutableArrayView& out);

}  // namespace jlfast

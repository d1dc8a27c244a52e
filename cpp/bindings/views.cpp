#include "views.hpp"

#include <algorithm>
#include <array>
#include <cstdint>

namespace jlfast::bindings {
namespace {

DType dtype_from(const py::dtype& dtype) {
    if (dtype.num() == py::detail::npy_api::NPY_FLOAT_) return DType::Float32;
    if (dtype.num() == py::detail::npy_api::NPY_DOUBLE_) return DType::Float64;
    const auto size = dtype.itemsize();
    const auto by_size = [&](std::initializer_list<DType> candidates) {
        for (const DType candidate : candidates) {
            if (size_of(candidate) == size) return candidate;
        }
        throw py::type_error("unsupported dtype " + std::string(py::str(dtype)));
    };
    switch (dtype.kind()) {
        case 'f': return by_size({DType::Float32, DType::Float64, DType::Float16});
        case 'c': return by_size({DType::Complex64, DType::Complex128});
        case 'i': return by_size({DType::Int8, DType::Int16, DType::Int32, DType::Int64});
        case 'u': return by_size({DType::UInt8, DType::UInt16, DType::UInt32, DType::UInt64});
        case 'b': return DType::Bool;
        default: return by_size({});
    }
}

py::array borrow_array(py::handle object) {
    if (!py::isinstance<py::array>(object)) throw py::type_error("expected a NumPy array");
    return py::reinterpret_borrow<py::array>(object);
}

void describe(const py::array& array, ArrayView& view) {
    const py::dtype dtype = array.dtype();
    view.data = array.data();
    view.dtype = dtype_from(dtype);
    view.byte_swapped = dtype.byteorder() == '>';
    view.ndim = static_cast<int>(array.ndim());
    if (view.ndim > kMaxDims) throw py::value_error("the array has too many axes");
    for (int axis = 0; axis < view.ndim; ++axis) {
        view.shape[axis] = array.shape()[axis];
        view.strides[axis] = array.strides()[axis];
    }
}

IndexSpan index_span_of(py::handle object) {
    const ArrayView view = view_of(object);
    const Index size = size_of(view.dtype);
    const bool usable = view.ndim == 1 && !view.byte_swapped &&
                        (view.shape[0] <= 1 || view.strides[0] == size) &&
                        reinterpret_cast<std::uintptr_t>(view.data) % size == 0;
    if (usable && view.dtype == DType::Int32) {
        return {static_cast<const std::int32_t*>(view.data), view.shape[0]};
    }
    if (usable && view.dtype == DType::Int64) {
        return {static_cast<const std::int64_t*>(view.data), view.shape[0]};
    }
    throw py::type_error("sparse indices must be contiguous vectors of int32 or int64");
}

}  // namespace

ArrayView view_of(py::handle array) {
    ArrayView view;
    describe(borrow_array(array), view);
    return view;
}

MutableArrayView mutable_view_of(py::handle array) {
    const py::array writable = borrow_array(array);
    if (!writable.writeable()) throw py::value_error("out is read-only. Pass a writable array.");
    MutableArrayView view;
    describe(writable, view);
    return view;
}

bool is_plain_array(py::handle object) {
    using Api = py::detail::npy_api;
    if (Py_TYPE(object.ptr()) != Api::get().PyArray_Type_) return false;
    const auto array = py::reinterpret_borrow<py::array>(object);
    const py::dtype dtype = array.dtype();
    const int type = dtype.num();
    return array.ndim() > 0 && (array.flags() & py::array::c_style) != 0 &&
           dtype.byteorder() == '=' &&
           (type == Api::NPY_FLOAT_ || type == Api::NPY_DOUBLE_ || type == Api::NPY_CFLOAT_ ||
            type == Api::NPY_CDOUBLE_);
}

py::array new_array_like(const py::array& array, Index last_length) {
    const auto& api = py::detail::npy_api::get();
    const auto ndim = static_cast<int>(array.ndim());
    std::array<Py_intptr_t, kMaxDims> shape;
    std::copy_n(array.shape(), ndim, shape.begin());
    shape.at(ndim - 1) = last_length;
    PyObject* result = api.PyArray_NewFromDescr_(api.PyArray_Type_, array.dtype().release().ptr(),
                                                 ndim, shape.data(), nullptr, nullptr, 0, nullptr);
    if (result == nullptr) throw py::error_already_set();
    return py::reinterpret_steal<py::array>(result);
}

SparseView sparse_view_of(py::handle parts) {
    const auto shape = parts.attr("shape").cast<std::pair<Index, Index>>();
    return {parts.attr("by_rows").cast<bool>() ? SparseFormat::Csr : SparseFormat::Csc,
            shape.first,
            shape.second,
            index_span_of(parts.attr("indptr")),
            index_span_of(parts.attr("indices")),
            view_of(parts.attr("data"))};
}

}  // namespace jlfast::bindings

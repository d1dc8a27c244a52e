#include "views.hpp"

#include <algorithm>
#include <array>
#include <cstdint>

#include "jlfast/runtime.hpp"

namespace jlfast::bindings {
namespace {

using Api = py::detail::npy_api;

constexpr int kNoType = -1;
constexpr int kHalfType = 23;

// NumPy's number for the type of the result, as in RESULT_TYPES of jlfast._arrays.
int result_type(const py::dtype& dtype) {
    const int type = dtype.num();
    if (type == Api::NPY_FLOAT_ || type == kHalfType) return Api::NPY_FLOAT_;
    if (type == Api::NPY_CFLOAT_ || type == Api::NPY_CDOUBLE_) return type;
    return type >= Api::NPY_BOOL_ && type <= Api::NPY_DOUBLE_ ? Api::NPY_DOUBLE_ : kNoType;
}

DType dtype_from(const py::dtype& dtype) {
    if (dtype.num() == Api::NPY_FLOAT_) return DType::Float32;
    if (dtype.num() == Api::NPY_DOUBLE_) return DType::Float64;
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

// Other memory may be a file that is mapped twice, so that addresses do not tell of an overlap.
bool lies_in_numpy_memory(const py::array& array) {
    if (array.owndata()) return true;
    const py::object base = array.base();
    return base && py::isinstance<py::array>(base) && borrow_array(base).owndata();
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

bool is_plain_view(py::handle object) {
    if (Py_TYPE(object.ptr()) != Api::get().PyArray_Type_) return false;
    const auto array = py::reinterpret_borrow<py::array>(object);
    const py::dtype dtype = array.dtype();
    return array.ndim() > 0 && (dtype.byteorder() == '=' || dtype.byteorder() == '|') &&
           result_type(dtype) != kNoType;
}

bool is_plain_array(py::handle object) {
    constexpr int contiguous = py::array::c_style | py::array::f_style;
    return is_plain_view(object) &&
           (py::reinterpret_borrow<py::array>(object).flags() & contiguous) != 0;
}

py::array new_result(const py::array& array, Index last_length, bool is_column_major) {
    const auto& api = Api::get();
    const auto ndim = static_cast<int>(array.ndim());
    std::array<Py_intptr_t, kMaxDims> shape;
    std::copy_n(array.shape(), ndim, shape.begin());
    shape.at(ndim - 1) = last_length;
    PyObject* result = api.PyArray_NewFromDescr_(
        api.PyArray_Type_, py::dtype(result_type(array.dtype())).release().ptr(), ndim,
        shape.data(), nullptr, nullptr, is_column_major ? py::array::f_style : 0, nullptr);
    if (result == nullptr) throw py::error_already_set();
    return py::reinterpret_steal<py::array>(result);
}

bool can_take_result(py::handle out, const py::array& array, Index last_length) {
    if (!out.is(array) && !is_plain_array(out)) return false;
    const auto result = py::reinterpret_borrow<py::array>(out);
    const auto last = array.ndim() - 1;
    return result.writeable() && result.dtype().num() == result_type(array.dtype()) &&
           result.ndim() == array.ndim() && result.shape()[last] == last_length &&
           std::equal(array.shape(), array.shape() + last, result.shape());
}

bool are_separate(const py::array& first, const py::array& second) {
    const Index gap = reinterpret_cast<std::intptr_t>(second.data()) -
                      reinterpret_cast<std::intptr_t>(first.data());
    return (gap >= first.nbytes() || -gap >= second.nbytes()) &&
           (lies_in_numpy_memory(first) || lies_in_numpy_memory(second));
}

MissingPages::MissingPages(py::handle input, py::handle out) {
    constexpr Index least_input = Index{1} << 20;
    constexpr Index least_output = Index{1} << 14;
    const auto is_solid = [](const py::array& array, Index least) {
        return array.nbytes() >= least &&
               (array.flags() & (py::array::c_style | py::array::f_style)) != 0;
    };
    if (py::isinstance<py::array>(input)) {
        const py::array array = borrow_array(input);
        if (is_solid(array, least_input) && !lies_in_numpy_memory(array)) {
            input_ = array.data();
            input_bytes_ = array.nbytes();
        }
    }
    py::array array = borrow_array(out);
    if (!out.is(input) && is_solid(array, least_output) && lies_in_numpy_memory(array)) {
        out_ = array.mutable_data();
        out_bytes_ = array.nbytes();
    }
}

void MissingPages::prepare() const {
    if (input_ != nullptr) prepare_input(input_, input_bytes_);
    if (out_ != nullptr) prepare_output(out_, out_bytes_);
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

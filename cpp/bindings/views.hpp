// Views of NumPy arrays and SciPy matrices. The caller keeps them alive.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include "jlfast/sparse_view.hpp"

namespace jlfast::bindings {

namespace py = pybind11;

using Doubles = py::array_t<double, py::array::c_style>;

ArrayView view_of(py::handle array);
MutableArrayView mutable_view_of(py::handle array);

// Whether `object` is exactly an ndarray, with at least one axis, and of a native type that the
// core reads.
bool is_plain_view(py::handle object);

// Whether it is also contiguous, in either order.
bool is_plain_array(py::handle object);

// The result for a plain array has its shape, but for the length of the last axis.
py::array new_result(const py::array& array, Index last_length, bool is_column_major);

// Whether `out` is a plain, writable array with that result's shape and type.
bool can_take_result(py::handle out, const py::array& array, Index last_length);

// Whether two plain arrays surely share no bytes.
bool are_separate(const py::array& first, const py::array& second);

// The memory of a call that may have no pages yet: a mapped input, and a new output.
class MissingPages {
public:
    MissingPages(py::handle input, py::handle out);
    // This needs no GIL.
    void prepare() const;

private:
    const void* input_ = nullptr;
    void* out_ = nullptr;
    Index input_bytes_ = 0;
    Index out_bytes_ = 0;
};

IndexSpan index_span_of(py::handle object);

// `parts` is a jlfast._sparse.Compressed.
SparseView sparse_view_of(py::handle parts);

// Calls f with the view of an array or of a sparse matrix.
template <class F>
auto with_view(py::handle input, F f) {
    return py::isinstance<py::array>(input) ? f(view_of(input)) : f(sparse_view_of(input));
}

}  // namespace jlfast::bindings

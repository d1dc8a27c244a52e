#include "jlfast/hadamard.hpp"

#include <array>

#include "module.hpp"
#include "released.hpp"
#include "views.hpp"

namespace jlfast::bindings {
namespace {

// Handing over the GIL costs more than a transform of this many values.
constexpr Index kBriefTransform = 2048;

void run(py::handle x, py::handle out, const HadamardOptions& options, bool inverse) {
    const MutableArrayView target = mutable_view_of(out);
    const auto transform = [&](const ArrayView& source) {
        const auto work = [&] { (inverse ? ifwht : fwht)(source, target, options); };
        if (py::reinterpret_borrow<py::array>(out).size() <= kBriefTransform) return work();
        run_released([&, pages = MissingPages(x, out)] {
            pages.prepare();
            work();
        });
    };
    x.is(out) ? transform(target) : transform(view_of(x));
}

void hadamard(py::handle x, py::handle out, int axis, int norm, int order, bool inverse) {
    run(x, out, {axis, static_cast<Norm>(norm), static_cast<Order>(order)}, inverse);
}

// Names written in source code are interned, so comparing addresses finds them. -1 if it does not.
int position_of(PyObject* name, const std::array<PyObject*, 3>& names) {
    for (int i = 0; i < 3; ++i) {
        if (name == names[i]) return i;
    }
    return -1;
}

std::array<PyObject*, 3> norm_names;
std::array<PyObject*, 3> order_names;

// The whole of fwht(x, None, axis, norm, order=order, out=out) for a plain array and an `out`
// that is None, x, or a separate one. For anything else it returns None, and the Python code takes
// over.
py::object plain_hadamard(PyObject* const* arguments) {
    const py::handle x = arguments[0];
    const py::handle out = arguments[1];
    const int norm = position_of(arguments[3], norm_names);
    const int order = position_of(arguments[4], order_names);
    if (norm < 0 || order < 0 || !is_plain_view(x) || !PyLong_CheckExact(arguments[2])) {
        return py::none();
    }
    const auto array = py::reinterpret_borrow<py::array>(x);
    // Python chooses the result's layout for other views, and refuses absurdly long ones.
    const bool is_short_vector = out.is_none() && array.ndim() == 1 && array.size() <= 1 << 20;
    if (!is_short_vector && !is_plain_array(x)) return py::none();
    int overflow = 0;
    long axis = PyLong_AsLongAndOverflow(arguments[2], &overflow);
    axis += axis < 0 ? array.ndim() : 0;
    if (overflow != 0 || axis < 0 || axis >= array.ndim() ||
        !is_hadamard_length(array.shape()[axis], static_cast<Order>(order))) {
        return py::none();
    }
    const Index last_length = array.shape()[array.ndim() - 1];
    if (!out.is_none() && !can_take_result(out, array, last_length)) return py::none();
    const bool is_column_major = (array.flags() & py::array::c_style) == 0;
    py::array result = out.is_none() ? new_result(array, last_length, is_column_major)
                                     : py::reinterpret_borrow<py::array>(out);
    if (!out.is_none() && !out.is(x) && !are_separate(array, result)) return py::none();
    run(x, result, {static_cast<int>(axis), static_cast<Norm>(norm), static_cast<Order>(order)},
        arguments[5] == Py_True);
    return {std::move(result)};
}

}  // namespace

void bind_hadamard(py::module_& module) {
    const auto intern = PyUnicode_InternFromString;
    norm_names = {intern("backward"), intern("ortho"), intern("forward")};
    order_names = {intern("natural"), intern("sequency"), intern("dyadic")};
    module.def("hadamard", hadamard);
    define_direct<plain_hadamard, 6>(module, "plain_hadamard");
    module.def("require_hadamard_length",
               [](Index n, int order) { require_hadamard_length(n, static_cast<Order>(order)); });
}

}  // namespace jlfast::bindings

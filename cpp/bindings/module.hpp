// The parts of the extension module. python/jlfast/_core.pyi describes them.
#pragma once

#include <pybind11/pybind11.h>

namespace jlfast::bindings {

void bind_arrays(pybind11::module_& module);
void bind_hadamard(pybind11::module_& module);
void bind_keys(pybind11::module_& module);
void bind_sketches(pybind11::module_& module);
void bind_plain_counts(pybind11::module_& module);
void bind_pursuit(pybind11::module_& module);
void bind_solvers(pybind11::module_& module);
void bind_maps(pybind11::module_& module);

// pybind11's own cast would look the type up by name on every call.
template <class Class>
Class& quick_cast(pybind11::handle object) {
    static const auto* const type = pybind11::detail::get_type_info(typeid(Class));
    pybind11::detail::type_caster_generic caster(type);
    if (!caster.load(object, false) || caster.value == nullptr)
        throw pybind11::type_error("expected a " + pybind11::type_id<Class>());
    return *static_cast<Class*>(caster.value);
}

// Defines a function of `arity` positional arguments that bypasses pybind11's dispatch, which
// takes longer than a short transform does.
template <pybind11::object (*function)(PyObject* const*), Py_ssize_t arity>
void define_direct(pybind11::module_& module, const char* name) {
    const auto call = +[](PyObject*, PyObject* const* arguments, Py_ssize_t count) -> PyObject* {
        try {
            if (count != arity) throw pybind11::type_error("wrong number of arguments");
            return function(arguments).release().ptr();
        } catch (const std::exception&) {
            pybind11::detail::try_translate_exceptions();
            return nullptr;
        }
    };
    static PyMethodDef method{name,
                              reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(call)),
                              METH_FASTCALL, nullptr};
    module.attr(name) =
        pybind11::reinterpret_steal<pybind11::object>(PyCFunction_New(&method, nullptr));
}

}  // namespace jlfast::bindings

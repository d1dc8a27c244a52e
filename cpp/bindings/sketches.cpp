// The sketches. Every call here that takes a sketch's lock first gives up the GIL, since the lock's
// holder may be waiting for it.
#include <pybind11/stl.h>

#include <cerrno>
#include <system_error>

#include "jlfast/counters.hpp"
#include "jlfast/frequent_items.hpp"
#include "jlfast/matrix_sketches.hpp"
#include "keys.hpp"
#include "module.hpp"
#include "released.hpp"
#include "views.hpp"

namespace jlfast::bindings {
namespace {

template <class T>
using Vector = py::array_t<T, py::array::c_style>;

// Hands a vector's memory to NumPy.
template <class T>
py::array matrix_from(std::vector<T> values, Index rows, Index columns) {
    auto* owned = new std::vector<T>(std::move(values));
    const py::capsule owner(owned,
                            [](void* vector) { delete static_cast<std::vector<T>*>(vector); });
    return Vector<T>({rows, columns}, owned->data(), owner);
}

// Reports a failure on `path` as the matching OSError.
template <class Work>
auto on_file(const std::string& path, const Work& work) {
    try {
        return released(work);
    } catch (const std::system_error& error) {
        errno = error.code().value();
        PyErr_SetFromErrnoWithFilename(PyExc_OSError, path.c_str());
        throw py::error_already_set();
    }
}

template <class Class, class Count>
py::class_<Class, Sketch> bind_frequencies(py::module_& module, const char* name) {
    return py::class_<Class, Sketch>(module, name)
        .def("total", [](const Class& sketch) { return released([&] { return sketch.total(); }); })
        .def("merge",
             [](Class& sketch, const Sketch& other) { run_released([&] { sketch.merge(other); }); })
        .def("update",
             [](Class& sketch, py::handle keys, const Vector<Count>& weights,
                std::optional<Vector<Index>> taken) {
                 const Keys batch = keys_of(keys);
                 const auto each = weights.ndim() == 0
                                       ? Weights<Count>(*weights.data())
                                       : Weights<Count>(weights.data(), weights.size());
                 run_released([&] { sketch.update(batch, each); });
                 // Counted in Python, an interrupt could come between the update and its count.
                 if (taken) taken->mutable_at(0) += batch.size();
             })
        .def("estimate",
             [](const Class& sketch, py::handle keys) {
                 const Keys batch = keys_of(keys);
                 Vector<Count> counts(batch.size());
                 run_released([&, out = counts.mutable_data()] { sketch.estimate(batch, out); });
                 return counts;
             })
        .def("bounds", [](const Class& sketch, py::handle keys) {
            const Keys batch = keys_of(keys);
            Vector<Count> limits({Index{2}, batch.size()});
            run_released([&, out = limits.mutable_data()] {
                sketch.bounds(batch, out, out + batch.size());
            });
            return limits;
        });
}

template <template <class> class Kind, class Count>
auto bind_table(py::module_& module, const char* name) {
    using Class = Kind<Count>;
    return bind_frequencies<Class, Count>(module, name)
        .def(py::init([](Index width, Index depth, std::uint64_t seed) {
            return std::make_unique<Class>(TableShape{width, depth}, seed);
        }))
        .def_static("shape_for",
                    [](double eps, double delta) {
                        const auto [width, depth] = Class::shape_for(eps, delta);
                        return std::pair(width, depth);
                    })
        .def("eps", &Class::eps)
        .def("delta", &Class::delta)
        .def("counters", [](const Class& table) {
            return matrix_from(released([&] { return table.counters(); }), table.depth(),
                               table.width());
        });
}

template <class Count>
void bind_count_sketch(py::module_& module, const char* name) {
    using Class = CountSketch<Count>;
    bind_table<CountSketch, Count>(module, name)
        .def("norm", [](const Class& table) { return released([&] { return table.norm(); }); })
        .def("inner", [](const Class& table, const Sketch& other) {
            return released([&] { return table.inner(other); });
        });
}

void bind_frequent_items(py::module_& module) {
    bind_frequencies<FrequentItems, std::int64_t>(module, "FrequentItems")
        .def(py::init<Index>())
        .def("max_error",
             [](const FrequentItems& items) { return released([&] { return items.max_error(); }); })
        .def("top", [](const FrequentItems& items, Index n) {
            const auto top = released([&] { return items.top(n); });
            py::list result;
            for (Index i = 0; i < top.keys.size(); ++i)
                result.append(py::make_tuple(to_python(top.keys[i]), top.counts[i]));
            return result;
        });
}

void bind_matrix_sketch(py::module_& module) {
    py::class_<MatrixSketch, Sketch>(module, "MatrixSketch")
        .def(py::init<const Map&, Index>())
        .def("spec",
             [](const MatrixSketch& sketch) {
                 const MapSpec& s = sketch.spec();
                 return py::make_tuple(family_name(s.family), s.k, s.d, s.seed,
                                       option_name(s.family), s.option, s.first_column,
                                       s.end_column);
             })
        .def("value",
             [](const MatrixSketch& sketch) {
                 return matrix_from(released([&] { return sketch.value(); }), sketch.spec().k,
                                    sketch.columns());
             })
        .def("merge", [](MatrixSketch& sketch,
                         const Sketch& other) { run_released([&] { sketch.merge(other); }); })
        .def("update_rows",
             [](MatrixSketch& sketch, Index start, py::handle block) {
                 with_view(block, [&](const auto& rows) {
                     run_released([&] { sketch.update_rows(start, rows); });
                 });
             })
        .def("update_entries", [](MatrixSketch& sketch, const Vector<Index>& rows,
                                  const Vector<Index>& columns, const Vector<double>& values) {
            if (rows.size() != values.size() || columns.size() != values.size())
                throw py::value_error("unequal lengths");
            run_released([&] {
                sketch.update_entries(rows.data(), columns.data(), values.data(), values.size());
            });
        });
}

// `function` changes a matrix in place. It is called from work that runs without the GIL.
FrequentDirections::Orthogonalise calling(py::handle function) {
    return [function](double* rows, Index count, Index length) {
        PyThreadState* state = PyGILState_GetThisThreadState();
        with_gil(state, [&] { function(Vector<double>({count, length}, rows, py::none())); });
    };
}

void bind_frequent_directions(py::module_& module) {
    using Class = FrequentDirections;
    py::class_<Class, Sketch>(module, "FrequentDirections")
        .def(py::init<Index, Index>())
        .def("value",
             [](const Class& sketch, py::handle svd) {
                 return matrix_from(released([&] { return sketch.value(calling(svd)); }),
                                    sketch.size(), sketch.features());
             })
        .def("merge",
             [](Class& sketch, const Sketch& other, py::handle svd) {
                 run_released([&] { sketch.merge(other, calling(svd)); });
             })
        .def("update", [](Class& sketch, py::handle block, py::handle svd) {
            with_view(block, [&](const auto& rows) {
                run_released([&] { sketch.update(rows, calling(svd)); });
            });
        });
}

}  // namespace

void bind_sketches(py::module_& module) {
    py::class_<Sketch>(module, "Sketch")
        .def("kind", [](const Sketch& sketch) { return sketch_name(sketch.kind()); })
        .def("parameters", &Sketch::parameters)
        .def("to_bytes",
             [](const Sketch& sketch) {
                 return py::bytes(released([&] { return sketch.to_bytes(); }));
             })
        .def("save", [](const Sketch& sketch, const std::string& path) {
            on_file(path, [&] {
                sketch.save(path);
                return true;
            });
        });
    module.def("sketch_from_bytes", [](const Vector<std::uint8_t>& data) {
        const std::string_view bytes(reinterpret_cast<const char*>(data.data()), data.size());
        return released([&] { return Sketch::from_bytes(bytes); });
    });
    module.def("load_sketch", [](const std::string& path) {
        return on_file(path, [&] { return Sketch::load(path); });
    });
    bind_count_sketch<std::int64_t>(module, "IntCountSketch");
    bind_count_sketch<double>(module, "FloatCountSketch");
    bind_table<CountMin, std::int64_t>(module, "IntCountMin");
    bind_table<CountMin, double>(module, "FloatCountMin");
    bind_frequent_items(module);
    bind_matrix_sketch(module);
    bind_frequent_directions(module);
}

}  // namespace jlfast::bindings

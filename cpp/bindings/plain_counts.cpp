// The whole of `update` and `estimate` for plain Python keys. The general door takes about ten
// times as long as counting one key does. For anything else these return None, and it takes over.
//
// A lone key keeps the GIL, since giving it up costs as much as counting. That cannot deadlock:
// these sketches never poll for Ctrl-C, which takes the GIL, while they hold their lock.
#include <cmath>
#include <optional>

#include "jlfast/counters.hpp"
#include "jlfast/frequent_items.hpp"
#include "keys.hpp"
#include "module.hpp"
#include "released.hpp"

namespace jlfast::bindings {
namespace {

// Returns f(the sketch as its own class, a value of its type of count).
template <class F>
py::object with_frequencies(py::handle state, F f) {
    auto& sketch = quick_cast<Sketch>(state);
    if (sketch.kind() == SketchKind::FrequentItems)
        return f(dynamic_cast<FrequentItems&>(sketch), std::int64_t{});
    if (auto* table = dynamic_cast<CounterTable<std::int64_t>*>(&sketch))
        return f(*table, std::int64_t{});
    return f(dynamic_cast<CounterTable<double>&>(sketch), double{});
}

template <class Count>
std::optional<Count> plain_weight(PyObject* weight) {
    if (weight == Py_None) return 1;
    if constexpr (std::is_floating_point_v<Count>) {
        if (PyFloat_CheckExact(weight) && std::isfinite(PyFloat_AS_DOUBLE(weight)))
            return PyFloat_AS_DOUBLE(weight);
    }
    if (!PyLong_CheckExact(weight)) return {};
    int overflow = 0;
    const long long value = PyLong_AsLongLongAndOverflow(weight, &overflow);
    if (overflow != 0) return {};
    return static_cast<Count>(value);
}

// (state, keys, weights), for a lone key or a list.
py::object plain_update(PyObject* const* arguments) {
    const bool is_list = PyList_CheckExact(arguments[1]);
    if (!is_list && !is_plain_key(arguments[1])) return py::none();
    return with_frequencies(arguments[0], [&](auto& sketch, auto count) -> py::object {
        const auto weight = plain_weight<decltype(count)>(arguments[2]);
        if (!weight) return py::none();
        if (is_list) {
            const KeyList keys = listed_keys(arguments[1]);
            run_released([&, each = *weight] { sketch.update(keys, each); });
        } else {
            sketch.update(lone_key(arguments[1]), *weight);
        }
        return py::bool_(true);
    });
}

// (state, key).
py::object plain_estimate(PyObject* const* arguments) {
    if (!is_plain_key(arguments[1])) return py::none();
    return with_frequencies(arguments[0], [&](const auto& sketch, auto count) {
        sketch.estimate(lone_key(arguments[1]), &count);
        return py::cast(count);
    });
}

}  // namespace

void bind_plain_counts(py::module_& module) {
    define_direct<plain_update, 3>(module, "plain_update");
    define_direct<plain_estimate, 2>(module, "plain_estimate");
}

}  // namespace jlfast::bindings

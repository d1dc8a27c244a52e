// The whole of `update` and `estimate` for plain keys and weights. The general door takes about
// ten times as long as counting one key does. For anything else these return None, and it takes
// over.
//
// A lone key keeps the GIL, since giving it up costs as much as counting. That cannot deadlock:
// these sketches never poll for Ctrl-C, which takes the GIL, while they hold their lock.
#include <cmath>
#include <cstring>
#include <optional>
#include <vector>

#include "jlfast/counters.hpp"
#include "jlfast/frequent_items.hpp"
#include "keys.hpp"
#include "module.hpp"
#include "released.hpp"
#include "views.hpp"

namespace jlfast::bindings {
namespace {

// Returns f(the sketch as its own class, a value of its type of count).
template <class F>
py::object with_frequencies(py::handle state, F f) {
    auto& sketch = quick_cast<Sketch>(state);
    const SketchKind kind = sketch.kind();
    // A dynamic_cast would take as long as counting.
    if (kind == SketchKind::FrequentItems)
        return f(static_cast<FrequentItems&>(sketch), std::int64_t{});
    if (typeid(sketch) == (kind == SketchKind::CountMin ? typeid(CountMin<std::int64_t>)
                                                        : typeid(CountSketch<std::int64_t>)))
        return f(static_cast<CounterTable<std::int64_t>&>(sketch), std::int64_t{});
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

// Beyond this many, the general door costs little beside the counting, and copies nothing.
constexpr Index kMostCopiedWeights = 4096;

template <class Count>
std::optional<std::vector<Count>> listed_weights(PyObject* list, Index count) {
    if (PyList_GET_SIZE(list) != count) return {};
    std::vector<Count> values(count);
    for (Index i = 0; i < count; ++i) {
        PyObject* item = PyList_GET_ITEM(list, i);
        const auto weight = item == Py_None ? std::nullopt : plain_weight<Count>(item);
        if (!weight) return {};
        values[i] = *weight;
    }
    return values;
}

// One weight for each of `count` keys, from a list or from a vector of the sketch's type.
template <class Count>
std::optional<std::vector<Count>> plain_weights(py::handle weights, Index count) {
    if (PyList_CheckExact(weights.ptr())) return listed_weights<Count>(weights.ptr(), count);
    if (count > kMostCopiedWeights || !is_plain_view(weights)) return {};
    const ArrayView vector = view_of(weights);
    if (vector.ndim != 1 || vector.shape[0] != count || vector.dtype != dtype_of<Count>())
        return {};
    std::vector<Count> values(count);
    for (Index i = 0; i < count; ++i) {
        const char* item = static_cast<const char*>(vector.data) + i * vector.strides[0];
        std::memcpy(&values[i], item, sizeof(Count));
        if (!std::isfinite(values[i])) return {};
    }
    return values;
}

bool is_plain_batch(py::handle keys) {
    if (PyList_CheckExact(keys.ptr())) return true;
    if (!is_plain_view(keys)) return false;
    const auto array = py::reinterpret_borrow<py::array>(keys);
    const char kind = array.dtype().kind();
    return array.ndim() == 1 && (kind == 'i' || kind == 'u');
}

// Returns f(the keys of a list or of a vector of integers).
template <class F>
py::object with_batch(py::handle keys, F f) {
    return PyList_CheckExact(keys.ptr()) ? f(listed_keys(keys)) : f(view_of(keys));
}

template <class Count, class Frequencies>
py::object update_batch(Frequencies& sketch, py::handle keys, Weights<Count> weights) {
    return with_batch(keys, [&](const Keys& batch) {
        run_released([&] { sketch.update(batch, weights); });
        return py::bool_(true);
    });
}

// (state, keys, weights).
py::object plain_update(PyObject* const* arguments) {
    const py::handle keys = arguments[1];
    const bool is_lone = is_plain_key(keys);
    if (!is_lone && !is_plain_batch(keys)) return py::none();
    return with_frequencies(arguments[0], [&](auto& sketch, auto count) -> py::object {
        using Count = decltype(count);
        if (const auto weight = plain_weight<Count>(arguments[2])) {
            if (!is_lone) return update_batch<Count>(sketch, keys, *weight);
            KeyList room;
            sketch.update(Keys::one(lone_key(keys, room)), *weight);
            return py::bool_(true);
        }
        if (is_lone) return py::none();
        const auto size = static_cast<Index>(py::len(keys));
        const auto each = plain_weights<Count>(arguments[2], size);
        return each ? update_batch<Count>(sketch, keys, {each->data(), size}) : py::none();
    });
}

// (state, keys).
py::object plain_estimate(PyObject* const* arguments) {
    const py::handle keys = arguments[1];
    const bool is_lone = is_plain_key(keys);
    if (!is_lone && !is_plain_batch(keys)) return py::none();
    return with_frequencies(arguments[0], [&](const auto& sketch, auto count) -> py::object {
        if (is_lone) {
            KeyList room;
            sketch.estimate(Keys::one(lone_key(keys, room)), &count);
            return py::cast(count);
        }
        return with_batch(keys, [&](const Keys& batch) {
            py::array_t<decltype(count)> counts(batch.size());
            run_released([&, out = counts.mutable_data()] { sketch.estimate(batch, out); });
            return counts;
        });
    });
}

}  // namespace

void bind_plain_counts(py::module_& module) {
    define_direct<plain_update, 3>(module, "plain_update");
    define_direct<plain_estimate, 2>(module, "plain_estimate");
}

}  // namespace jlfast::bindings

// The map interface.
#include "jlfast/maps.hpp"

#include "module.hpp"
#include "released.hpp"
#include "views.hpp"

namespace jlfast::bindings {
namespace {

bool multiply(const Map& map, py::handle input, py::handle out, bool adjoint, bool check_finite,
              py::handle progress) {
    const MutableArrayView target = mutable_view_of(out);
    const MissingPages pages(input, out);
    // Its loops would count as progress.
    const bool prepares = progress.is_none();
    bool finite = true;
    with_view(input, [&](const auto& source) {
        const auto work = [&] {
            if (prepares) pages.prepare();
            if (adjoint) return map.adjoint(source, target);
            if (!check_finite) return map.transform(source, target);
            finite = map.transform_finite(source, target);
        };
        run_released(work, progress);
    });
    return finite;
}

// The whole of a small product with a plain array: (map, x, out, adjoint, check_finite).
// For anything else, and if the check fails, it returns None and the Python code takes over.
py::object plain_product(PyObject* const* arguments) {
    // Python hands nothing within either of these bounds to BLAS.
    constexpr Index most_rows = 32;
    constexpr Index most_products = Index{1} << 23;
    constexpr Index most_checked_values = Index{1} << 16;
    const py::handle given = arguments[2];
    const bool adjoint = arguments[3] == Py_True;
    const bool check_finite = arguments[4] != Py_False;
    const bool suits = given.is_none() ? is_plain_view(arguments[1]) : is_plain_array(arguments[1]);
    if (!suits || (adjoint && check_finite)) return py::none();
    const Map& map = quick_cast<Map>(arguments[0]);
    const auto x = py::reinterpret_borrow<py::array>(arguments[1]);
    const Index length = x.shape()[x.ndim() - 1];
    const Index result_length = adjoint ? map.cols() : map.rows();
    if (length != (adjoint ? map.rows() : map.cols()) || length == 0 ||
        result_length >= Index{1} << 32) {
        return py::none();
    }
    const bool is_small =
        x.size() <= most_checked_values && x.size() * result_length < most_products;
    if (x.size() / most_rows > length && !is_small) return py::none();
    if (!given.is_none() && !can_take_result(given, x, result_length)) return py::none();
    py::array out = given.is_none() ? new_result(x, result_length, false)
                                    : py::reinterpret_borrow<py::array>(given);
    if (!given.is_none()) {
        if (!are_separate(x, out)) return py::none();
        // Bad input must leave the caller's array as it was.
        if (check_finite && (x.size() > most_checked_values || !all_finite(view_of(x)))) {
            return py::none();
        }
    }
    if (!multiply(map, x, out, adjoint, check_finite, Py_None)) return py::none();
    return {std::move(out)};
}

void to_dense(const Map& map, py::handle out) {
    const MutableArrayView target = mutable_view_of(out);
    run_released([&] { map.to_dense(target); });
}

Map build(const std::string& name, Index k, Index d, std::uint64_t seed, double option) {
    for (Index number = 1; is_family(number); ++number) {
        const MapSpec spec{static_cast<MapFamily>(number), k, d, seed, option, 0, d};
        if (name == family_name(spec.family)) return released([&] { return Map::from_spec(spec); });
    }
    throw py::value_error("unknown kind of map: " + name);
}

py::tuple sparse_sign_entries(Index k, Index d, std::uint64_t seed, Index nnz) {
    const SparseSign map(k, d, seed, nnz);
    py::array_t<Index> rows({d, nnz});
    py::array_t<double> values({d, nnz});
    run_released([&, r = rows.mutable_data(), v = values.mutable_data()] { map.non_zeros(r, v); });
    return py::make_tuple(rows, values);
}

}  // namespace

void bind_maps(py::module_& module) {
    py::class_<Map>(module, "Map")
        .def("columns", &Map::columns)
        .def("multiply", multiply)
        .def("to_dense", to_dense);
    define_direct<plain_product, 5>(module, "plain_product");
    module.def("build_map", build);
    module.def("sparse_sign_entries", sparse_sign_entries);
    module.def("fjlt_density", FJLT::default_density);
}

}  // namespace jlfast::bindings

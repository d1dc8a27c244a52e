// The steps of least squares and of matrix completion.
#include <pybind11/stl.h>

#include "jlfast/completion.hpp"
#include "jlfast/least_squares.hpp"
#include "jlfast/normal_matrix.hpp"
#include "module.hpp"
#include "released.hpp"
#include "views.hpp"

namespace jlfast::bindings {
namespace {

py::tuple gradient(py::handle matrix, const Doubles& x, const std::optional<Doubles>& b) {
    const auto [m, n] = matrix.attr("shape").cast<std::pair<Index, Index>>();
    const Index count = x.shape(0);
    if (x.size() != count * n || (b && b->size() != count * m))
        throw py::value_error("shapes differ");
    Doubles result({count, n});
    Doubles squares(count);
    const ResidualProblems problems{count, x.data(), b ? b->data() : nullptr, result.mutable_data(),
                                    squares.mutable_data()};
    with_view(matrix,
              [&](const auto& view) { run_released([&] { residual_gradient(view, problems); }); });
    return py::make_tuple(result, squares);
}

void sparse_product(py::handle matrix, py::handle dense, py::handle out) {
    run_released([left = sparse_view_of(matrix), right = view_of(dense),
                  to = mutable_view_of(out)] { multiply(left, right, to); });
}

Doubles sparse_gram(py::handle matrix) {
    const SparseView view = sparse_view_of(matrix);
    Doubles result({view.cols, view.cols});
    run_released([&, out = result.mutable_data()] { gram(view, out); });
    return result;
}

Doubles copy_of(const std::vector<double>& values) {
    return Doubles(static_cast<Index>(values.size()), values.data());
}

py::tuple normal_product(const NormalMatrix& matrix, const Doubles& x) {
    const Index count = x.shape(0);
    const auto n = static_cast<Index>(matrix.scales().size());
    if (x.size() != count * n) throw py::value_error("shapes differ");
    Doubles result({count, n});
    Doubles curvatures(count);
    run_released([&, out = result.mutable_data(), each = curvatures.mutable_data()] {
        matrix.multiply(count, x.data(), out, each);
    });
    return py::make_tuple(result, curvatures);
}

// `vectors` holds the x of each problem, then their residuals, and then their directions.
py::object descend(const NormalMatrix& matrix, Doubles& vectors, const Doubles& targets,
                   Index awaited, Index most_steps) {
    const Index count = targets.size();
    const Index size = count * static_cast<Index>(matrix.scales().size());
    if (vectors.size() != 3 * size) throw py::value_error("shapes differ");
    Doubles coefficients({most_steps, count, Index{2}});
    double* x = vectors.mutable_data();
    const Descent state{
        count, awaited, targets.data(), x, x + size, x + 2 * size, coefficients.mutable_data()};
    return coefficients[py::slice(0, released([&] { return matrix.descend(state, most_steps); }),
                                  1)];
}

Doubles grams_of_rows(py::handle pattern, const Doubles& right) {
    const SparseView view = sparse_view_of(pattern);
    Doubles result({view.rows, right.shape(1), right.shape(1)});
    run_released([&, factor = view_of(right), out = result.mutable_data()] {
        row_grams(view, factor, out);
    });
    return result;
}

// Values beyond the last row's are left unset.
Doubles product_at(py::handle pattern, py::handle left, py::handle right) {
    const SparseView view = sparse_view_of(pattern);
    Doubles result(view.indices.size());
    run_released([&, rows = view_of(left), columns = view_of(right), out = result.mutable_data()] {
        sampled_product(view, rows, columns, out);
    });
    return result;
}

}  // namespace

void bind_solvers(py::module_& module) {
    module.def("residual_gradient", gradient);
    module.def("sparse_product", sparse_product);
    module.def("sparse_gram", sparse_gram);
    py::class_<NormalMatrix>(module, "NormalMatrix")
        .def(py::init([](py::handle matrix, double damp) {
            return released(
                [&, view = sparse_view_of(matrix)] { return NormalMatrix(view, damp); });
        }))
        .def("scales", [](const NormalMatrix& matrix) { return copy_of(matrix.scales()); })
        .def("squared_lengths",
             [](const NormalMatrix& matrix) { return copy_of(matrix.squared_lengths()); })
        .def("multiply", normal_product)
        .def("descend", descend, py::arg().noconvert(), py::arg(), py::arg(), py::arg());
    module.def("row_grams", grams_of_rows);
    module.def("sampled_product", product_at);
}

}  // namespace jlfast::bindings

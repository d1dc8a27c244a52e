// Functions on arrays: distances, conversions and checks.
#include <pybind11/stl.h>

#include "jlfast/distances.hpp"
#include "module.hpp"
#include "released.hpp"
#include "views.hpp"

namespace jlfast::bindings {
namespace {

using Indices = py::array_t<Index, py::array::c_style>;

bool is_finite(py::handle array, py::handle progress) {
    const ArrayView view = view_of(array);
    return released([&] { return all_finite(view); }, progress);
}

void convert_array(py::handle array, py::handle out) {
    const ArrayView from = view_of(array);
    const MutableArrayView to = mutable_view_of(out);
    run_released([&] { convert(from, to); });
}

template <class T>
Index compress_into(const py::array_t<T, py::array::c_style>& matrix,
                    py::array_t<T, py::array::c_style> values,
                    py::array_t<std::int32_t, py::array::c_style> columns, Indices counts) {
    if (counts.size() != matrix.shape(0) || columns.size() != values.size())
        throw py::value_error("shapes differ");
    const ArrayView view = view_of(matrix);
    const CsrEntries entries{columns.mutable_data(), values.mutable_data(), values.size()};
    return released(
        [&, lengths = counts.mutable_data()] { return compress(view, entries, lengths); });
}

py::tuple recompressed(py::handle parts) {
    const SparseView matrix = sparse_view_of(parts);
    run_released([&] { validate(matrix); });
    const Index stored = matrix.starts[matrix.starts.size() - 1] - matrix.starts[0];
    Indices starts((matrix.format == SparseFormat::Csr ? matrix.cols : matrix.rows) + 1);
    Indices indices(stored);
    py::array_t<double> values(stored);
    const CompressedArrays out{starts.mutable_data(), indices.mutable_data(),
                               values.mutable_data()};
    run_released([&] { recompress(matrix, out); });
    return py::make_tuple(starts, indices, values);
}

py::tuple sorted_entries(std::pair<Index, Index> shape, const py::array& rows,
                         const py::array& columns, const py::array& values) {
    const CooView matrix{shape.first, shape.second, index_span_of(rows), index_span_of(columns),
                         view_of(values)};
    Indices starts(static_cast<py::ssize_t>(static_cast<std::size_t>(matrix.rows) + 1));
    py::array new_columns(columns.dtype(), columns.size());
    py::array new_values(values.dtype(), values.size());
    const SortedEntries out{starts.mutable_data(), new_columns.mutable_data(),
                            new_values.mutable_data()};
    const Sorting sorting = released([&] { return sort_entries(matrix, out); });
    if (sorting == Sorting::NotNeeded) return py::make_tuple(starts, columns, values, false);
    return py::make_tuple(starts, new_columns, new_values, sorting == Sorting::LeftDuplicates);
}

py::array_t<double> distances(py::handle points, const Indices& first, const Indices& second,
                              double scale) {
    if (first.size() != second.size()) throw py::value_error("unequal numbers of rows");
    py::array_t<double> result(first.size());
    double* out = result.mutable_data();
    const Pairs pairs{first.data(), second.data(), first.size()};
    with_view(points, [&](const auto& view) {
        run_released([&] { squared_distances(view, pairs, scale, out); });
    });
    return result;
}

Index from_products(Doubles products, const Doubles& row_norms, const Doubles& column_norms,
                    bool is_symmetric) {
    const ProductBlock block{products.mutable_data(), row_norms.data(),    column_norms.data(),
                             row_norms.size(),        column_norms.size(), is_symmetric};
    if (products.size() != block.rows * block.cols) throw py::value_error("shapes differ");
    return released([&] { return distances_from_products(block); });
}

void from_differences(Doubles out, const Doubles& points, const Doubles& others,
                      bool is_symmetric) {
    const PointBlock block{points.data(),   others.data(),   points.shape(0),
                           others.shape(1), points.shape(1), is_symmetric};
    if (others.size() != block.features * block.cols || out.size() != block.rows * block.cols)
        throw py::value_error("shapes differ");
    run_released([&, values = out.mutable_data()] { distances_from_differences(block, values); });
}

py::tuple ratios(const Doubles& before, Doubles after, double rescale, double negligible) {
    if (before.size() != after.size()) throw py::value_error("shapes differ");
    const RatioRange range =
        released([&, old = before.data(), values = after.mutable_data(), count = after.size()] {
            return distance_ratios(old, values, count, rescale, negligible);
        });
    return py::make_tuple(range.min, range.max, range.count);
}

}  // namespace

void bind_arrays(py::module_& module) {
    module.def("all_finite", is_finite, py::arg("array"), py::arg("progress") = py::none());
    module.def("convert", convert_array);
    module.def("validate_sparse", [](py::handle parts) { validate(sparse_view_of(parts)); });
    module.def("recompress", recompressed);
    module.def("sort_entries", sorted_entries);
    module.def("squared_distances", distances);
    // These work in place, so a converted copy would lose the results.
    module.def("distances_from_products", from_products, py::arg().noconvert(), py::arg(),
               py::arg(), py::arg());
    module.def("distances_from_differences", from_differences, py::arg().noconvert(), py::arg(),
               py::arg(), py::arg());
    const auto as_it_is = py::arg().noconvert();
    module.def("compress", compress_into<float>, as_it_is, as_it_is, as_it_is, as_it_is);
    module.def("compress", compress_into<double>, as_it_is, as_it_is, as_it_is, as_it_is);
    module.def("distance_ratios", ratios, py::arg(), py::arg().noconvert(), py::arg(), py::arg());
}

}  // namespace jlfast::bindings

#include <algorithm>
#include <cstdio>
#include <numeric>

#include "arrays/batch.hpp"
#include "jlfast/matrix_sketches.hpp"
#include "stream/bytes.hpp"
#include "stream/counts.hpp"

namespace jlfast {
namespace {

Index checked_size(Index k, Index columns) {
    require(k >= 1 && columns >= 1 && columns <= kMaxSketchValues / k, "k=", k,
            " and n_columns=", columns, " must give from 1 to ", kMaxSketchValues,
            " values, which take 8 GiB. Lower them.");
    return k * columns;
}

std::string exact_text(double value) {
    std::array<char, 32> text{};
    std::snprintf(text.data(), text.size(), "%.17g", value);
    return text.data();
}

bool is_finite(const ArrayView& block) { return all_finite(block); }
bool is_finite(const SparseView& block) { return all_finite(block.values); }

}  // namespace

MatrixSketch::MatrixSketch(const Map& map, Index columns)
    : spec_(map.spec()), columns_(columns), map_(map), value_(checked_size(map.rows(), columns)) {}

MatrixSketch::MatrixSketch(const MapSpec& spec, Index columns, std::vector<double> value)
    : spec_(spec), columns_(columns), value_(std::move(value)) {}

Sketch::Parameters MatrixSketch::parameters() const {
    return {{"kind of map", family_name(spec_.family)},
            {"k", std::to_string(spec_.k)},
            {"d", std::to_string(spec_.d)},
            {"seed", std::to_string(spec_.seed)},
            {option_name(spec_.family), exact_text(spec_.option)},
            {"block of the map",
             std::to_string(spec_.first_column) + ":" + std::to_string(spec_.end_column)},
            {"n_columns", std::to_string(columns_)}};
}

Map MatrixSketch::map() const {
    std::unique_lock lock(mutex_);
    if (map_) return *map_;
    lock.unlock();
    Map built = Map::from_spec(spec_);
    lock.lock();
    map_ = built;
    return built;
}

std::vector<double> MatrixSketch::value() const {
    const std::scoped_lock lock(mutex_);
    return value_;
}

void MatrixSketch::add(const std::vector<double>& addend, const std::vector<Index>* columns) {
    const Index width = static_cast<Index>(addend.size()) / spec_.k;
    const auto for_each_term = [&](auto f) {
        for (Index row = 0; row < spec_.k; ++row) {
            for (Index i = 0; i < width; ++i) {
                f(value_[row * columns_ + (columns != nullptr ? (*columns)[i] : i)],
                  addend[row * width + i]);
            }
        }
    };
    const std::scoped_lock lock(mutex_);
    for_each_term([](double sum, double term) { checked_sum(sum, term); });
    for_each_term([](double& sum, double term) { sum += term; });
}

template <class Block>
void MatrixSketch::add_rows(Index start, Index rows, Index columns, const Block& transposed_block) {
    const Index height = spec_.end_column - spec_.first_column;
    require(columns == columns_, "The block has ", columns, " columns, but the sketch has ",
            columns_, ".");
    require(start >= 0 && start <= height - rows, "A block of ", rows, " rows at start=", start,
            " does not lie within the ", height, " rows that the map takes.");
    std::vector<double> product(spec_.k * columns_);
    const auto out = transposed(view(product.data(), {spec_.k, columns_}));
    if (!map().columns(start, start + rows).transform_finite(transposed_block, out)) {
        require(is_finite(transposed_block), "The block holds NaN or infinity.");
        overflow<double>();
    }
    add(product);
}

void MatrixSketch::update_rows(Index start, const ArrayView& block) {
    require(block.ndim == 2 && !is_complex(block.dtype), "The block must be a real matrix.");
    add_rows(start, block.shape[0], block.shape[1], transposed(block));
}

void MatrixSketch::update_rows(Index start, const SparseView& block) {
    SparseView columns = block;
    columns.format = block.format == SparseFormat::Csr ? SparseFormat::Csc : SparseFormat::Csr;
    std::swap(columns.rows, columns.cols);
    add_rows(start, block.rows, block.cols, columns);
}

// The entries become one sparse vector for each column that they touch.
void MatrixSketch::update_entries(const Index* rows, const Index* columns, const double* values,
                                  Index count) {
    const Index height = spec_.end_column - spec_.first_column;
    for (Index i = 0; i < count; ++i) {
        require(rows[i] >= 0 && rows[i] < height, "rows[", i, "] is ", rows[i], ", outside 0 to ",
                height - 1, ".");
        require(columns[i] >= 0 && columns[i] < columns_, "columns[", i, "] is ", columns[i],
                ", outside 0 to ", columns_ - 1, ".");
        require(std::isfinite(values[i]), "values[", i, "] is ", values[i],
                ", but must be finite.");
    }
    if (count == 0) return;
    std::vector<Index> order(count);
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(),
                     [=](Index a, Index b) { return columns[a] < columns[b]; });
    std::vector<Index> touched;
    std::vector<Index> starts;
    std::vector<double> data(count);
    for (Index i = 0; i < count; ++i) {
        const Index entry = std::exchange(order[i], rows[order[i]]);
        data[i] = values[entry];
        if (!touched.empty() && touched.back() == columns[entry]) continue;
        touched.push_back(columns[entry]);
        starts.push_back(i);
    }
    starts.push_back(count);
    const auto width = static_cast<Index>(touched.size());
    std::vector<double> product(spec_.k * width);
    map().transform(SparseView{SparseFormat::Csr,
                               width,
                               height,
                               {starts.data(), width + 1},
                               {order.data(), count},
                               view(data.data(), {count})},
                    transposed(view(product.data(), {spec_.k, width})));
    add(product, &touched);
}

void MatrixSketch::merge(const Sketch& other) {
    require_like(other);
    add(static_cast<const MatrixSketch&>(other).value());
}

void MatrixSketch::write_body(ByteWriter& writer) const {
    writer.write(static_cast<Index>(spec_.family), spec_.k, spec_.d, spec_.seed, spec_.option,
                 spec_.first_column, spec_.end_column, columns_);
    const std::scoped_lock lock(mutex_);
    writer.write_all(value_);
}

std::unique_ptr<Sketch> MatrixSketch::read(ByteReader& reader) {
    const auto family = reader.read<Index>();
    require(is_family(family), "its kind of map, ", family,
            ", is unknown. A newer jlfast may read it.");
    const MapSpec spec{static_cast<MapFamily>(family),
                       reader.read<Index>(),
                       reader.read<Index>(),
                       reader.read<std::uint64_t>(),
                       reader.read<double>(),
                       reader.read<Index>(),
                       reader.read<Index>()};
    require(spec.first_column >= 0 && spec.first_column <= spec.end_column &&
                spec.end_column <= spec.d && spec.option >= 0 && spec.option <= 0x1p30,
            "its map is impossible.");
    const auto columns = reader.read<Index>();
    auto value = reader.read_finite(checked_size(spec.k, columns));
    return std::unique_ptr<Sketch>(new MatrixSketch(spec, columns, std::move(value)));
}

}  // namespace jlfast

// Inner products and norms of the counts, estimated from the rows of their tables.
#include <algorithm>
#include <cmath>

#include "jlfast/counters.hpp"
#include "kernels/dispatch.hpp"
#include "kernels/selection.hpp"
#include "stream/counts.hpp"

namespace jlfast {
namespace {

// The inner product of each row of two tables, whose counters are first multiplied by `scale`.
template <class Count>
std::vector<double> row_products(const std::vector<Count>& left, const std::vector<Count>& right,
                                 Index width, double scale = 1) {
    std::vector<double> products;
    for (Index first = 0; first < static_cast<Index>(left.size()); first += width) {
        double sum = 0;
        for (Index i = first; i < first + width; ++i)
            sum += (static_cast<double>(left[i]) * scale) * (static_cast<double>(right[i]) * scale);
        products.push_back(sum);
    }
    return products;
}

double median_of(std::vector<double> values) {
    double median = 0;
    kernels::active<kernels::Selection<double>>().median(
        {values.data(), 1}, static_cast<Index>(values.size()), 1, &median);
    return median;
}

}  // namespace

template <class Count>
double CounterTable<Count>::median_inner_product(const CounterTable& other) const {
    const bool is_own = &other == this;
    const std::vector<Count> copied = is_own ? std::vector<Count>() : other.counters();
    const std::shared_lock lock(mutex_);
    const auto products = row_products(state_.counters, is_own ? state_.counters : copied, width_);
    if (!std::all_of(products.begin(), products.end(), [](double x) { return is_valid_count(x); }))
        overflow<double>();
    return median_of(products);
}

template <class Count>
double CounterTable<Count>::median_norm() const {
    const std::scoped_lock lock(mutex_);
    if (norm_) return *norm_;
    const std::vector<Count>& counters = state_.counters;
    const double squared = median_of(row_products(counters, counters, width_));
    double norm = std::sqrt(squared);
    if (std::is_floating_point_v<Count> && !(squared > 0x1p-900 && std::isfinite(squared))) {
        const double scale = squared < 1 ? 0x1p600 : 0x1p-600;
        norm = std::sqrt(median_of(row_products(counters, counters, width_, scale))) / scale;
    }
    if (!std::isfinite(norm)) overflow<double>();
    norm_ = norm;
    return norm;
}

template double CounterTable<std::int64_t>::median_inner_product(const CounterTable&) const;
template double CounterTable<std::int64_t>::median_norm() const;
template double CounterTable<double>::median_inner_product(const CounterTable&) const;
template double CounterTable<double>::median_norm() const;

}  // namespace jlfast

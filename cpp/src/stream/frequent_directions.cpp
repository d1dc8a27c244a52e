#include <algorithm>
#include <numeric>
#include <utility>

#include "arrays/batch.hpp"
#include "arrays/sparse.hpp"
#include "jlfast/matrix_sketches.hpp"
#include "kernels/dispatch.hpp"
#include "kernels/reductions.hpp"
#include "stream/bytes.hpp"
#include "stream/counts.hpp"

namespace jlfast {
namespace {

// Free of overflow and underflow.
double length_of(const double* row, Index count) {
    double largest = std::numeric_limits<double>::min();
    for (Index i = 0; i < count; ++i) largest = std::max(largest, std::abs(row[i]));
    double sum = 0;
    const double scale = 1 / largest;
    for (Index i = 0; i < count; ++i) sum += (row[i] * scale) * (row[i] * scale);
    return largest * std::sqrt(sum);
}

// The rows' lengths and numbers, the longest first. Only the `leading` ones need be exact.
std::vector<std::pair<double, Index>> by_length(const double* rows, Index count, Index features,
                                                Index leading) {
    std::vector<std::pair<double, Index>> lengths(count);
    const auto measure = [&](const auto& length) {
        for (Index i = 0; i < count; ++i) {
            lengths[i] = {length(rows + i * features), i};
            if (std::isnan(lengths[i].first)) overflow<double>();
        }
        std::sort(lengths.rbegin(), lengths.rend());
    };
    const std::vector<double> origin(features);
    const auto distance = kernels::active<kernels::Reductions<double>>().squared_distance;
    measure(
        [&](const double* row) { return std::sqrt(distance(row, origin.data(), features, 1)); });
    if (std::isinf(lengths[0].first) || lengths[leading - 1].first < 1e-140)
        measure([&](const double* row) { return length_of(row, features); });
    if (std::isinf(lengths[0].first)) overflow<double>();
    return lengths;
}

void require_rows(DType dtype, Index columns, Index features) {
    require(!is_complex(dtype), "The rows must be real.");
    require(columns == features, "The rows have ", columns, " features, but the sketch has ",
            features, ".");
}

}  // namespace

FrequentDirections::FrequentDirections(Index size, Index features)
    : size_(size), features_(features) {
    require(size >= 1 && size <= 8 * kKiB, "size must be from 1 to ", 8 * kKiB, ", not ", size,
            ".");
    require(features >= 1 && features <= kMaxSketchValues / 2 / size, "size=", size,
            " and n_features=", features, " must give from 1 to ", kMaxSketchValues / 2,
            " values, which take 8 GiB with the buffer. Lower them.");
}

Sketch::Parameters FrequentDirections::parameters() const {
    return {{"size", std::to_string(size_)}, {"n_features", std::to_string(features_)}};
}

std::vector<double> FrequentDirections::snapshot() const {
    const std::scoped_lock lock(mutex_);
    return rows_;
}

// Takes the (size + 1)-th largest squared singular value from all of them, which leaves `size`
// rows.
void FrequentDirections::shrink(std::vector<double>& rows,
                                const Orthogonalise& orthogonalise) const {
    const Index count = static_cast<Index>(rows.size()) / features_;
    if (count <= size_) return;
    orthogonalise(rows.data(), count, features_);
    const auto lengths = by_length(rows.data(), count, features_, size_ + 1);
    std::vector<double> kept;
    kept.reserve(2 * size_ * features_);
    for (Index i = 0; i < size_ && lengths[i].first > lengths[size_].first; ++i) {
        const double ratio = lengths[size_].first / lengths[i].first;
        const double factor = std::sqrt((1 - ratio) * (1 + ratio));
        const double* row = rows.data() + lengths[i].second * features_;
        const auto added = kept.insert(kept.end(), row, row + features_);
        std::transform(added, kept.end(), added, [=](double x) { return x * factor; });
    }
    rows = std::move(kept);
}

Index FrequentDirections::room_in(const std::vector<double>& rows) const {
    return 2 * size_ - static_cast<Index>(rows.size()) / features_;
}

void FrequentDirections::extend(std::vector<double>& rows, Index count, const Load& load,
                                const Orthogonalise& orthogonalise) const {
    for (Index done = 0; done < count;) {
        if (room_in(rows) == 0) shrink(rows, orthogonalise);
        const Index end = smaller(done + room_in(rows), count);
        const std::size_t before = rows.size();
        rows.resize(before + (end - done) * features_);
        load(done, end, rows.data() + before);
        done = end;
    }
}

// It works on a copy, so that a failure or an interruption leaves the sketch whole. The copy
// lacks the rows of nested updates, and takes them last.
void FrequentDirections::append_with_shrinking(Index count, const Load& load,
                                               const Orthogonalise& orthogonalise) {
    std::vector<double> rows = rows_;
    std::vector<std::vector<double>> nested;
    auto* outer = std::exchange(nested_batches_, &nested);
    const auto finish = [&] {
        nested_batches_ = outer;
        if (outer != nullptr) outer->insert(outer->end(), nested.begin(), nested.end());
    };
    try {
        extend(rows, count, load, orthogonalise);
        // NOLINTNEXTLINE(modernize-loop-convert): more may arrive meanwhile.
        for (std::size_t i = 0; i < nested.size(); ++i) {
            const auto load_nested = [&](Index begin, Index end, double* out) {
                std::copy_n(nested[i].data() + begin * features_, (end - begin) * features_, out);
            };
            extend(rows, static_cast<Index>(nested[i].size()) / features_, load_nested,
                   orthogonalise);
        }
    } catch (...) {
        finish();
        throw;
    }
    finish();
    rows_ = std::move(rows);
}

void FrequentDirections::append(Index count, const Load& load, const Orthogonalise& orthogonalise) {
    const std::scoped_lock lock(mutex_);
    const bool is_nested = nested_batches_ != nullptr;
    std::vector<double> batch(is_nested || count <= room_in(rows_) ? count * features_ : 0);
    if (!batch.empty()) load(0, count, batch.data());
    // An update nested in that loading may have taken the room.
    if (count <= room_in(rows_)) {
        rows_.insert(rows_.end(), batch.begin(), batch.end());
    } else {
        append_with_shrinking(count, load, orthogonalise);
    }
    if (is_nested) nested_batches_->push_back(std::move(batch));
}

void FrequentDirections::update(const ArrayView& rows, const Orthogonalise& orthogonalise) {
    require(rows.ndim == 2, "The rows must form a matrix, not ", rows.ndim, " axes.");
    require_rows(rows.dtype, rows.shape[1], features_);
    require(all_finite(rows), "The rows hold NaN or infinity.");
    const Source source = as_source(rows);
    const auto load = [&](Index begin, Index end, double* out) {
        copy(source.row_range(begin, end),
             matrix_of<double>({out, features_}, end - begin, features_));
    };
    append(source.rows, load, orthogonalise);
}

void FrequentDirections::update(const SparseView& rows, const Orthogonalise& orthogonalise) {
    validate(rows);
    require_rows(rows.values.dtype, rows.cols, features_);
    const Recompressed csr(sparse_part(rows, 0), SparseFormat::Csr);
    const auto load = [&](Index begin, Index end, double* first) {
        const Rows<double> out{first, features_};
        make_dense(csr.matrix(), begin, end, out, features_);
        require(all_finite(matrix_of(out, end - begin, features_)),
                "The rows hold NaN or infinity.");
    };
    append(rows.rows, load, orthogonalise);
}

void FrequentDirections::merge(const Sketch& other, const Orthogonalise& orthogonalise) {
    require_like(other);
    const std::vector<double> rows = static_cast<const FrequentDirections&>(other).snapshot();
    update(view(rows.data(), {static_cast<Index>(rows.size()) / features_, features_}),
           orthogonalise);
}

std::vector<double> FrequentDirections::value(const Orthogonalise& orthogonalise) const {
    std::vector<double> rows = snapshot();
    shrink(rows, orthogonalise);
    rows.resize(size_ * features_);
    return rows;
}

void FrequentDirections::write_body(ByteWriter& writer) const {
    const std::scoped_lock lock(mutex_);
    writer.write(size_, features_, static_cast<Index>(rows_.size()) / features_);
    writer.write_all(rows_);
}

std::unique_ptr<Sketch> FrequentDirections::read(ByteReader& reader) {
    const auto size = reader.read<Index>();
    auto sketch = std::make_unique<FrequentDirections>(size, reader.read<Index>());
    const auto count = reader.read<Index>();
    require(count >= 0 && count <= 2 * size, "it holds more rows than its size allows.");
    sketch->rows_ = reader.read_finite(count * sketch->features_);
    return sketch;
}

}  // namespace jlfast

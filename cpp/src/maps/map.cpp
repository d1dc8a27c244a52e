#include "jlfast/map.hpp"

#include <algorithm>
#include <utility>

#include "arrays/batch.hpp"
#include "maps/kind.hpp"
#include "runtime/parallel.hpp"
#include "runtime/require.hpp"

namespace jlfast {
namespace {

struct Lengths {
    Index in;
    Index out;
};

void require_lengths(Lengths given, Lengths needed) {
    require(given.in == needed.in, "The input's vectors have length ", given.in,
            ", but the map takes ", needed.in, ".");
    require(given.out == needed.out, "The vectors of out have length ", given.out,
            ", but the map gives ", needed.out, ".");
}

void run(const MapKind& kind, const ArrayView& in, const MutableArrayView& out, Lengths lengths,
         const Product& product) {
    const int axis = in.ndim - 1;
    Batch batch(in, out, axis);
    require_result_type(in.dtype, out);
    require_lengths({in.shape[axis], out.shape[axis]}, lengths);
    if (batch.size() == 0 || lengths.out == 0) return;
    kind.prepare();
    // Fewer vectors in a call would lose more than whole cache lines gain.
    const Axis rows = batch.take_nearest(kind.remakes_entries() ? 256 : 7);
    // Few large matrices are better split by the kind, so they count as slow items.
    const Index cost = smaller(lengths.in + lengths.out, 64 * kMiB) * smaller(rows.size, kMiB) * 8;
    const bool split_within = cost > 4 * kMiB;
    const auto multiply = [&](Index begin, Index end) {
        for (Index i = begin; i < end; ++i) {
            const auto [source, target] = batch.matrices(i, rows);
            if (lengths.in == 0) {
                fill_zero(target);
                continue;
            }
            kind.multiply(source, target, product);
            if (!kind.passes_on_non_finite()) product.inspect(source);
        }
    };
    // Threads that all began at once would each build what the kind keeps.
    const bool leads = !split_within && batch.size() > 1 &&
                       kind.is_first_use(real_part(out.dtype), product.adjoint);
    const Index first = leads ? 1 : 0;
    multiply(0, first);
    parallel_for({batch.size() - first, split_within ? kSlowItemCost : cost},
                 [&](Index begin, Index end) { multiply(first + begin, first + end); });
}

Target part_of(const MutableArrayView& matrix, int part) {
    const DType dtype = real_part(matrix.dtype);
    char* data = static_cast<char*>(matrix.mutable_data()) + part * size_of(dtype);
    return {
        data, dtype, false, matrix.shape[0], matrix.shape[1], matrix.strides[0], matrix.strides[1]};
}

void run(const MapKind& kind, const SparseView& in, const MutableArrayView& out, Lengths lengths,
         const Product& product) {
    validate(in);
    require_result_type(in.values.dtype, out);
    require(out.ndim == 2 && out.shape[0] == in.rows, "out must be a matrix with ", in.rows,
            " rows, like the input.");
    require_lengths({in.cols, out.shape[1]}, lengths);
    if (in.rows == 0 || lengths.out == 0) return;
    kind.prepare();
    for (int part = 0; part < (is_complex(out.dtype) ? 2 : 1); ++part) {
        const SparseSource source = sparse_part(in, part);
        if (source.stored() == 0) {
            fill_zero(part_of(out, part));
            continue;
        }
        kind.multiply(source, part_of(out, part), product);
        if (kind.passes_on_non_finite()) continue;
        const Index first = source.starts[0];
        product.inspect(source.values.col_range(first, first + source.stored()));
    }
}

}  // namespace

MapKind::MapKind(MapFamily id, Index k, Index d, std::uint64_t seed)
    : id_(id), k_(k), d_(d), seed_(seed) {
    require(k >= 1 && d >= 1, "A map needs k >= 1 and d >= 1, not k=", k, " and d=", d, ".");
}

void MapKind::entries(const Target& out, Index first_column) const {
    multiply(Identity(k_).matrix(), out, {true, first_column});
}

void MapKind::multiply_as_dense(const SparseSource& in, const Target& out,
                                const Product& product) const {
    const Recompressed csr(in, SparseFormat::Csr);
    const Index height = std::clamp<Index>(kMiB / in.cols, 1, in.rows);
    with_precision(out.dtype, [&](auto real) {
        using T = decltype(real);
        const Scratch<T> dense(height * in.cols);
        for_each_step(in.rows, height, [&](Index begin, Index end) {
            const Rows<T> rows{dense.data(), in.cols};
            make_dense(csr.matrix(), begin, end, rows, in.cols);
            multiply(matrix_of(rows, end - begin, in.cols), out.row_range(begin, end), product);
        });
    });
}

Map::Map(std::shared_ptr<const MapKind> kind, double option)
    : kind_(std::move(kind)), option_(option), cols_(kind_->d()) {}

Index Map::rows() const { return kind_->k(); }

std::uint64_t Map::seed() const { return kind_->seed(); }

Map Map::columns(Index begin, Index end) const {
    require(0 <= begin && begin <= end && end <= cols_, "The columns ", begin, " to ", end,
            " do not lie within the map's ", cols_, ".");
    Map block = *this;
    block.first_column_ += begin;
    block.cols_ = end - begin;
    return block;
}

template <class Input>
bool Map::multiply(const Input& input, const MutableArrayView& out, bool adjoint,
                   bool check) const {
    std::atomic<bool> not_finite{false};
    const Lengths lengths = adjoint ? Lengths{rows(), cols_} : Lengths{cols_, rows()};
    run(*kind_, input, out, lengths, {adjoint, first_column_, check ? &not_finite : nullptr});
    return !not_finite.load();
}

void Map::transform(const ArrayView& x, const MutableArrayView& out) const {
    multiply(x, out, false, false);
}

void Map::transform(const SparseView& x, const MutableArrayView& out) const {
    multiply(x, out, false, false);
}

bool Map::transform_finite(const ArrayView& x, const MutableArrayView& out) const {
    return multiply(x, out, false, true);
}

bool Map::transform_finite(const SparseView& x, const MutableArrayView& out) const {
    return multiply(x, out, false, true);
}

void Map::adjoint(const ArrayView& y, const MutableArrayView& out) const {
    multiply(y, out, true, false);
}

void Map::adjoint(const SparseView& y, const MutableArrayView& out) const {
    multiply(y, out, true, false);
}

void Map::to_dense(const MutableArrayView& out) const {
    require_result_type(DType::Float64, out);
    require(out.ndim == 2 && out.shape[0] == rows() && out.shape[1] == cols_, "out must be a ",
            rows(), " by ", cols_, " matrix.");
    if (cols_ == 0) return;
    kind_->prepare();
    kind_->entries(part_of(out, 0), first_column_);
}

}  // namespace jlfast

#include "arrays/batch.hpp"

#include <algorithm>
#include <atomic>

#include "runtime/parallel.hpp"
#include "runtime/require.hpp"

namespace jlfast {
namespace {

constexpr Axis kNoAxis{1, 0, 0};

template <class Byte>
Matrix<Byte> first_vector(const ArrayView& array, int axis) {
    return {static_cast<Byte*>(const_cast<void*>(array.data)),
            real_part(array.dtype),
            array.byte_swapped,
            1,
            array.shape[axis],
            0,
            array.strides[axis]};
}

void require_memory(const ArrayView& array) {
    bool is_empty = false;
    for (int axis = 0; axis < array.ndim; ++axis) {
        require(array.shape[axis] >= 0, "Axis ", axis, " has the length ", array.shape[axis], ".");
        is_empty = is_empty || array.shape[axis] == 0;
    }
    require(is_empty || array.data != nullptr, "A view that has elements needs data, not null.");
}

}  // namespace

void require_result_type(DType in, const MutableArrayView& out) {
    require(out.dtype >= DType::Float32 && !out.byte_swapped,
            "out must hold single or double precision numbers in native byte order.");
    require(is_complex(in) == is_complex(out.dtype),
            "The input and out must both be real or both be complex.");
}

Batch::Batch(const ArrayView& in, const ArrayView& out, int axis) {
    require(in.ndim == out.ndim && in.ndim <= kMaxDims, "The input has ", in.ndim,
            " axes, but out has ", out.ndim, ".");
    require(axis >= 0 && axis < in.ndim, "The axis is out of range for ", in.ndim, " axes.");
    require_memory(in);
    require_memory(out);
    first_ = {first_vector<const char>(in, axis), first_vector<char>(out, axis)};
    for (int other = 0; other < in.ndim; ++other) {
        if (other == axis) continue;
        require(in.shape[other] == out.shape[other], "Axis ", other, " has length ",
                in.shape[other], " in the input, but ", out.shape[other], " in out.");
        insert({in.shape[other], in.strides[other], out.strides[other]});
    }
    if (is_complex(in.dtype)) insert({2, size_of(first_.in.dtype), size_of(first_.out.dtype)});

    for (int outer = count_ - 2; outer >= 0; --outer) {
        Axis& inner = axes_[outer + 1];
        if (axes_[outer].in_stride == inner.size * inner.in_stride &&
            axes_[outer].out_stride == inner.size * inner.out_stride) {
            inner.size *= axes_[outer].size;
            take(outer);
        }
    }
}

void Batch::insert(Axis axis) {
    if (axis.size == 1) return;
    int position = count_++;
    for (; position > 0; --position) {
        if (std::abs(axes_[position - 1].out_stride) >= std::abs(axis.out_stride)) break;
        axes_[position] = axes_[position - 1];
    }
    axes_[position] = axis;
}

Axis Batch::take(int position) {
    if (count_ == 0) return kNoAxis;
    const Axis axis = axes_[position];
    std::copy(axes_.begin() + position + 1, axes_.begin() + count_, axes_.begin() + position);
    --count_;
    return axis;
}

Index Batch::size() const {
    Index size = 1;
    for (int i = 0; i < count_; ++i) size *= axes_[i].size;
    return size;
}

Axis Batch::innermost() const { return count_ == 0 ? kNoAxis : axes_[count_ - 1]; }

Axis Batch::take_innermost() { return take(count_ - 1); }

Axis Batch::take_longest() {
    int longest = 0;
    for (int i = 1; i < count_; ++i) {
        if (axes_[i].size >= axes_[longest].size) longest = i;
    }
    return take(longest);
}

Axis Batch::take_nearest(Index least) {
    for (int i = 0; i < count_; ++i) {
        const Axis& axis = axes_[i];
        const bool shares_lines = std::abs(axis.in_stride) == size_of(first_.in.dtype) &&
                                  std::abs(first_.in.col_stride) > size_of(first_.in.dtype);
        if (shares_lines && axis.size >= least && axis.size * first_.in.cols >= kKiB)
            return take(i);
    }
    return take_longest();
}

MatrixPair Batch::matrices(Index position, const Axis& rows) const {
    MatrixPair pair = first_;
    for (int i = count_ - 1; i >= 0 && position > 0; position /= axes_[i--].size) {
        pair.in.data += position % axes_[i].size * axes_[i].in_stride;
        pair.out.data += position % axes_[i].size * axes_[i].out_stride;
    }
    pair.in.rows = pair.out.rows = rows.size;
    pair.in.row_stride = rows.in_stride;
    pair.out.row_stride = rows.out_stride;
    return pair;
}

bool all_finite(const ArrayView& array) {
    if (array.ndim == 0) {
        ArrayView vector = array;
        vector.ndim = 1;
        vector.shape[0] = 1;
        vector.strides[0] = 0;
        return all_finite(vector);
    }
    Batch batch(array, array, array.ndim - 1);
    const Axis rows = batch.take_longest();
    std::atomic<bool> finite{true};
    const Index cost = rows.size * array.shape[array.ndim - 1] * size_of(array.dtype);
    parallel_for({batch.size(), cost}, [&](Index begin, Index end) {
        for (Index i = begin; i < end; ++i) {
            if (!all_finite(batch.matrices(i, rows).in)) finite.store(false);
        }
    });
    return finite.load();
}

void convert(const ArrayView& array, const MutableArrayView& out) {
    const int axis = array.ndim - 1;
    Batch batch(array, out, axis);
    require_result_type(array.dtype, out);
    require(array.shape[axis] == out.shape[axis], "The last axis has length ", array.shape[axis],
            " in the input, but ", out.shape[axis], " in out.");
    const Axis rows = batch.take_longest();
    for (Index i = 0; i < batch.size(); ++i) {
        const MatrixPair pair = batch.matrices(i, rows);
        copy(pair.in, pair.out);
    }
}

}  // namespace jlfast

// Real sparse matrices, as the maps read them.
#pragma once

#include <algorithm>

#include "arrays/matrix.hpp"
#include "jlfast/sparse_view.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {

void validate(const CooView& matrix);

// A validated matrix. `values` is one row, of any real type.
struct SparseSource {
    SparseFormat format;
    Index rows;
    Index cols;
    IndexSpan starts;
    IndexSpan indices;
    Source values;

    [[nodiscard]] Index stored() const { return starts[starts.size() - 1] - starts[0]; }
};

// The real (0) or imaginary (1) part of a matrix.
SparseSource sparse_part(const SparseView& matrix, int part);

// Reads values as T, converting a stretch at a time where they are stored otherwise.
template <class T>
class ValueReader {
public:
    explicit ValueReader(const Source& values) : values_(values) {}

    T operator[](Index position) {
        if (position < begin_ || position >= end_) advance_to(position);
        return window_[position - begin_];
    }

private:
    static constexpr Index kStretch = 256;

    void advance_to(Index position) {
        const bool in_place = values_.has_rows_of<T>();
        begin_ = in_place ? 0 : position;
        end_ = in_place ? values_.cols : smaller(position + kStretch, values_.cols);
        window_ = readable_rows<T>(values_.col_range(begin_, end_), {converted_, kStretch}).data;
    }

    Source values_;
    Index begin_ = 0;
    Index end_ = 0;
    const T* window_ = nullptr;
    T converted_[kStretch];
};

// Writes the rows from `begin` to `end` of a CSR matrix at `offset` in vectors of `length`.
template <class T>
void make_dense(const SparseSource& in, Index begin, Index end, Rows<T> out, Index length,
                Index offset = 0) {
    ValueReader<T> values(in.values);
    for (Index row = begin; row < end; ++row) {
        T* vector = out.data + (row - begin) * out.stride;
        std::fill_n(vector, length, T{0});
        for (Index i = in.starts[row]; i < in.starts[row + 1]; ++i) {
            vector[offset + in.indices[i]] += values[i];
        }
    }
}

// A matrix in the format asked for: the original if it is so already, or else a copy.
class Recompressed {
public:
    Recompressed(const SparseSource& matrix, SparseFormat format);
    [[nodiscard]] const SparseSource& matrix() const { return matrix_; }

private:
    SparseSource matrix_;
    Index lines_;
    Scratch<Index> starts_;
    Scratch<Index> indices_;
    Scratch<double> values_;
};

class Identity {
public:
    explicit Identity(Index size);
    [[nodiscard]] SparseSource matrix() const;

private:
    Index size_;
    Scratch<Index> counting_;
};

}  // namespace jlfast

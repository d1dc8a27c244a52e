#include <algorithm>
#include <cmath>

#include "arrays/batch.hpp"
#include "jlfast/least_squares.hpp"
#include "kernels/dispatch.hpp"
#include "kernels/reflection.hpp"
#include "runtime/parallel.hpp"
#include "runtime/require.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

using kernels::kReflectedRows;

// Each tile rounds the triangle anew. So only a few are folded in turn, and then triangles are
// joined in pairs, in an order that does not depend on the threads.
constexpr Index kTilesInTurn = 8;
constexpr Index kMostParts = 32;

// A narrow tile stays in the L1 cache. A wide one gains more from long columns, each of which ends
// in a sum across lanes.
Index tile_height(Index width) {
    return round_up(std::clamp<Index>(24 * kKiB / kSizeOf<double> / width, 128, 512),
                    kReflectedRows);
}

class Reduction {
public:
    Reduction(const Source& matrix, const Source& sides)
        : matrix_(matrix),
          sides_(sides),
          width_(matrix.cols + sides.cols),
          height_(tile_height(width_)),
          run_(round_up(larger(kTilesInTurn * height_, 8 * matrix.cols), height_)) {}

    void reduce_all(double* triangle) const {
        const Index runs = ceil_div(matrix_.rows, run_);
        // An odd part would leave one of two threads idle.
        Index parts = 1;
        while (2 * parts <= smaller(runs, kMostParts)) parts *= 2;
        const Scratch<double> others((parts - 1) * size());
        const auto triangle_of = [&](Index part) {
            return part == 0 ? triangle : others.data() + (part - 1) * size();
        };
        const auto start = [&](Index part) { return matrix_.rows * part / parts; };
        parallel_for({parts, cost(start(1)), 0, false}, [&](Index first, Index last) {
            for (Index part = first; part < last; ++part)
                reduce(start(part), start(part + 1), triangle_of(part));
        });
        for (Index gap = 1; gap < parts; gap *= 2) {
            parallel_for(
                {parts / gap / 2, cost(matrix_.cols), 0, false}, [&](Index first, Index last) {
                    for (Index pair = first; pair < last; ++pair)
                        join(triangle_of(2 * pair * gap), triangle_of((2 * pair + 1) * gap));
                });
        }
    }

private:
    [[nodiscard]] Index size() const { return matrix_.cols * width_; }
    [[nodiscard]] Index cost(Index rows) const { return rows * (size() + 16 * width_); }

    // NOLINTNEXTLINE(misc-no-recursion): the depth is the logarithm of the rows.
    void reduce(Index begin, Index end, double* triangle) const {
        if (end - begin <= run_) {
            std::fill_n(triangle, size(), 0.0);
            return fold_rows(matrix_, sides_, begin, end, triangle);
        }
        const Index middle = begin + ceil_div(end - begin, run_) / 2 * run_;
        reduce(begin, middle, triangle);
        const Scratch<double> other(size());
        reduce(middle, end, other.data());
        join(triangle, other.data());
    }

    void join(double* triangle, const double* other) const {
        const Index n = matrix_.cols;
        const Source rows = matrix_of<const double>({other, width_}, n, width_);
        fold_rows(rows.col_range(0, n), rows.col_range(n, width_), 0, n, triangle);
    }

    void fold_rows(const Source& matrix, const Source& sides, Index begin, Index end,
                   double* triangle) const {
        const auto fold = kernels::active<kernels::Reflection>().fold;
        const Index stride = padded_stride<double>(height_);
        const Scratch<double> columns(width_ * stride);
        const Scratch<double> spare(2 * width_);
        for (Index first = begin; first < end; first += height_) {
            const Index last = smaller(first + height_, end);
            const Index height = round_up(last - first, kReflectedRows);
            const Target tile =
                matrix_of<double>({columns.data(), stride}, width_, height).transposed();
            copy_padded(matrix.row_range(first, last), tile.col_range(0, matrix.cols));
            copy_padded(sides.row_range(first, last), tile.col_range(matrix.cols, width_));
            const Source next = matrix.row_range(last, smaller(last + height_, matrix.rows));
            fold({{columns.data(), stride}, height, width_, matrix.cols, memory_of(next)}, triangle,
                 spare.data());
        }
    }

    Source matrix_;
    Source sides_;
    Index width_;
    Index height_;  // Of a tile.
    Index run_;     // The rows that are folded in turn.
};

bool is_in_range(const double* column, Index rows, Index stride) {
    double peak = 0;
    for (Index i = 0; i < rows; ++i) {
        const double size = std::abs(column[i * stride]);
        if (std::isnan(size)) return false;
        peak = std::max(peak, size);
    }
    return peak == 0 || (peak * kernels::kReflectedRange >= 1 && peak <= kernels::kReflectedRange);
}

}  // namespace

bool triangularise(const ArrayView& matrix, const ArrayView& sides, double* out) {
    require(matrix.ndim == 2 && matrix.shape[1] > 0 && !is_complex(matrix.dtype),
            "A must be a real matrix with at least one column.");
    require(sides.ndim == 2 && sides.shape[0] == matrix.shape[0] && !is_complex(sides.dtype),
            "B must be a real matrix with as many rows as A.");
    Reduction(as_source(matrix), as_source(sides)).reduce_all(out);
    const Index n = matrix.shape[1];
    const Index width = n + sides.shape[1];
    for (Index column = 0; column < width; ++column) {
        if (!is_in_range(out + column, n, width)) return false;
    }
    return true;
}

}  // namespace jlfast

#include "jlfast/normal_matrix.hpp"

#include <array>
#include <cmath>

#include "arrays/batch.hpp"
#include "kernels/dispatch.hpp"
#include "runtime/parallel.hpp"
#include "runtime/require.hpp"
#include "solve/sorted_rows.hpp"
#include "solve/sparse_tiles.hpp"

namespace jlfast {
namespace {

using Lanes = std::array<double, NormalMatrix::kMostVectors>;

constexpr Lanes all(double value) {
    return {value, value, value, value, value, value, value, value};
}

// The next direction is `fresh` times the residual, plus `kept` times the last one.
struct Turn {
    Lanes fresh = all(0);
    Lanes kept = all(1);
};

// The problems side by side. Each part of the rows has a table, with its own copy of the direction
// in the blocks of columns that it names. The first table that has a block speaks for it.
class Steps {
public:
    Steps(const SortedRows& rows, const std::vector<double>& scales, double shift, Index count,
          const double* direction)
        : rows_(rows),
          scales_(scales.data()),
          shift_(shift),
          n_(static_cast<Index>(scales.size())),
          blocks_(ceil_div(n_, kColumnBlock)),
          count_(count),
          width_(ceil_power_of_two(larger(count, 2))),
          table_stride_(padded_stride<double>(2 * n_ * width_)),
          x_(n_ * width_),
          residual_(n_ * width_),
          tables_(rows.parts() * table_stride_),
          sums_(larger(rows.parts(), blocks_)) {
        set_residual(direction);
        parallel_for({rows.parts(), 32 * n_ * width_, 0, false}, [&](Index first, Index last) {
            for (Index part = first; part < last; ++part) {
                for_each_block_of(part, [&](Index, const kernels::DescentColumns& some) {
                    std::fill_n(some.table, 2 * some.count * width_, 0.0);
                });
                turn(part, {all(1), all(0)});
            }
        });
    }

    // Also clears x. Null stands for zeros.
    void set_residual(const double* vectors) {
        parallel_for({n_, 32 * width_}, [&](Index begin, Index end) {
            const kernels::DescentColumns some = columns(0, begin, end);
            std::fill_n(some.x, some.count * width_, 0.0);
            if (vectors == nullptr) {
                std::fill_n(some.residual, some.count * width_, 0.0);
            } else {
                const Source given =
                    matrix_of<const double>({vectors + begin, n_}, count_, some.count);
                side_by_side(given.transposed(), width_, some.residual);
            }
        });
    }

    // Turns the direction p, multiplies it, and returns p'G p.
    Lanes multiply(const Turn& way) {
        const Index parts = rows_.parts();
        const Index cost = (12 + 2 * width_) * rows_.stored() / parts + 16 * width_ * n_;
        parallel_for({parts, cost, 0, false}, [&](Index first, Index last) {
            for (Index part = first; part < last; ++part) {
                const Lanes squares = turn(part, way);
                kernel_.add(rows_.part(part), width_, columns(part, 0, n_).table,
                            sums_[part].data());
                for (Index i = 0; i < width_; ++i) sums_[part][i] += shift_ * squares[i];
            }
        });
        return total(parts);
    }

    // Returns the residuals' new squared lengths.
    Lanes advance(const Lanes& lengths) {
        const Index cost = 8 * width_ * (4 + rows_.parts()) * kColumnBlock;
        parallel_for({blocks_, cost}, [&](Index first, Index last) {
            for (Index block = first; block < last; ++block) {
                const Index part = first_part_in(block);
                kernel_.advance(block_of(part, block), rows_.parts_in(block) >> part, table_stride_,
                                shift_, lengths.data(), sums_[block].data());
            }
        });
        return total(blocks_);
    }

    // Returns the direction's squares in the blocks that the part speaks for.
    Lanes turn(Index part, const Turn& way) {
        Lanes sum{};
        for_each_block_of(part, [&](Index block, const kernels::DescentColumns& some) {
            Lanes squares;
            kernel_.turn(some, way.fresh.data(), way.kept.data(), squares.data());
            for (Index i = 0; i < width_ && part == first_part_in(block); ++i) sum[i] += squares[i];
        });
        return sum;
    }

    void write_residual(double* vectors) const {
        copy(matrix_of<const double>({residual_.data(), width_}, n_, count_),
             matrix_of<double>({vectors, n_}, count_, n_).transposed());
    }

    // Adds the change to x, and writes the direction, both in the scaled variables.
    void write_progress(double* x, double* direction) const {
        parallel_for({n_, 64 * width_}, [&](Index begin, Index end) {
            for (Index j = begin; j < end; ++j) {
                const double* place = columns(first_part_in(j / kColumnBlock), j, j + 1).table;
                const double length = scales_[j] != 0 ? 1 / scales_[j] : 0;
                for (Index i = 0; i < count_; ++i) {
                    x[i * n_ + j] += length * x_[j * width_ + i];
                    direction[i * n_ + j] = length * place[i];
                }
            }
        });
    }

private:
    [[nodiscard]] kernels::DescentColumns columns(Index part, Index begin, Index end) const {
        const Index at = begin * width_;
        return {
            width_,         end - begin,           scales_ + begin,
            x_.data() + at, residual_.data() + at, tables_.data() + part * table_stride_ + 2 * at};
    }

    [[nodiscard]] kernels::DescentColumns block_of(Index part, Index block) const {
        return columns(part, block * kColumnBlock, smaller((block + 1) * kColumnBlock, n_));
    }

    [[nodiscard]] Index first_part_in(Index block) const {
        return __builtin_ctz(rows_.parts_in(block));
    }

    template <class F>
    void for_each_block_of(Index part, F visit) const {
        for (Index block = 0; block < blocks_; ++block)
            if ((rows_.parts_in(block) >> part & 1) != 0) visit(block, block_of(part, block));
    }

    [[nodiscard]] Lanes total(Index terms) const {
        Lanes sum{};
        for (Index term = 0; term < terms; ++term)
            for (Index i = 0; i < width_; ++i) sum[i] += sums_[term][i];
        return sum;
    }

    const kernels::NormalRows& kernel_ = kernels::active<kernels::NormalRows>();
    const SortedRows& rows_;
    const double* scales_;
    double shift_;
    Index n_;
    Index blocks_;
    Index count_;
    Index width_;
    Index table_stride_;
    Scratch<double> x_;
    Scratch<double> residual_;
    Scratch<double> tables_;
    Scratch<Lanes> sums_;
};

void require_count(Index count) {
    require(count > 0 && count <= NormalMatrix::kMostVectors, "There are ", count,
            " vectors. Pass from 1 to ", NormalMatrix::kMostVectors, " at once.");
}

}  // namespace

NormalMatrix::NormalMatrix(const SparseView& matrix, double damp) : shift_(damp * damp) {
    validate(matrix);
    require(!is_complex(matrix.values.dtype), "The matrix must be real.");
    require(matrix.cols > 0 && matrix.cols >> 32 == 0, "The matrix has ", matrix.cols,
            " columns, but must have from 1 to 2^32 - 1.");
    const Recompressed by_rows(sparse_part(matrix, 0), SparseFormat::Csr);
    squared_lengths_.resize(matrix.cols);
    rows_ = std::make_shared<const SortedRows>(by_rows.matrix(), squared_lengths_.data());
    scales_ = squared_lengths_;
    for (double& scale : scales_) scale = scale + shift_ == 0 ? 0 : 1 / std::sqrt(scale + shift_);
}

void NormalMatrix::multiply(Index count, const double* x, double* out, double* curvatures) const {
    require_count(count);
    Steps steps(*rows_, scales_, shift_, count, x);
    steps.set_residual(nullptr);
    std::copy_n(steps.multiply({}).begin(), count, curvatures);
    steps.advance(all(-1));
    steps.write_residual(out);
}

Index NormalMatrix::descend(const Descent& state, Index most_steps) const {
    require_count(state.count);
    require(state.awaited >= 0 && state.awaited <= state.count, "Of ", state.count, " problems, ",
            state.awaited, " cannot be awaited.");
    Steps steps(*rows_, scales_, shift_, state.count, state.direction);
    steps.set_residual(state.residual);
    Lanes squares = steps.advance(all(0));
    Turn next;
    Index taken = 0;
    for_each_step(most_steps, 1, [&](Index, Index) {
        std::array<bool, kMostVectors> moves{};
        for (Index i = 0; i < state.count; ++i) moves[i] = std::sqrt(squares[i]) > state.targets[i];
        if (std::count(moves.begin(), moves.begin() + state.awaited, true) == 0) return;

        Lanes lengths = steps.multiply(next);
        for (Index i = 0; i < kMostVectors; ++i)
            lengths[i] = moves[i] ? squares[i] / lengths[i] : 0;
        const Lanes before = squares;
        squares = steps.advance(lengths);
        double* coefficients = state.coefficients + 2 * state.count * taken++;
        for (Index i = 0; i < state.count; ++i) {
            const double ratio = moves[i] ? squares[i] / before[i] : 0;
            next.fresh[i] = moves[i] ? 1 : 0;
            next.kept[i] = moves[i] ? ratio : 1;
            coefficients[2 * i] = lengths[i];
            coefficients[2 * i + 1] = ratio;
        }
    });
    for (Index part = 0; part < rows_->parts(); ++part) steps.turn(part, next);
    steps.write_residual(state.residual);
    steps.write_progress(state.x, state.direction);
    return taken;
}

}  // namespace jlfast

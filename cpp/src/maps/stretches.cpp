#include "maps/stretches.hpp"

#include <algorithm>
#include <functional>

#include "kernels/panel.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

// A shorter stretch would not repay the planning of its product.
constexpr Index kShortestDense = 8 * kKiB;
// With more outputs, threads can share those.
constexpr Index kMostDenseOutputs = 256;
constexpr Index kMostDenseStretches = 32;

// Leaves the total of `count` packed rows in the first.
template <class T>
void add_in_pairs(T* rows, Index count, Index size) {
    for (Index gap = 1; gap < count; gap *= 2) {
        for (Index row = 0; row + gap < count; row += 2 * gap) {
            T* sums = rows + row * size;
            std::transform(sums, sums + size, sums + gap * size, sums, std::plus<>());
        }
    }
}

// Writes the k results of each stretch in turn, in packed rows.
template <class T>
void multiply_stretches(const Source& in, Index k, Index first_column, const Stretching& plan,
                        Multiply multiply, T* sums) {
    const Index stretches = ceil_div(in.cols, plan.length);
    const Index height = smaller(in.rows, plan.rows);
    const Index per_input = (height + 2) * (32 + k) * kSizeOf<T> / 32 + k * plan.entries.cost;
    const Workload work{ceil_div(in.rows, height) * stretches,
                        smaller(plan.length, kSlowItemCost) * per_input, kMiB};
    parallel_for(work, [&](Index begin, Index end) {
        for (Index task = begin; task < end; ++task) {
            const Index stretch = task % stretches;
            const Index block = task / stretches;
            const Source part =
                in.panel(block, height).transposed().panel(stretch, plan.length).transposed();
            const Rows<T> results{sums + (stretch * in.rows + block * height) * k, k};
            multiply(part, matrix_of(results, part.rows, k),
                     {false, first_column + stretch * plan.length});
        }
    });
}

}  // namespace

void sum_stretches(const Source& in, const Target& out, const Product& product,
                   const Stretching& plan, Multiply multiply) {
    const Index k = out.cols;
    const Index stretches = ceil_div(in.cols, plan.length);
    // Entries that are made again for each block of vectors call for taller blocks.
    const Index room = (plan.entries.are_made ? 16 : 4) * kMiB;
    const Index height = floor_power_of_two(room / (stretches * k * size_of(out.dtype)));
    with_precision(out.dtype, [&](auto real) {
        using T = decltype(real);
        for_each_step(in.rows, height, [&](Index begin, Index end) {
            const Index size = (end - begin) * k;
            const Scratch<T> sums(stretches * size);
            multiply_stretches(in.row_range(begin, end), k, product.first_column, plan, multiply,
                               sums.data());
            add_in_pairs(sums.data(), stretches, size);
            const Source results = matrix_of<T>({sums.data(), k}, end - begin, k);
            product.inspect(results);
            copy(results, out.row_range(begin, end));
        });
    });
}

void multiply_dense(const Source& in, const Target& out, const Product& product,
                    EntrySupply entries, Multiply multiply) {
    if (product.adjoint || out.cols > kMostDenseOutputs || in.cols < 2 * kShortestDense)
        return multiply(in, out, product);
    const Index count = smaller(floor_power_of_two(in.cols / kShortestDense), kMostDenseStretches);
    const Index length =
        round_up(ceil_div(in.cols, count), kernels::kLoneRuns * kernels::kPanelDepth);
    const Index rows = entries.are_made || in.is_column_major() ? 1024 : 192;
    sum_stretches(in, out, product, {length, rows, entries}, multiply);
}

}  // namespace jlfast

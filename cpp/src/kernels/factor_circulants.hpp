// A small factor of four symmetric circulants, by the steps of circulant_steps.hpp. Only kernel
// sources include this.
#pragma once

#include "kernels/circulant_steps.hpp"
#include "kernels/factor_strip.hpp"

namespace jlfast::kernels {
namespace {

// One part of the four blocks of inputs, in the order and with the signs of one block row.
template <class T>
struct BlockRow {
    const Vec<T>* blocks[4];
};

constexpr int kMostTotals = kRegisters == 32 ? CirculantSteps::kMostOutputs : 11;
constexpr int kFetchedVectors = 4 * kCacheLine / kVectorBytes;

template <class T>
struct Registers {
    BlockRow<T> row;
    Lookahead ahead;
    Vec<T> inputs[4];
    Vec<T> term;
    Vec<T> totals[kMostTotals];
};

template <class T, Action action, int a, int b>
JLFAST_STEP void take_step(Registers<T>& r) {
    if constexpr (action == Action::Load) {
        JLFAST_UNROLL
        for (int k = 0; k < 4; ++k) r.inputs[k] = in_order(r.row.blocks[k][a]);
    } else if constexpr (action == Action::Take) {
        r.term = r.inputs[a];
    } else if constexpr (action == Action::Join) {
        r.term = r.inputs[a] + r.inputs[b];
    } else if constexpr (action == Action::Contrast) {
        r.term = fused_difference<T>(r.inputs[a], r.inputs[b]);
    } else if constexpr (action == Action::Fetch) {
        prefetch<kFetchedVectors, 1>(r.ahead);
    } else {
        add_signed<T, action == Action::Subtract>(r.totals[a], r.term);
    }
}

// Outputs come in runs that fit the registers.
template <int which, bool is_odd, int run>
struct CirculantRun {
    static constexpr int kOutputs = kSequences[which].length / 2 + 1;
    static constexpr int kRuns = ceil_div(kOutputs, kMostTotals);
    static constexpr int kTop = run * kOutputs / kRuns;
    static constexpr int kEnd = (run + 1) * kOutputs / kRuns;
    static constexpr CirculantSteps kSteps{kSequences[which], is_odd, kTop, kEnd,
                                           kFetchedVectors * kRuns};
};

template <class T, class Run, int... i>
[[gnu::noinline]] void take_steps(const BlockRow<T>& row, Vec<T>* y, Lookahead& ahead,
                                  std::integer_sequence<int, i...> /*steps*/) {
    constexpr const Step* steps = Run::kSteps.steps;
    Registers<T> r{row, ahead, {}, {}, {}};
    // Clang takes no fold of this length.
    [[maybe_unused]] const bool taken[] = {
        (take_step<T, steps[i].action, steps[i].a, steps[i].b>(r), true)...};
    JLFAST_UNROLL
    for (int j = Run::kTop; j < Run::kEnd; ++j) y[j] = r.totals[j - Run::kTop];
    ahead.next = r.ahead.next;
}

// The matrix of kSequences[which]. Positions count from the middle of a block, so that reversing
// the block just negates its odd part.
// It takes two narrow vectors of each row: a line may leave the L1 cache before the next strip.
template <class T, int which, int columns = smaller(2, kCacheLine / kVectorBytes)>
class Circulants {
public:
    static constexpr int kColumns = columns;
    static constexpr int kOrder = 4 * kSequences[which].length;
    using Narrower = Circulants<T, which, 1>;

    template <class Lanes>
    JLFAST_INLINE static void multiply(const Strip<T>& strip, Lanes lanes, Lookahead& ahead) {
        const auto [factor, in, out, scale, is_far] = strip;
        Part even[columns];
        Part odd[columns];
        for (Index block = 0; block < 4; ++block) {
            if (is_far) fetch(in, block);
            const T* middle = in.data + (block * n + kHalf) * in.stride;
            for (int c = 0; c < columns; ++c)
                even[c].set(block, 0, lanes.load(middle + c * kLanes<T>));
            for (Index j = 1; j <= kHalf; ++j) {
                JLFAST_UNROLL
                for (int c = 0; c < columns; ++c) {
                    const Vec<T> plus = lanes.load(middle + j * in.stride + c * kLanes<T>);
                    const Vec<T> minus = lanes.load(middle - j * in.stride + c * kLanes<T>);
                    even[c].set(block, j, plus + minus);
                    odd[c].set(block, j, plus - minus);
                }
            }
        }
        for (Index block = 0; block < 4; ++block) {
            Vec<T> of_even[columns][kHalf + 1];
            Vec<T> of_odd[columns][kHalf + 1];
            for (int c = 0; c < columns; ++c)
                multiply_part<false>(even[c], block, factor.transposed, of_even[c], ahead);
            if (strip.fetches_output()) fetch(out, block);
            for (int c = 0; c < columns; ++c)
                multiply_part<true>(odd[c], block, !factor.transposed, of_odd[c], ahead);
            T* middle = out.data + (block * n + kHalf) * out.stride;
            for (int c = 0; c < columns; ++c)
                lanes.store(middle + c * kLanes<T>, of_even[c][0] * scale);
            for (Index i = 1; i <= kHalf; ++i) {
                JLFAST_UNROLL
                for (int c = 0; c < columns; ++c) {
                    lanes.store(middle + i * out.stride + c * kLanes<T>,
                                (of_even[c][i] + of_odd[c][i]) * scale);
                }
                JLFAST_UNROLL
                for (int c = 0; c < columns; ++c) {
                    lanes.store(middle - i * out.stride + c * kLanes<T>,
                                (of_even[c][i] - of_odd[c][i]) * scale);
                }
            }
        }
    }

private:
    static constexpr Index n = kOrder / 4;
    static constexpr Index kHalf = n / 2;

    // With both signs at hand, the four block rows share their code at no cost.
    struct Part {
        Vec<T> values[2][4][kHalf + 1];

        JLFAST_INLINE void set(Index block, Index position, Vec<T> value) {
            values[0][block][position] = value;
            values[1][block][position] = -value;
        }
    };

    template <class U>
    JLFAST_INLINE static void fetch(Rows<U> rows, Index block) {
        for (int c = 0; c < columns; ++c, rows.data += kLanes<T>) fetch_block<kOrder>(rows, block);
    }

    // With `negates`, the blocks off the diagonal have the other sign.
    template <bool is_odd>
    JLFAST_INLINE static void multiply_part(const Part& part, Index block, bool negates, Vec<T>* y,
                                            Lookahead& ahead) {
        BlockRow<T> row;
        JLFAST_UNROLL
        for (Index k = 0; k < 4; ++k) {
            const bool is_negative = (kBlockSigns[block][block ^ k] < 0) != negates;
            row.blocks[k] = part.values[k > 0 && is_negative ? 1 : 0][block ^ k];
        }
        for_each_constant<CirculantRun<which, is_odd, 0>::kRuns>([&](auto run) {
            using Run = CirculantRun<which, is_odd, decltype(run)::value>;
            take_steps<T, Run>(row, y, ahead, std::make_integer_sequence<int, Run::kSteps.count>{});
        });
    }
};

}  // namespace
}  // namespace jlfast::kernels

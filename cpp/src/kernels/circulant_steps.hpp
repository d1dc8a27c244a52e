// Turns a block row of four symmetric circulants into straight code, at compile time.
//
// A symmetric circulant takes the even parts x[j] + x[-j] to even ones, and the odd parts to odd
// ones. Each entry falls to just one of the two, so they have half the taps between them. By
// Williamson's theorem, the four blocks' taps mostly come in pairs, and the sum of such a pair of
// inputs serves several outputs.
#pragma once

#include "kernels/circulant_sequences.hpp"

namespace jlfast::kernels {
namespace {

enum class Action : std::uint8_t {
    Load,      // The four blocks' inputs at position `a`.
    Take,      // The term is input `a`,
    Join,      // or its sum with input `b`,
    Contrast,  // or their difference.
    Add,       // The term goes to total `a`.
    Subtract,
    Fetch,
};

struct Step {
    Action action;
    int a;
    int b;
};

// For the outputs from `top` up to `end` of one part. The odd part has no position or output 0.
class CirculantSteps {
public:
    static constexpr int kMostOutputs = 22;

    Step steps[40 * kMostOutputs] = {};
    int count = 0;

    constexpr CirculantSteps(const ComplementarySequences& sequences, bool is_odd, int top, int end,
                             int fetch_period) {
        const int n = sequences.length;
        for (int j = is_odd ? 1 : 0; j <= n / 2; ++j) {
            if ((n / 2 - j) % fetch_period == 0) steps[count++] = {Action::Fetch, 0, 0};
            steps[count++] = {Action::Load, j, 0};
            int taps[kMostOutputs][4] = {};
            for (int i = top; i < end; ++i) {
                for (int k = 0; k < 4; ++k) {
                    taps[i - top][k] = (sequences.term(k, j - i + n) +
                                        (is_odd ? -1 : 1) * sequences.term(k, j + i)) /
                                       2;
                }
            }
            for (int a = 0; a < 4; ++a) {
                for (int b = a + 1; b < 4; ++b) {
                    use({Action::Join, a, b}, taps);
                    use({Action::Contrast, a, b}, taps);
                }
            }
            for (int a = 0; a < 4; ++a) use({Action::Take, a, a}, taps);
        }
    }

private:
    // Gives a term to every output that has its taps, and strikes those out.
    constexpr void use(Step term, int (&taps)[kMostOutputs][4]) {
        const int start = count;
        for (int i = 0; i < kMostOutputs; ++i) {
            int& first = taps[i][term.a];
            int& second = taps[i][term.b];
            if (first * second != (term.action == Action::Contrast ? -1 : 1)) continue;
            if (count == start) steps[count++] = term;
            steps[count++] = {first > 0 ? Action::Add : Action::Subtract, i, 0};
            first = second = 0;
        }
    }
};

}  // namespace
}  // namespace jlfast::kernels

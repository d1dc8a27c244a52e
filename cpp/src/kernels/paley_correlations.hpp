// The correlations of paley_taps.hpp as straight code, in which an input in a register serves
// many outputs. Only kernel sources include this.
#pragma once

#include "kernels/factor_strip.hpp"
#include "kernels/paley_taps.hpp"

namespace jlfast::kernels {
namespace {

constexpr int kMaxRun = kRegisters == 32 ? 24 : 12;

// A function gives `run` outputs, and the later runs from shifted inputs. So its `x` goes on into
// the next period. In the first construction, outputs begin at `start`, and each run extends `x`
// for the next. In the second they begin at `y`, and the arrays hold two correlations in alternate
// vectors.
template <class T>
struct PaleyCode {
    using Correlate = void (*)(Vec<T>* x, Vec<T> start, Vec<T>* y, Lookahead& ahead);

    const PaleyTaps* taps;
    Index period;
    Index run;
    Correlate even;
    Correlate odd;
};

constexpr int paley_run(int q) { return ceil_div(q / 2, ceil_div(q / 2, kMaxRun)); }

// Pairs must spare more additions than they take: each run makes one for each input.
template <int q, bool is_odd>
constexpr Correlation kShortened =
    (is_odd ? kPaleyTaps<q>.odd : kPaleyTaps<q>.even).shortened(ceil_div(q / 2, paley_run(q)));

template <class T, int q, bool is_odd>
class PaleyCorrelation {
public:
    static void correlate(Vec<T>* x, Vec<T> start, Vec<T>* y, Lookahead& ahead) {
        add_inputs(x, start, y, ahead, std::make_integer_sequence<int, kPeriod>{});
    }

private:
    static constexpr const Correlation& kTaps = kShortened<q, is_odd>;
    static constexpr int kPeriod = q / 2;
    static constexpr int kRun = paley_run(q);
    static constexpr Index kSpan = q % 4 == 1 ? 2 : 1;
    static constexpr int kFetched = 2 * kCacheLine / kVectorBytes;
    static constexpr int kFetches = ceil_div(kRun, kFetched);

    template <int... j>
    [[gnu::noinline]] static void add_inputs(Vec<T>* x, Vec<T> start, Vec<T>* y,
                                             Lookahead& lookahead,
                                             std::integer_sequence<int, j...> /*positions*/) {
        Lookahead ahead = lookahead;
        Vec<T> totals[kRun];
        JLFAST_UNROLL
        for (Index i = 0; i < kRun; ++i) totals[i] = kSpan == 1 ? start : y[i * kSpan];
        (add_input<j>(x, totals, ahead), ...);
        JLFAST_UNROLL
        for (Index i = 0; i < kRun; ++i) y[i * kSpan] = totals[i];
        lookahead.next = ahead.next;
    }

    static constexpr Uses uses(int j, int kind) {
        return {kRun, [=](int i) {
                    const int tap = kTaps.tap(j - i);
                    return tap == kind || tap == -kind ? tap : 0;
                }};
    }

    template <int j>
    JLFAST_STEP static void add_input(Vec<T>*& x, Vec<T>* totals, Lookahead& ahead) {
        if constexpr (j * kFetches % kPeriod < kFetches) prefetch<kFetched, 1>(ahead);
        // Hidden, the address keeps the compiler from saving inputs on the stack for their pairs.
        advance(x, 0);
        const Vec<T> input = in_order(x[j * kSpan]);
        if constexpr (kSpan == 1 && j < kRun && kRun < kPeriod) x[kPeriod + j] = input;
        constexpr Uses alone = uses(j, 1);
        add_to<T, alone.rows, alone.negative>(totals, input, SetBits<alone.rows>{});
        constexpr Uses paired = uses(j, Correlation::kOfPair);
        constexpr int other = j + kTaps.pair_distance;
        constexpr int sign = kTaps.pair_sign * (other < kPeriod ? 1 : kTaps.wrap_sign);
        const Vec<T> partner = x[other % kPeriod * kSpan];
        add_to<T, paired.rows, paired.negative>(
            totals, sign > 0 ? input + partner : input - partner, SetBits<paired.rows>{});
    }
};

template <class T, int q>
constexpr PaleyCode<T> paley_code() {
    constexpr auto even = PaleyCorrelation<T, q, false>::correlate;
    if constexpr (q % 4 == 3) {
        // The odd taps are the even ones, reversed and negated.
        return {&kPaleyTaps<q>, q / 2, paley_run(q), even, even};
    } else {
        static_assert(q / 2 % paley_run(q) == 0);
        return {&kPaleyTaps<q>, q / 2, paley_run(q), even, PaleyCorrelation<T, q, true>::correlate};
    }
}

}  // namespace
}  // namespace jlfast::kernels

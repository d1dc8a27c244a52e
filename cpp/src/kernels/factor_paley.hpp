// Paley's matrices over the integers modulo a prime q. Only kernel sources include this.
//
// Both constructions rest on a circulant with a border. Its first few rows are compiled in, and
// the same code gives the others from shifted inputs. That takes 32 registers to beat the tables.
#pragma once

#include "kernels/factor_matrices.hpp"
#include "kernels/factor_strip.hpp"

namespace jlfast::kernels {
namespace {

// What one row does with a group of four inputs. Entries with a zero among them have no pattern.
struct RowStep {
    int row;
    int entries[4];
    SignQuad quad;
};

// The first rows of the circulant, then a column of ones for the border, then zeros. Each group's
// steps are sorted by pattern, so that one sum at a time needs a register.
template <int q, int rows>
struct CirculantRows {
    RowStep steps[q / 4 + 1][rows] = {};

    constexpr CirculantRows() {
        int terms[q] = {q % 4 == 3 ? 1 : 0};
        for (int shift = 1; shift < q; ++shift) terms[shift] = quadratic_character(q, q - shift);
        const auto entry = [&](int i, int j) {
            return j < q ? terms[(j - i + q) % q] : j == q ? 1 : 0;
        };
        for (int j = 0; j <= q; j += 4) {
            RowStep* sorted = steps[j / 4];
            for (int i = 0; i < rows; ++i) {
                RowStep step{i, {}, quad_at(entry, i, j)};
                for (int col = 0; col < 4; ++col) {
                    step.entries[col] = entry(i, j + col);
                    if (step.entries[col] == 0) step.quad.pattern = -1;
                }
                int at = i;
                for (; at > 0 && sorted[at - 1].quad.pattern > step.quad.pattern; --at)
                    sorted[at] = sorted[at - 1];
                sorted[at] = step;
            }
        }
    }
};
template <int q, int rows>
constexpr CirculantRows<q, rows> kCirculantRows{};

template <class T, int sign>
JLFAST_INLINE void add_signed(Vec<T>& total, Vec<T> term) {
    if constexpr (sign > 0) total = in_order(total + term);
    if constexpr (sign < 0) total = in_order(fused_difference<T>(total, term));
}

// The second construction takes the circulant twice: see FactorForm::Paired.
template <class T, int q>
class Paley {
public:
    static constexpr int kColumns = 1;
    static constexpr int kSpan = q % 4 == 1 ? 2 : 1;
    static constexpr int kOrder = kSpan * (q + 1);

    template <class Lanes>
    JLFAST_INLINE static void multiply(const Strip<T>& strip, Lanes lanes, Lookahead& ahead) {
        const auto [factor, in, out, scale, is_far] = strip;
        // The transpose of a circulant is the same one with its rows and columns reversed.
        const bool reversed = kSpan == 1 && factor.transposed;
        const Index first = reversed ? q : kSpan;
        const Index step = reversed ? -1 : kSpan;
        Vec<T> border[kSpan];
        load_inputs(in, 0, lanes, border);
        Vec<T> x[q + 3][kSpan];
        Vec<T> sums[4][kSpan] = {};
        for (Index j = 0; j < q; j += 4) {
            JLFAST_UNROLL
            for (int i = 0; i < 4; ++i) {
                if (i >= q % 4 && j + i >= q) break;
                const Index row = first + (j + i) * step;
                if (is_far && i * kSpan % 4 == 0)
                    fetch_one_of_four<const T>(
                        {in.data + row * in.stride, step / kSpan * in.stride});
                load_inputs(in, row, lanes, x[j + i]);
                JLFAST_UNROLL
                for (int half = 0; half < kSpan; ++half) sums[i][half] += x[j + i][half];
            }
        }
        // Four inputs in a row may wrap round.
        __builtin_memcpy(x + q, x, 3 * sizeof x[0]);
        for (int half = 0; half < kSpan; ++half) {
            // What the diagonal adds to the product by the circulant.
            const auto partner = [=](const Vec<T>* pair) {
                return half == 0 ? pair[kSpan - 1] : -pair[0];
            };
            const Vec<T> sum = (sums[0][half] + sums[1][half]) + (sums[2][half] + sums[3][half]);
            lanes.store(out.data + half * out.stride,
                        (reversed ? border[0] - sum : partner(border) + sum) * scale);
            for (Index top = 0; top < q; top += kRows) {
                Vec<T> y[kRows];
                correlate(x[0] + half, top, kSpan == 1 && !reversed ? -border[half] : border[half],
                          y, ahead);
                for (Index i = top; i < smaller(top + kRows, q); ++i) {
                    T* to = out.data + (first + i * step + half) * out.stride;
                    if (i % 4 == 0 && strip.fetches_output())
                        fetch_one_of_four<T>({to, step * out.stride});
                    lanes.store(to, (kSpan == 1 ? y[i - top] : y[i - top] + partner(x[i])) * scale);
                }
            }
        }
    }

private:
    static constexpr int kRows = ceil_div(q, ceil_div(q, 25));
    static constexpr int kGroups = q / 4 + 1;
    // The groups between two fetches of four lines.
    static constexpr int kFetchPeriod =
        larger(1, 4 * kCacheLine / kVectorBytes * kGroups / (kRows + 2));

    template <class Lanes>
    JLFAST_INLINE static void load_inputs(Rows<const T> in, Index row, Lanes lanes,
                                          Vec<T>* inputs) {
        const Vec<T> upper = lanes.load(in.data + row * in.stride);
        if constexpr (kSpan == 1) {
            inputs[0] = upper;
        } else {
            const Vec<T> lower = lanes.load(in.data + (row + 1) * in.stride);
            inputs[0] = upper + lower;
            inputs[1] = upper - lower;
        }
    }

    // The circulant's outputs from `top` on, for inputs kSpan apart.
    [[gnu::noinline]] static void correlate(const Vec<T>* x, Index top, Vec<T> border, Vec<T>* y,
                                            Lookahead& lookahead) {
        Lookahead ahead = lookahead;
        Vec<T> totals[kRows] = {};
        const Vec<T>* from = x + top * kSpan;
        for_each_constant<kGroups>([&](auto constant) JLFAST_STEP {
            constexpr int group = decltype(constant)::value;
            if constexpr (group % kFetchPeriod == 0)
                prefetch<4 * kCacheLine / kVectorBytes, 1>(ahead);
            Vec<T> four[4];
            JLFAST_UNROLL
            for (int j = 0; j < 4; ++j) four[j] = 4 * group + j < q ? from[j * kSpan] : border;
            advance(from, (from < x + (q - 4) * kSpan ? 4 : 4 - q) * kSpan);
            // The compiler makes each sum, and each of their halves, only once.
            for_each_constant<kRows>([&](auto number) JLFAST_STEP {
                constexpr RowStep step =
                    kCirculantRows<q, kRows>.steps[group][decltype(number)::value];
                if constexpr (step.quad.pattern >= 0) {
                    add_signed<T, (step.quad.sign > 0 ? 1 : -1)>(
                        totals[step.row], signed_sum<step.quad.pattern>(four));
                } else {
                    add_signed<T, step.entries[0]>(totals[step.row], four[0]);
                    add_signed<T, step.entries[1]>(totals[step.row], four[1]);
                    add_signed<T, step.entries[2]>(totals[step.row], four[2]);
                    add_signed<T, step.entries[3]>(totals[step.row], four[3]);
                }
            });
        });
        JLFAST_UNROLL
        for (int i = 0; i < kRows; ++i) y[i] = totals[i];
        lookahead.next = ahead.next;
    }
};

}  // namespace
}  // namespace jlfast::kernels

// The small factor whose circulants are not symmetric. Only kernel sources include this.
//
// Three inputs that lie a third of a block apart make a triple. An output takes one of each
// triple's four signed sums: the plain one, or that with one member negated. An output a third of a
// block further on takes the same plain sums, and negates the next member instead. So the code for
// one third of a circulant serves for all three.
#pragma once

#include "kernels/circulant_sequences.hpp"
#include "kernels/factor_strip.hpp"

namespace jlfast::kernels {
namespace {

constexpr const ComplementarySequences& kUnsymmetric = kSequences[kSymmetricSequences];
constexpr int kTriples = kUnsymmetric.length / 3;
static_assert(3 * kTriples == kUnsymmetric.length);

// Sum m of a triple negates member m, and the last negates none.
constexpr int kPlainSum = 3;
template <class T>
using TripleSums = Vec<T>[4];

// The circulant of one sequence a: y[i] is the sum of a[t] x[i + t].
template <class T, int sequence>
class TripleCorrelation {
public:
    [[gnu::noinline]] static void correlate(const TripleSums<T>* x, bool reverses_x, Vec<T>* y,
                                            bool reverses_y, Lookahead& lookahead) {
        Lookahead ahead = lookahead;
        const Index x_step = reverses_x ? -1 : 1;
        const Index y_step = reverses_y ? -1 : 1;
        if (reverses_x) x += kTriples - 1;
        if (reverses_y) y += 3 * kTriples - 1;
        Vec<T> shared[kTriples] = {};
        add_plain_sums(x, x_step, shared, AllTriples{});
#pragma GCC unroll 1
        for (Index third = 0; third < 3; ++third) {
            prefetch<4, 1>(ahead);
            Index members[3];
            Vec<T> totals[kTriples];
            JLFAST_UNROLL
            for (Index m = 0; m < 3; ++m) {
                const Index member = third + m < 3 ? third + m : third + m - 3;
                members[m] = reverses_x ? 2 - member : member;
            }
            JLFAST_UNROLL
            for (int i = 0; i < kTriples; ++i) totals[i] = shared[i];
            add_other_sums(x, x_step, members, totals, AllTriples{});
            JLFAST_UNROLL
            for (const Vec<T>& total : totals) {
                *y = total;
                advance(y, y_step);
            }
        }
        lookahead.next = ahead.next;
    }

private:
    using AllTriples = std::make_integer_sequence<int, kTriples>;

    // Which outputs of the first third take this sum.
    static constexpr Uses uses(int triple, int sum) {
        return {kTriples, [=](int i) {
                    const auto tap = [=](int member) {
                        return kUnsymmetric.term(sequence, triple + (member + 3) * kTriples - i);
                    };
                    const int total = tap(0) + tap(1) + tap(2);
                    if (total % 3 == 0) return sum == kPlainSum ? total / 3 : 0;
                    return sum != kPlainSum && tap(sum) != total ? total : 0;
                }};
    }

    template <int triple, int sum>
    JLFAST_STEP static void add_sum(const Vec<T>& value, Vec<T>* totals) {
        constexpr Uses takers = uses(triple, sum);
        if constexpr (takers.rows != 0)
            add_to<T, takers.rows, takers.negative>(totals, in_order(value),
                                                    SetBits<takers.rows>{});
    }

    template <int... triple>
    JLFAST_INLINE static void add_plain_sums(const TripleSums<T>* x, Index step, Vec<T>* totals,
                                             std::integer_sequence<int, triple...> /*triples*/) {
        ((add_sum<triple, kPlainSum>((*x)[kPlainSum], totals), advance(x, step)), ...);
    }

    template <int... triple>
    JLFAST_INLINE static void add_other_sums(const TripleSums<T>* x, Index step,
                                             const Index* members, Vec<T>* totals,
                                             std::integer_sequence<int, triple...> /*triples*/) {
        ((add_sum<triple, 0>((*x)[members[0]], totals),
          add_sum<triple, 1>((*x)[members[1]], totals),
          add_sum<triple, 2>((*x)[members[2]], totals), advance(x, step)),
         ...);
    }
};

template <class T>
class Triples {
public:
    static constexpr int kColumns = 1;
    static constexpr int kOrder = 4 * kUnsymmetric.length;

    template <class Lanes>
    JLFAST_INLINE static void multiply(const Strip<T>& strip, Lanes lanes, Lookahead& ahead) {
        const auto [factor, in, out, scale, is_far] = strip;
        const bool transposed = factor.transposed;
        TripleSums<T> sums[4][kTriples];
        for (Index block = 0; block < 4; ++block) {
            if (is_far) fetch_block<kOrder>(in, block);
            for (Index triple = 0; triple < kTriples; ++triple) {
                const T* first = in.data + (block * n + triple) * in.stride;
                const Vec<T> a = lanes.load(first);
                const Vec<T> b = lanes.load(first + kTriples * in.stride);
                const Vec<T> c = lanes.load(first + kTriples * in.stride * 2);
                TripleSums<T>& four = sums[block][triple];
                four[0] = c - (a - b);
                four[1] = c + (a - b);
                four[2] = (a + b) - c;
                four[kPlainSum] = (a + b) + c;
            }
        }
        for (Index row = 0; row < 4; ++row) {
            Vec<T> parts[4][n];
            Vec<T> signs[4];
            // See the array above kBlockSigns. Its blocks off the diagonal are symmetric.
            for_each_constant<4>([&](auto constant) __attribute__((always_inline)) {
                constexpr int sequence = decltype(constant)::value;
                const Index col = row ^ sequence;
                const bool on_border = row == 0 || col == 0;
                TripleCorrelation<T, sequence>::correlate(
                    sums[col], sequence == 0 ? transposed : on_border, parts[sequence],
                    sequence == 0 ? transposed : !on_border, ahead);
                signs[sequence] =
                    splat<T>(transposed ? kBlockSigns[col][row] : kBlockSigns[row][col]);
            });
            if (strip.fetches_output()) fetch_block<kOrder>(out, row);
            T* to = out.data + row * n * out.stride;
#pragma GCC unroll 3
            for (Index i = 0; i < n; ++i, to += out.stride) {
                Vec<T> total = parts[0][i];
                JLFAST_UNROLL
                for (int k = 1; k < 4; ++k) total = mul_add(parts[k][i], signs[k], total);
                lanes.store(to, total * scale);
            }
        }
    }

private:
    static constexpr Index n = kOrder / 4;
};

}  // namespace
}  // namespace jlfast::kernels

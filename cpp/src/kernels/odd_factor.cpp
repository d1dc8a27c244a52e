// The eight signed sums of each four rows are made once. An output then takes m / 4 additions.
#include "kernels/odd_factor.hpp"

#include "kernels/stages.hpp"

namespace jlfast::kernels {
namespace {

// Wide strips share each entry's pattern and sign among more additions.
constexpr int kStripVectors = 4;

template <class T, int vectors, class Lanes>
JLFAST_INLINE void make_sums(const T* data, Index stride, Lanes lanes, Vec<T> (*sums)[vectors]) {
    JLFAST_UNROLL
    for (int v = 0; v < vectors; ++v) {
        const T* from = data + v * kLanes<T>;
        const Vec<T> a = lanes.load(from);
        const Vec<T> b = lanes.load(from + stride);
        const Vec<T> c = lanes.load(from + 2 * stride);
        const Vec<T> d = lanes.load(from + 3 * stride);
        JLFAST_UNROLL
        for (int second = 0; second < 2; ++second) {
            const Vec<T> front = second == 0 ? a + b : a - b;
            sums[second][v] = front + (c + d);
            sums[second + 2][v] = front - (c - d);
            sums[second + 4][v] = front + (c - d);
            sums[second + 6][v] = front - (c + d);
        }
    }
}

// The processor foresees too few streams, so each far row is fetched this far ahead.
constexpr Index kFarFetchBytes = 512;

template <int vectors, class T>
JLFAST_INLINE void fetch_far_rows(Rows<T> rows, Index first, int count) {
    for (Index row = first; row < first + count; ++row) {
        prefetch_lines<ceil_div(vectors * kVectorBytes, kCacheLine)>(
            reinterpret_cast<const char*>(rows.data + row * rows.stride) + kFarFetchBytes);
    }
}

template <class T>
struct Operands {
    SmallFactor factor;
    Rows<const T> in;
    Rows<T> out;
    T scale;
    bool is_far;
};

template <class T, int vectors, class Lanes>
JLFAST_INLINE void multiply_strip(const Operands<T>& operands, Lanes lanes, Lookahead& ahead) {
    const auto [factor, in, out, scale, is_far] = operands;
    const auto [m, quads] = factor;
    constexpr int rows = smaller(4, kRegisters / 2 / vectors);
    // The sums of this many groups of four rows leave room in the L1 cache.
    constexpr Index most_groups =
        smaller(18 * kKiB / (8 * vectors * kVectorBytes), kMaxFactorOrder / 4);
    const Index groups = m / 4;
    // Fetching is spread over all the loops, or else it would stall one of them.
    const auto fetch = [&]() __attribute__((always_inline)) {
        prefetch<vectors, 1>(ahead);
        if (groups <= 2 * most_groups) prefetch<vectors, 1>(ahead);
    };
    Vec<T> sums[most_groups][8][vectors];
    Vec<T> waiting[kMaxFactorOrder][vectors];
    for (Index first = 0; first < groups; first += most_groups) {
        const Index count = smaller(most_groups, groups - first);
        for (Index group = 0; group < count; ++group) {
            fetch();
            const Index row = 4 * (first + group);
            if (is_far) fetch_far_rows<vectors>(in, row, 4);
            make_sums<T, vectors>(in.data + row * in.stride, in.stride, lanes, sums[group]);
        }
        for (Index row = 0; row < m; row += rows) {
            Vec<T> totals[rows * vectors];
            JLFAST_UNROLL
            for (int i = 0; i < rows * vectors; ++i) {
                totals[i] = first > 0 ? waiting[row + i / vectors][i % vectors] : Vec<T>{};
            }
            for (Index group = 0; group < count; ++group) {
                JLFAST_UNROLL
                for (int r = 0; r < rows; ++r) {
                    const SignQuad& quad = quads[(row + r) * groups + first + group];
                    const Vec<T>* terms = sums[group][0];
                    advance(terms, Index{quad.pattern} * vectors);
                    JLFAST_UNROLL
                    for (int v = 0; v < vectors; ++v) {
                        totals[r * vectors + v] =
                            mul_add(terms[v], splat<T>(quad.sign), totals[r * vectors + v]);
                    }
                }
            }
            if (row % 4 == 0) fetch();
            if (first + count < groups) {
                JLFAST_UNROLL
                for (int i = 0; i < rows * vectors; ++i) {
                    waiting[row + i / vectors][i % vectors] = totals[i];
                }
                continue;
            }
            if (is_far && in.data != out.data) fetch_far_rows<vectors>(out, row, rows);
            JLFAST_UNROLL
            for (int i = 0; i < rows * vectors; ++i) {
                lanes.store(out.data + (row + i / vectors) * out.stride + i % vectors * kLanes<T>,
                            totals[i] * scale);
            }
        }
    }
}

// Covers the width with strips of `vectors`, and the rest with narrower ones.
template <class T, int vectors>
JLFAST_INLINE void multiply_strips(Operands<T> operands, Index width, Lookahead& ahead) {
    for (; width >= vectors * kLanes<T>; width -= vectors * kLanes<T>) {
        multiply_strip<T, vectors>(operands, AllLanes<T>{}, ahead);
        operands.in.data += vectors * kLanes<T>;
        operands.out.data += vectors * kLanes<T>;
    }
    if (width == 0) return;
    if constexpr (vectors > 1) {
        multiply_strips<T, vectors / 2>(operands, width, ahead);
    } else {
        multiply_strip<T, 1>(operands, FirstLanes<T>{width}, ahead);
    }
}

template <class T>
constexpr Index kStrip = kStripVectors * kLanes<T>;

template <class T>
[[gnu::noinline]] void multiply_wide(Operands<T> operands, Index width, Index count,
                                     Lookahead& lookahead) {
    Lookahead ahead = lookahead;
    for (; count > 0; --count) {
        multiply_strips<T, kStripVectors>(operands, width, ahead);
        operands.in.data += operands.factor.order * operands.in.stride;
        operands.out.data += operands.factor.order * operands.out.stride;
    }
    lookahead.next = ahead.next;
}

// Packed matrices whose rows fill at most half a vector are laid side by side, a strip at a time.
template <class T, Index width>
void multiply_narrow(SmallFactor factor, T* data, Index count, T scale, Lookahead& ahead) {
    const Index m = factor.order;
    // The padding spreads the rows over all the cache's sets.
    constexpr Index stride = kStrip<T> + kLanes<T>;
    alignas(kCacheLine) T joined[kMaxFactorOrder * stride];
    for (Index first = 0; first < count; first += kStrip<T> / width) {
        const Index matrices = smaller(kStrip<T> / width, count - first);
        const auto for_each_row = [&](auto f) __attribute__((always_inline)) {
            T* own = data + first * m * width;
            for (Index i = 0; i < matrices; ++i) {
                prefetch<1, 1>(ahead);
                T* row = joined + i * width;
                for (const T* end = own + m * width; own < end;
                     own += 4 * width, row += 4 * stride) {
                    JLFAST_UNROLL
                    for (int r = 0; r < 4; ++r) f(own + r * width, row + r * stride);
                }
            }
        };
        for_each_row([](T* own, T* row) { __builtin_memcpy(row, own, width * sizeof(T)); });
        multiply_wide<T>({factor, {joined, stride}, {joined, stride}, scale, false},
                         matrices * width, 1, ahead);
        for_each_row([](T* own, T* row) { __builtin_memcpy(own, row, width * sizeof(T)); });
    }
}

template <class T>
void multiply(SmallFactor factor, Rows<T> rows, Index width, Index count, T scale,
              Lookahead& ahead) {
    if (count > 1 && rows.stride == width && 2 * width <= kLanes<T>) {
        return with_constant<1, kLanes<T> / 2>(width, [&](auto constant) {
            multiply_narrow<T, decltype(constant)::value>(factor, rows.data, count, scale, ahead);
        });
    }
    multiply_wide<T>({factor, {rows.data, rows.stride}, rows, scale, false}, width, count, ahead);
}

template <class T>
void multiply_far(SmallFactor factor, Rows<const T> in, Rows<T> out, Index width, T scale) {
    Lookahead none{};
    multiply_wide<T>({factor, in, out, scale, true}, width, 1, none);
}

}  // namespace

JLFAST_EXPORT_KERNELS(OddFactor<float>, {multiply<float>, multiply_far<float>})
JLFAST_EXPORT_KERNELS(OddFactor<double>, {multiply<double>, multiply_far<double>})

}  // namespace jlfast::kernels

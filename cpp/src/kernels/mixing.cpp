#include "kernels/mixing.hpp"

#include "kernels/stages.hpp"
#include "kernels/transpose.hpp"

namespace jlfast::kernels {
namespace {

constexpr Index kRunsAhead = 24;

template <class T>
void gather_runs(Rows<const T> in, Rows<T> out, Index rows, const std::uint32_t* starts, Index runs,
                 Index length) {
    with_constant<0, 4>(floor_log2(length), [=](auto constant) {
        constexpr Index size = Index{1} << decltype(constant)::value;
        constexpr int bytes = size * sizeof(T);
        // Stores are scarcer than loads, so runs are joined into vectors where that is cheap.
        constexpr bool joined = bytes >= 16 && bytes <= kVectorBytes;
        constexpr Index together = smaller(16 / size, joined ? kVectorBytes / bytes : 4);
        // Only long vectors have the longest runs, and outgrow the cache.
        const bool is_far = size == 16 && in.stride * kSizeOf<T> > kMiB;
        for (Index row = 0; row < rows; ++row) {
            const T* x = in.data + row * in.stride;
            T* y = out.data + row * out.stride;
#pragma GCC unroll 4
            for (Index run = 0; run < runs; run += together) {
                if (is_far && run + kRunsAhead < runs) {
                    __builtin_prefetch(x + starts[run + kRunsAhead], 0, 2);
                    __builtin_prefetch(x + starts[run + kRunsAhead] + size - 1, 0, 2);
                }
                if constexpr (joined) {
                    store(y + run * size,
                          join<T, bytes>([&](int i) { return x + starts[run + i]; }));
                } else {
                    JLFAST_UNROLL
                    for (int i = 0; i < together; ++i) {
                        __builtin_memcpy(y + (run + i) * size, x + starts[run + i], bytes);
                    }
                }
            }
        }
    });
}

template <class T>
void sample(const T* in, const std::uint32_t* positions, Index count, T scale, T* out) {
    // Scalar loads into a short vector beat the gather instruction on most CPUs.
    typedef T Quad __attribute__((vector_size(4 * sizeof(T))));  // NOLINT(modernize-use-using)
    Index i = 0;
#pragma GCC unroll 4
    for (; i < count / 4 * 4; i += 4) {
        const std::uint32_t* at = positions + i;
        const Quad values = Quad{in[at[0]], in[at[1]], in[at[2]], in[at[3]]} * scale;
        __builtin_memcpy(out + i, &values, sizeof values);
    }
    for (; i < count; ++i) out[i] = in[positions[i]] * scale;
}

template <class T>
void place(const T* in, const std::uint32_t* positions, Index count, T scale, T* out) {
#pragma GCC unroll 4
    for (Index i = 0; i < count; ++i) out[positions[i]] = in[i] * scale;
}

template <class T>
void flip(const T* in, const std::uint8_t* signs, Index count, T* out) {
    for (Index i = 0; i < count / kLanes<T>; ++i) {
        store(out + i * kLanes<T>, flip_signs<T>(load(in + i * kLanes<T>), signs, i));
    }
}

// The rows take their stages eight or four at a time, so that few leave the registers.
template <class T>
void turn(Rows<T> rows, Index width, const std::uint8_t* signs, T factor, Lookahead& lookahead) {
    static_assert(kTurnRows == 16);
    Lookahead ahead = lookahead;
    for (Index column = 0; column < width / kLanes<T>; ++column) {
        prefetch<kTurnRows, 4>(ahead);
        Vec<T> values[kTurnRows];
        T* at = rows.data + column * kLanes<T>;
        JLFAST_UNROLL
        for (int i = 0; i < kTurnRows; ++i) {
            values[i] = in_order(load(at));
            advance(at, rows.stride);
            if (i % 8 == 7) across_vectors<T, 8, true>(values + i - 7);
        }
        const std::uint8_t* row_signs = signs;
        JLFAST_UNROLL
        for (int i = 0; i < 8; ++i) {
            const Vec<T> sum = values[i] + values[i + 8];
            const Vec<T> difference = values[i] - values[i + 8];
            values[i] = in_order(sum * flip_signs<T>(splat(factor), row_signs, column));
            values[i + 8] =
                in_order(difference * flip_signs<T>(splat(factor), row_signs + width, column));
            advance(row_signs, width >> 3);
            if (i % 4 < 3) continue;
            across_vectors<T, 4, true>(values + i - 3);
            across_vectors<T, 4, true>(values + i + 5);
        }
        at = rows.data + column * kLanes<T>;
        JLFAST_UNROLL
        for (int i = 0; i < 4; ++i) {
            Vec<T> four[] = {values[i], values[i + 4], values[i + 8], values[i + 12]};
            across_vectors<T, 4, true>(four);
            JLFAST_UNROLL
            for (int j = 0; j < 4; ++j) store(at + 4 * j * rows.stride, four[j]);
            advance(at, rows.stride);
        }
    }
    lookahead.next = ahead.next;
}

template <class T>
struct LaneHadamard {
    alignas(kVectorBytes) T rows[kLanes<T> * kLanes<T>] = {};
    constexpr LaneHadamard() {
        for (int i = 0; i < kLanes<T>; ++i) {
            for (int j = 0; j < kLanes<T>; ++j)
                rows[i * kLanes<T> + j] = 1 - 2 * (__builtin_popcount(i & j) % 2);
        }
    }
};
template <class T>
constexpr LaneHadamard<T> kLaneHadamard{};

// Lane i of the result is the sum of the lanes of vector(first + i), for `count` vectors.
template <class T, int count, class Vector>
JLFAST_INLINE Vec<T> lane_sums(int first, Vector vector) {
    if constexpr (count == 1) {
        return vector(first);
    } else {
        const Vec<T> a = lane_sums<T, count / 2>(first, vector);
        const Vec<T> b = lane_sums<T, count / 2>(first + count / 2, vector);
        return shuffle<AlternateRuns<count / 2, false>>(a, b) +
               shuffle<AlternateRuns<count / 2, true>>(a, b);
    }
}

template <class T>
void finish_and_sample(const T* in, const std::uint32_t* positions, Index count, T scale, T* out) {
    constexpr Index batch = 4 * kLanes<std::uint32_t>;
    for (Index first = 0; first < count; first += batch) {
        // Splitting the positions in vectors leaves two loads for each, and no arithmetic.
        const Index size = smaller(batch, count - first);
        std::uint32_t starts[batch];
        std::uint32_t rows[batch];
        for_each_vector<std::uint32_t>(size, [&](Index at, auto lanes) {
            const auto places = lanes.load(positions + first + at);
            const auto within = places & std::uint32_t{kLanes<T> - 1};
            store(starts + at, places - within);
            store(rows + at, within * std::uint32_t{kLanes<T>});
        });
        for_each_vector<T>(size, [&](Index at, auto lanes) __attribute__((always_inline)) {
            const auto terms = [&](int i) __attribute__((always_inline)) {
                return load(in + starts[at + i]) * load(kLaneHadamard<T>.rows + rows[at + i]);
            };
            lanes.store(out + first + at, lane_sums<T, kLanes<T>>(0, terms) * scale);
        });
    }
}

template <class T>
constexpr Mixing<T> kTable{gather_runs<T>,       sample<T>, place<T>, flip<T>, turn<T>,
                           finish_and_sample<T>, kLanes<T>};

}  // namespace

JLFAST_EXPORT_KERNELS(Mixing<float>, kTable<float>)
JLFAST_EXPORT_KERNELS(Mixing<double>, kTable<double>)

}  // namespace jlfast::kernels

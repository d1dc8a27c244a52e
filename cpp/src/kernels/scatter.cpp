#include "kernels/scatter.hpp"

#include "kernels/vector_philox.hpp"

namespace jlfast::kernels {
namespace {

// Picks the low or the high half of every 64-bit lane.
template <unsigned half>
struct Halves {
    static constexpr unsigned source(unsigned lane, unsigned /*lanes*/) { return 2 * lane + half; }
};

void generate(const CodeRange& range, const Index* columns, Index count, Rows<Code> out) {
    for (Index part = range.first / 4; 4 * part < range.last; ++part) {
        Code starts[5];
        for (Index i = 0; i < 5; ++i) starts[i] = (4 * part + i) * range.k / range.nnz;
        const RandomStream stream{range.stream.seed, range.stream.kind, static_cast<Code>(part)};
        for_each_vector<Code>(count, [&](Index at, auto lanes) {
            const auto words_from = [&](Index start) {
                const FirstLanes<Index> present{larger(0, smaller(kLanes<Index>, count - start))};
                return bit_cast<Words>(present.load(columns + start));
            };
            const Words front = words_from(at);
            const Words back = words_from(at + kLanes<Index>);
            const PhiloxBlock<Words> block = random_blocks(stream, shuffle<Halves<0>>(front, back),
                                                           shuffle<Halves<1>>(front, back));
            JLFAST_UNROLL
            for (int word = 0; word < 4; ++word) {
                const Index t = 4 * part + word;
                if (t < range.first || t >= range.last) continue;
                Words row;
                Words fraction;
                multiply_wide(block.words[word] & ~1U, starts[word + 1] - starts[word], row,
                              fraction);
                lanes.store(out.data + (t - range.first) * out.stride + at,
                            ((row + starts[word]) << 1) | (block.words[word] & 1U));
            }
        });
    }
}

template <class T>
constexpr T kSigns[2] = {1, -1};

// Walks through upcoming memory a few cache lines at a time.
class Fetcher {
public:
    explicit Fetcher(Upcoming upcoming) : rest_(upcoming) {}

    template <int lines>
    JLFAST_INLINE void fetch() {
        if (rest_.rows <= 0) return;
        JLFAST_UNROLL
        for (int i = 0; i < lines; ++i)
            __builtin_prefetch(rest_.data + offset_ + i * kCacheLine, 0, 2);
        offset_ += lines * kCacheLine;
        if (offset_ < rest_.bytes) return;
        // A piece that starts inside a line reaches into one more.
        __builtin_prefetch(rest_.data + rest_.bytes - 1, 0, 2);
        offset_ = 0;
        rest_.data += rest_.stride;
        --rest_.rows;
    }

private:
    Upcoming rest_;
    Index offset_ = 0;
};

// Calls f(vector type, Constant<count>, first) on strips of the width that fit in registers.
// Multiplying by a sign is exact, so vectors and scalars give the same bits.
template <class T, class F>
JLFAST_INLINE void for_each_strip(Index width, F f) {
    if (width < 4) return with_constant<1, 3>(width, [&](auto count) { f(T{}, count, 0); });
    constexpr int most = 8;
    for (Index first = 0; first < width; first += most * kLanes<T>) {
        with_constant<1, most>((width - first) / kLanes<T>,
                               [&](auto count) { f(Vec<T>{}, count, first); });
    }
}

template <class V, class T>
JLFAST_INLINE V load_as(const T* address) {
    if constexpr (std::is_same_v<V, T>) return *address;
    if constexpr (!std::is_same_v<V, T>) return load(address);
}

template <class V, class T>
JLFAST_INLINE void store_as(T* address, V value) {
    if constexpr (std::is_same_v<V, T>) *address = value;
    if constexpr (!std::is_same_v<V, T>) store(address, value);
}

template <class V, class T>
JLFAST_INLINE V add_signed(V sum, V value, T sign) {
    if constexpr (std::is_same_v<V, T>) return sum + value * sign;
    if constexpr (!std::is_same_v<V, T>) return mul_add(value, splat(sign), sum);
}

template <class T>
void scatter(const CodeBlock& block, const T* in, T* sums, Upcoming upcoming) {
    Fetcher fetcher(upcoming);
    for_each_strip<T>(block.width, [&, block](auto zero, auto constant, Index first) {
        using V = decltype(zero);
        constexpr int count = decltype(constant)::value;
        constexpr Index step = kSizeOf<V> / kSizeOf<T>;
        for (Index j = 0; j < block.columns; ++j) {
            if constexpr (step > 1) fetcher.fetch<ceil_div(count * kVectorBytes, kCacheLine)>();
            V values[count];
            JLFAST_UNROLL
            for (int i = 0; i < count; ++i)
                values[i] = load_as<V>(in + j * block.width + first + i * step);
#pragma GCC unroll 4
            for (Index t = 0; t < block.nnz; ++t) {
                const Code code = block.codes.data[t * block.codes.stride + j];
                T* row = sums + (code >> 1) * block.width + first;
                const T sign = kSigns<T>[code & 1];
                JLFAST_UNROLL
                for (int i = 0; i < count; ++i) {
                    store_as(row + i * step,
                             add_signed(load_as<V>(row + i * step), values[i], sign));
                }
            }
        }
    });
}

template <class T>
void collect(const SortedBlock& block, const T* in, T* sums, Upcoming upcoming) {
    Fetcher fetcher(upcoming);
    for_each_strip<T>(block.width, [&, block](auto zero, auto constant, Index first) {
        using V = decltype(zero);
        constexpr int count = decltype(constant)::value;
        constexpr Index step = kSizeOf<V> / kSizeOf<T>;
        Index due = 0;
        for (Index row = 0; row < block.rows; ++row) {
            for (due += block.columns; due > 0; due -= block.rows) {
                fetcher.fetch<ceil_div(count * kVectorBytes, kCacheLine)>();
            }
            T* out = sums + row * block.width + first;
            V totals[count];
            JLFAST_UNROLL
            for (int i = 0; i < count; ++i) totals[i] = load_as<V>(out + i * step);
            for (Index at = block.starts[row]; at < block.starts[row + 1]; ++at) {
                const Index entry = block.entries[at];
                const T* x = in + (entry >> 1) * block.width + first;
                JLFAST_UNROLL
                for (int i = 0; i < count; ++i) {
                    totals[i] =
                        add_signed(totals[i], load_as<V>(x + i * step), kSigns<T>[entry & 1]);
                }
            }
            JLFAST_UNROLL
            for (int i = 0; i < count; ++i) store_as(out + i * step, totals[i]);
        }
    });
}

template <class T>
void gather(const CodeBlock& block, const T* in, T scale, T* out) {
    for_each_strip<T>(block.width, [=](auto zero, auto constant, Index first) {
        using V = decltype(zero);
        constexpr int count = decltype(constant)::value;
        constexpr Index step = kSizeOf<V> / kSizeOf<T>;
        for (Index j = 0; j < block.columns; ++j) {
            V sums[count] = {};
            for (Index t = 0; t < block.nnz; ++t) {
                const Code code = block.codes.data[t * block.codes.stride + j];
                const T* row = in + (code >> 1) * block.width + first;
                JLFAST_UNROLL
                for (int i = 0; i < count; ++i) {
                    sums[i] = add_signed(sums[i], load_as<V>(row + i * step), kSigns<T>[code & 1]);
                }
            }
            JLFAST_UNROLL
            for (int i = 0; i < count; ++i)
                store_as(out + j * block.width + first + i * step, sums[i] * scale);
        }
    });
}

}  // namespace

JLFAST_EXPORT_KERNELS(SignCodes, {generate})
JLFAST_EXPORT_KERNELS(Scatter<float>, {scatter<float>, collect<float>, gather<float>})
JLFAST_EXPORT_KERNELS(Scatter<double>, {scatter<double>, collect<double>, gather<double>})

}  // namespace jlfast::kernels

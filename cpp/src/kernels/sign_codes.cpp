#include "kernels/sign_codes.hpp"

#include "kernels/transpose.hpp"
#include "kernels/vector_philox.hpp"

namespace jlfast::kernels {
namespace {

// Each step takes this many columns in a loop of its own: see `random_blocks`.
constexpr Index kBatch = 256;

struct Numbers {
    alignas(kVectorBytes) Code low[kBatch];
    alignas(kVectorBytes) Code high[kBatch];

    Numbers(const Index* columns, Index count) {
        for_each_vector<Code>(count, [&](Index at, auto lanes) {
            const auto words_from = [&](Index start) {
                if constexpr (std::is_same_v<decltype(lanes), AllLanes<Code>>) {
                    return bit_cast<Words>(load(columns + start));
                }
                const FirstLanes<Index> present{larger(0, smaller(kLanes<Index>, count - start))};
                return bit_cast<Words>(present.load(columns + start));
            };
            const Words front = words_from(at);
            const Words back = words_from(at + kLanes<Index>);
            store(low + at, shuffle<Unzipped<0>>(front, back));
            store(high + at, shuffle<Unzipped<1>>(front, back));
        });
    }
};

// A word picks one of `rows` rows from `first_row` on, and its lowest bit picks the sign.
void write_codes(const Code* words, Index count, Code first_row, Code rows, Code* out) {
    for_each_vector<Code>(count, [=](Index at, auto lanes) {
        const Words word = load(words + at);
        const Words row = WideWords::of(word & ~1U).times(rows).joined_high();
        lanes.store(out + at, ((row + first_row) << 1) | (word & 1U));
    });
}

void generate_batch(const CodeRange& range, const Index* columns, Index count, Rows<Code> out) {
    const Numbers numbers(columns, count);
    const auto numbers_at = [&](Index at) {
        return BlockNumbers{load(numbers.low + at), load(numbers.high + at)};
    };
    alignas(kVectorBytes) Code words[4][kBatch];
    Index start = range.first * range.k / range.nnz;
    for (Index part = range.first / 4; 4 * part < range.last; ++part) {
        const RandomStream stream{range.stream.seed, range.stream.kind, static_cast<Code>(part)};
        random_blocks(stream, count, numbers_at, [&](Index at, const auto& block) {
            JLFAST_UNROLL
            for (int word = 0; word < 4; ++word) store(words[word] + at, block.words[word]);
        });
        for (Index t = larger(4 * part, range.first); t < smaller(4 * part + 4, range.last); ++t) {
            const Index end = (t + 1) * range.k / range.nnz;
            write_codes(words[t % 4], count, start, end - start,
                        out.data + (t - range.first) * out.stride);
            start = end;
        }
    }
}

void generate(const CodeRange& range, const Index* columns, Index count, Rows<Code> out) {
    for (Index at = 0; at < count; at += kBatch) {
        generate_batch(range, columns + at, smaller(kBatch, count - at),
                       {out.data + at, out.stride});
    }
}

}  // namespace

JLFAST_EXPORT_KERNELS(SignCodes, {generate})

}  // namespace jlfast::kernels

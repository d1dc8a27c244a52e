#include "kernels/sign_codes.hpp"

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

}  // namespace

JLFAST_EXPORT_KERNELS(SignCodes, {generate})

}  // namespace jlfast::kernels

#include "maps/sparse_gaussian.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "kernels/dispatch.hpp"
#include "kernels/random.hpp"
#include "runtime/parallel.hpp"

namespace jlfast {
namespace {

// The numbers of zeros between non-zeros, which are geometric. They are inverted by bisection,
// since libm's log differs among platforms.
class Gaps {
public:
    // The bisections of a group overlap.
    static constexpr Index kGroup = 16;

    Gaps(double density, RandomStream stream) : stream_(stream), powers_{1 - density} {
        while (powers_.back() > 0x1p-54 && powers_.size() < 60)
            powers_.push_back(powers_.back() * powers_.back());
    }

    void draw_group(Index first, Index* out) const {
        double uniform[kGroup];
        double survival[kGroup];
        Index gaps[kGroup] = {};
        for (Index i = 0; i < kGroup; ++i) {
            const Index draw = random_below(stream_, first + i, Index{1} << 53);
            uniform[i] = static_cast<double>(draw + 1) * 0x1p-53;
            survival[i] = 1;
        }
        for (auto power = powers_.rbegin(); power != powers_.rend(); ++power) {
            for (Index i = 0; i < kGroup; ++i) {
                // A branch would be foreseen no better than a coin.
                const double choices[] = {survival[i], survival[i] * *power};
                const Index survives = choices[1] >= uniform[i] ? 1 : 0;
                survival[i] = choices[survives];
                gaps[i] = 2 * gaps[i] + survives;
            }
        }
        std::copy_n(gaps, kGroup, out);
    }

private:
    RandomStream stream_;
    std::vector<double> powers_;
};

// The values are left to be drawn.
CsrMatrix random_pattern(Index k, Index d, double density, RandomStream stream) {
    const Gaps source(density, stream);
    const double expected = density * static_cast<double>(k * d);
    const auto likely_most = static_cast<Index>(expected + 5 * std::sqrt(expected));
    const Index groups = smaller(likely_most, 256 * kKiB) / Gaps::kGroup + 1;
    CsrMatrix pattern{std::vector<Index>(k + 1), {}, {}};
    pattern.indices.reserve(likely_most);
    std::vector<Index> gaps;
    for (Index row = 0, column = -1, next = 0;;) {
        if (next == static_cast<Index>(gaps.size())) {
            const auto drawn = static_cast<Index>(pattern.indices.size());
            const Index wanted = smaller(groups, larger(0, likely_most - drawn) / Gaps::kGroup + 1);
            gaps.resize(wanted * Gaps::kGroup);
            parallel_for({wanted, 256 * Gaps::kGroup}, [&](Index begin, Index end) {
                for (Index i = begin * Gaps::kGroup; i < end * Gaps::kGroup; i += Gaps::kGroup)
                    source.draw_group(drawn + i, gaps.data() + i);
            });
            next = 0;
        }
        column += gaps[next++] + 1;
        if (column >= d) {
            row += column / d;
            column %= d;
            if (row >= k) break;
        }
        ++pattern.starts[row + 1];
        pattern.indices.push_back(column);
    }
    std::partial_sum(pattern.starts.begin(), pattern.starts.end(), pattern.starts.begin());
    return pattern;
}

}  // namespace

CsrMatrix sparse_gaussian(Index k, Index d, double density, RandomStream gaps,
                          RandomStream values) {
    CsrMatrix factor = random_pattern(k, d, density, gaps);
    factor.values.resize(factor.indices.size());
    const auto scale = static_cast<float>(1 / std::sqrt(density * static_cast<double>(k)));
    parallel_for({factor.starts[k], 16}, [&](Index begin, Index end) {
        kernels::active<kernels::Random>().normals(values, begin, end - begin, scale,
                                                   factor.values.data() + begin);
    });
    return factor;
}

}  // namespace jlfast

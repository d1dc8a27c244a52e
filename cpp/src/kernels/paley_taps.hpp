// Turns one of Paley's matrices into two short correlations, at compile time.
//
// Both constructions rest on the quadratic character of i - j over a field. List half of its
// elements as the powers of one, and the rest as their opposites. Then there is one circular
// correlation of the even parts x[i] + x[-i], and one of the odd parts x[i] - x[-i]. At each
// shift but 0, one of the two has a tap of +-1 and the other has none.
#pragma once

#include <cstdint>

#include "kernels/finite_field.hpp"
#include "kernels/odd_factor.hpp"

namespace jlfast::kernels {
namespace {

constexpr int kMaxPeriod = kMaxFactorOrder / 2;

// Output i is the sum over the shifts t of x[i + t] or pairs[i + t], with the sign of taps[t].
struct Correlation {
    static constexpr int kOfPair = 2;

    int period;
    int wrap_sign;         // x[j + period] is wrap_sign * x[j].
    int taps[kMaxPeriod];  // 0, +-1 for x, or +-kOfPair for pairs.
    // pairs[j] is x[j] + pair_sign * x[j + pair_distance].
    int pair_distance;
    int pair_sign;

    [[nodiscard]] constexpr int tap(int shift) const {
        return shift < 0 ? wrap_sign * taps[shift + period] : taps[shift];
    }

    // Joins the taps that lie `distance` apart with `sign` as their product, and counts the pairs.
    constexpr int join(int distance, int sign) {
        pair_distance = distance;
        pair_sign = sign;
        int pairs = 0;
        for (int t = 0; t < period; ++t) {
            int& other = taps[(t + distance) % period];
            if (taps[t] * other * (t + distance < period ? 1 : wrap_sign) != sign) continue;
            taps[t] *= kOfPair;
            other = 0;
            ++pairs;
        }
        return pairs;
    }

    // The same correlation with the pairs that spare most taps, if they spare over `cost`.
    [[nodiscard]] constexpr Correlation shortened(int cost) const {
        Correlation best = *this;
        for (int choice = 2; choice < period; ++choice) {
            Correlation joined = *this;
            const int pairs = joined.join(choice / 2, choice % 2 == 0 ? 1 : -1);
            if (pairs <= cost) continue;
            best = joined;
            cost = pairs;
        }
        return best;
    }
};

struct Opposites {
    std::uint8_t plus;
    std::uint8_t minus;
};

struct PaleyTaps {
    Opposites elements[kMaxPeriod] = {};
    Correlation even = {};
    Correlation odd = {};
    int character_of_two = 0;

    // Each element's parts are to be multiplied by its character, which the taps then lack.
    explicit constexpr PaleyTaps(int q) {
        const FiniteField field(q);
        // If -1 is no square, the squares and their opposites are all the elements.
        const int root = field.generator();
        const int step = q % 4 == 3 ? field.product(root, root) : root;
        even.period = odd.period = q / 2;
        even.wrap_sign = 1;
        odd.wrap_sign = field.character(step);
        character_of_two = field.character(2);
        for (int shift = 0, j = 1; shift < q / 2; ++shift, j = field.product(j, step)) {
            const int opposite = field.opposite(j);
            elements[shift] = {static_cast<std::uint8_t>(j), static_cast<std::uint8_t>(opposite)};
            if (shift == 0) continue;
            const int entry = field.character(field.difference(1, j));
            const bool is_even = entry == field.character(field.difference(1, opposite));
            (is_even ? even : odd).taps[shift] = entry * field.character(j);
        }
    }
};

template <int q>
constexpr PaleyTaps kPaleyTaps{q};

}  // namespace
}  // namespace jlfast::kernels

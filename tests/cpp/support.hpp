#pragma once

#include <gtest/gtest.h>

#include <cstdint>
#include <string>
#include <vector>

#include "jlfast/jlfast.hpp"

namespace jlfast::test {

// Runs each test on every instruction set that this CPU has.
class OnEachIsa : public testing::TestWithParam<Isa> {
protected:
    void SetUp() override {
        if (set_isa(GetParam()) != GetParam()) GTEST_SKIP() << "not supported by this CPU";
    }
};

#define JLFAST_ON_EACH_ISA(Suite)                                  \
    using Suite = OnEachIsa;                                       \
    INSTANTIATE_TEST_SUITE_P(, Suite, testing::ValuesIn(kAllIsas), \
                             [](const auto& test) { return std::string(isa_name(test.param)); })

inline std::vector<Map> every_kind(Index k, Index d, std::uint64_t seed) {
    return {SRHT(k, d, seed),       SparseSign(k, d, seed), Gaussian(k, d, seed),
            Rademacher(k, d, seed), Achlioptas(k, d, seed), FJLT(k, d, seed)};
}

// Integers from -2 to 2, on which sums are exact.
template <class T>
std::vector<T> small_integers(Index count) {
    std::vector<T> values(count);
    std::uint64_t state = 1;
    for (T& value : values) {
        state = state * 6364136223846793005U + 1442695040888963407U;
        value = static_cast<T>(static_cast<int>((state >> 33) % 5) - 2);
    }
    return values;
}

}  // namespace jlfast::test

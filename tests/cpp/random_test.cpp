#include "kernels/random.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "kernels/dispatch.hpp"
#include "support.hpp"

namespace jlfast::test {
namespace {

JLFAST_ON_EACH_ISA(Random);

using Block = std::array<std::uint32_t, 4>;

Block block_of(RandomStream stream, std::uint64_t number) {
    const auto [words] = random_block(stream, number);
    return {words[0], words[1], words[2], words[3]};
}

// The known answers for philox4x32-10 that its authors publish with Random123.
TEST(Philox, PublishedVectors) {
    EXPECT_EQ(block_of({0, 0, 0}, 0), (Block{0x6627e8d5, 0xe169c58d, 0xbc57ac4c, 0x9b00dbd8}));
    EXPECT_EQ(block_of({~0ULL, ~0U, ~0U}, ~0ULL),
              (Block{0x408f276d, 0x41c83b0e, 0xa20bc7c6, 0x6d5451fd}));
    EXPECT_EQ(block_of({0x299f31d0a4093822, 0x03707344, 0x13198a2e}, 0x85a308d3243f6a88),
              (Block{0xd16cfe09, 0x94fdcceb, 0x5001e420, 0x24126ea1}));
}

constexpr RandomStream kStream{0x123456789abcdef, 7, 9};

TEST_P(Random, VectorWordsAreTheScalarOnes) {
    const Index first = (Index{1} << 34) - 100;  // The block's number carries into its high word.
    constexpr Index count = 2333;
    std::vector<std::uint32_t> words(count);
    kernels::active<kernels::Random>().words(kStream, first, count, words.data());
    for (Index i = first; i < first + count; ++i) {
        ASSERT_EQ(words[i - first], block_of(kStream, i / 64 * 16 + i % 16)[i / 16 % 4]);
    }
}

TEST_P(Random, TernaryWordsAreDigitsInBaseSix) {
    const Index first = (Index{1} << 32) - 301;
    constexpr Index count = 603;
    constexpr std::array<std::uint32_t, 6> bits_of_digit{0, 1, 2, 3, 2, 3};
    std::vector<std::uint32_t> words(count);
    kernels::active<kernels::Random>().ternary_words(kStream, first, count, words.data());
    for (Index i = 0; i < count; ++i) {
        auto block = block_of(kStream, first + i);
        for (int entry = 0; entry < 16; ++entry) {
            const std::uint64_t product = std::uint64_t{block[entry / 4]} * 6;
            block[entry / 4] = static_cast<std::uint32_t>(product);
            ASSERT_EQ(words[i] >> (2 * entry) & 3U, bits_of_digit[product >> 32]);
        }
    }
}

TEST_P(Random, NormalsAreBoxMullerInSinglePrecision) {
    constexpr Index count = 1 << 16;
    std::vector<std::uint32_t> words(count);
    std::vector<float> normals(count);
    kernels::active<kernels::Random>().words(kStream, 0, count, words.data());
    kernels::active<kernels::Random>().normals(kStream, 0, count, 1, normals.data());
    for (Index i = 0; i < count; i += i % 16 == 15 ? 17 : 1) {
        const double uniform = (static_cast<float>(words[i] >> 1) + 0.5F) / 2147483648.0;
        const double radius = std::sqrt(-2 * std::log(uniform));
        const std::uint32_t bits = words[i + 16];
        const double angle = ((bits >> 9) + 0.5) / 8388608 * std::atan(1.0);
        double x = radius * std::cos(angle);
        double y = radius * std::sin(angle);
        if ((bits & 4) != 0) std::swap(x, y);
        ASSERT_NEAR(normals[i], (bits & 1) != 0 ? -x : x, 4e-7 * radius);
        ASSERT_NEAR(normals[i + 16], (bits & 2) != 0 ? -y : y, 4e-7 * radius);
    }
}

// By the Dvoretzky-Kiefer-Wolfowitz inequality, the false-alarm rate is below 1e-6.
TEST_P(Random, NormalsPassKolmogorovSmirnov) {
    constexpr Index count = 1 << 20;
    std::vector<float> normals(count);
    kernels::active<kernels::Random>().normals(kStream, 5, count, 1, normals.data());
    std::sort(normals.begin(), normals.end());
    double distance = 0;
    for (Index i = 0; i < count; ++i) {
        const double expected = std::erfc(-normals[i] / std::sqrt(2.0)) / 2;
        distance = std::max(distance, std::abs(expected - static_cast<double>(i + 1) / count));
    }
    EXPECT_LT(distance, std::sqrt(std::log(2e6) / (2 * count)));
}

}  // namespace
}  // namespace jlfast::test

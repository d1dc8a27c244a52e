#include <array>
#include <cmath>
#include <numeric>

#include "hadamard/batches.hpp"
#include "hadamard/tiles.hpp"
#include "support.hpp"

namespace jlfast::test {
namespace {

JLFAST_ON_EACH_ISA(Hadamard);

// Checks some rows of Sylvester's matrix, from its definition, at each offset from a cache line.
template <class T>
void check_against_definition(Index n, Index width) {
    const auto x = small_integers<T>(2 * n * width);
    for (const Index offset : {0, 1, 4}) {
        std::vector<T> y(x.size() + offset);
        fwht(view(x.data(), {2, n, width}), view(y.data() + offset, {2, n, width}), {1});
        for (Index row = 0; row < n; row += n / 16 + 1) {
            const Index column = row % width;
            T expected = 0;
            for (Index j = 0; j < n; ++j) {
                const T value = x[(n + j) * width + column];
                expected += __builtin_parityll(row & j) == 0 ? value : -value;
            }
            ASSERT_EQ(y[offset + (n + row) * width + column], expected) << n << " x " << width;
        }
        const auto in_place = view(y.data() + offset, {2, n, width});
        fwht(in_place, in_place, {1, Norm::Forward});
        ASSERT_TRUE(std::equal(x.begin(), x.end(), y.begin() + offset)) << n << " x " << width;
    }
}

TEST_P(Hadamard, MatchesTheDefinition) {
    for (const Index width : {1, 2, 3, 8, 16, 100, 20000}) {
        for (Index n = 1; n * width <= Index{1} << 19; n *= 2) {
            check_against_definition<float>(n, width);
            check_against_definition<double>(n, width);
        }
    }
}

// Such rows take a path of their own, unless the transform is in place.
template <class T>
void check_rows_at_one_place_in_their_pages(Index n, Index width) {
    const Index size = n * width;
    auto expected = small_integers<T>(size);
    const auto in_place = view(expected.data(), {n, width});
    fwht(in_place, in_place, {0, Norm::Ortho});
    for (const Index lead : {0, 1, 4, 21}) {
        auto memory = small_integers<T>(2 * size + 64);
        auto wanted = memory;
        std::copy(expected.begin(), expected.end(), wanted.begin() + size + lead);
        fwht(view(memory.data(), {n, width}), view(memory.data() + size + lead, {n, width}),
             {0, Norm::Ortho});
        ASSERT_TRUE(memory == wanted) << n << " x " << width << " at " << lead;
    }
}

TEST_P(Hadamard, AnOutputRightAfterItsInputGetsTheSameBits) {
    for (const Index n : {8, 64}) {
        for (const Index width : {1024, 17 * 1024}) {
            check_rows_at_one_place_in_their_pages<float>(n, width);
            check_rows_at_one_place_in_their_pages<double>(n, width);
        }
    }
}

// Only some processors choose streaming, and only for large outputs, so it is called directly.
template <class T>
void check_streaming(Index n, Index rows, Index offset) {
    const SlabTransform<T> transform(n, 1, false);
    if (!transform.takes_few_rows()) return;
    const auto x = small_integers<T>(rows * n);
    std::vector<T> expected(offset + rows * n + 64, T{0.5});
    std::vector<T> streamed = expected;
    fwht(view(x.data(), {rows, n}), view(expected.data() + offset, {rows, n}));
    stream_batch(transform, x.data(), streamed.data() + offset, rows);
    ASSERT_TRUE(streamed == expected) << rows << " x " << n << " at " << offset;
}

TEST_P(Hadamard, StreamingWritesEveryResultAndNothingElse) {
    std::vector<Index> lengths{64, 128, 512, 1024, 2048, 8192, 32768, 1536};
    for (Index m = 12; m <= 180; m += 8) lengths.insert(lengths.end(), {2 * m, 4 * m, 16 * m});
    for (const Index n : lengths) {
        for (const Index rows : {Index{1}, 4096 / n + 1, 9000 / n + 3}) {
            check_streaming<float>(n, rows, n / 64 % 16);
            check_streaming<double>(n, rows, n / 64 % 8);
        }
    }
    for (Index offset = 0; offset < 16; ++offset) check_streaming<float>(256, 33, offset);
    check_streaming<float>(1024, 1001, 5);
}

template <class T>
void check_streamed_passes(decltype(hold_bands<T>)& passes, Index n, Index width, Index offset) {
    const auto x = small_integers<T>(2 * n * width);
    std::vector<T> expected(offset + x.size() + 64, T{0.5});
    std::vector<T> streamed = expected;
    fwht(view(x.data(), {2, n, width}), view(expected.data() + offset, {2, n, width}),
         {1, Norm::Forward});
    const kernels::SmallFactor factor{small_factor_order(n), false};
    passes(matrix_of<const T>({x.data(), width}, 2 * n, width), {streamed.data() + offset, width},
           {2, n / factor.order, width}, static_cast<T>(1.0 / static_cast<double>(n)), factor);
    ASSERT_TRUE(streamed == expected) << n << " x " << width << " at " << offset;
}

TEST_P(Hadamard, StreamedPassesWriteEveryResultAndNothingElse) {
    for (const Index n : {32, 40, 128, 160, 256, 344, 1536, 2048}) {
        check_streamed_passes<float>(hold_bands<float>, n, n < 2048 ? 1027 : 528, n % 7);
        check_streamed_passes<double>(hold_bands<double>, n, n < 1536 ? 520 : 341, n % 5);
    }
    for (const Index n : {4096, 5120, 8192}) {
        check_streamed_passes<float>(hold_bands<float>, n, 261, n % 7);
        check_streamed_passes<double>(hold_bands<double>, n, 131, n % 3);
    }
    for (const Index n : {896, 2048, 12288}) {
        check_streamed_passes<float>(hold_parts<float>, n, n < 2048 ? 1027 : 37, n % 11);
        check_streamed_passes<double>(hold_parts<double>, n, n < 2048 ? 520 : 21, n % 5);
    }
}

// The value of a half-precision number, by IEEE 754's definition.
float half_value(int bits) {
    const int exponent = (bits >> 10) & 31;
    const auto fraction = static_cast<float>(bits & 1023);
    const float sign = bits >> 15 == 0 ? 1 : -1;
    if (exponent == 31) return fraction == 0 ? sign * INFINITY : NAN;
    if (exponent == 0) return sign * std::ldexp(fraction, -24);
    return sign * std::ldexp(1024 + fraction, exponent - 25);
}

// Each instruction set has its own conversion, and only these tests run on aarch64.
TEST_P(Hadamard, EveryHalfConvertsExactly) {
    // The few beyond 2^16 leave a part of a vector.
    constexpr Index count = (1 << 16) + 3;
    std::vector<std::uint16_t> halves(count);
    std::iota(halves.begin(), halves.end(), std::uint16_t{0});
    auto x = view(halves.data(), {count, 1});
    x.dtype = DType::Float16;
    std::vector<float> y(count, -1);
    fwht(x, view(y.data(), {count, 1}));
    for (Index i = 0; i < count; ++i) {
        const float expected = half_value(halves[i]);
        ASSERT_TRUE(std::isnan(expected) ? std::isnan(y[i]) : y[i] == expected) << halves[i];
    }
}

TEST_P(Hadamard, Orders) {
    const std::array<std::int16_t, 4> x{1, 2, 3, 4};
    const auto transform = [&](Order order) {
        std::array<double, 4> y{};
        fwht(view(x.data(), {4}), view(y.data(), {4}), {-1, Norm::Backward, order});
        return y;
    };
    EXPECT_EQ(transform(Order::Natural), (std::array<double, 4>{10, -2, -4, 0}));
    EXPECT_EQ(transform(Order::Sequency), (std::array<double, 4>{10, -4, 0, -2}));
    EXPECT_EQ(transform(Order::Dyadic), (std::array<double, 4>{10, -4, -2, 0}));
}

// The arrays have no room to spare, so a sanitizer sees a vector that reaches beyond them.
template <class T>
void check_order(Order order, Index n, Index width) {
    std::vector<Index> positions{0};
    for (Index half = 1; half < n; half *= 2) {
        for (Index& position : positions) position *= 2;
        for (Index i = 0; i < half; ++i)
            positions.push_back(positions[order == Order::Sequency ? half - 1 - i : i] + 1);
    }
    const auto x = small_integers<T>(3 * n * width);
    std::vector<T> natural(x.size());
    std::vector<T> ordered(x.size());
    fwht(view(x.data(), {3, n, width}), view(natural.data(), {3, n, width}), {1});
    fwht(view(x.data(), {3, n, width}), view(ordered.data(), {3, n, width}),
         {1, Norm::Backward, order});
    for (Index row = 0; row < 3 * n; ++row) {
        const T* expected = natural.data() + (row / n * n + positions[row % n]) * width;
        ASSERT_TRUE(std::equal(expected, expected + width, ordered.data() + row * width))
            << n << " x " << width;
    }
}

TEST_P(Hadamard, AnOrderMovesTheNaturalRows) {
    for (const Order order : {Order::Sequency, Order::Dyadic}) {
        for (const Index width : {1, 2, 3, 4, 7, 13, 37}) {
            for (Index n = 1; n * width <= Index{1} << 15; n *= 2) {
                check_order<float>(order, n, width);
                check_order<double>(order, n, width);
            }
        }
    }
}

TEST_P(Hadamard, TheTransposeInvertsEverySmallFactor) {
    for (Index m = 12; m <= 180; m += 8) {
        for (const Index n : {m, 2 * m, 4 * m, 8 * m, 64 * m}) {
            const Index rows = n < 64 * m ? 67 : 3;
            const auto x = small_integers<float>(rows * n);
            auto y = x;
            const auto array = view(y.data(), {rows, n});
            fwht(array, array);
            ifwht(array, array, {-1, Norm::Forward});
            for (Index i = 0; i < rows * n; ++i) ASSERT_EQ(y[i], static_cast<float>(n) * x[i]) << n;
        }
    }
}

// Rows of the factor that lie 4 KiB apart take paths of their own.
TEST_P(Hadamard, ASmallFactorActsAlikeOnRowsThatCrowdTheCache) {
    constexpr Index width = 1024;
    for (Index m = 12; m <= 180; m += 8) {
        auto expected = small_integers<float>(m * width);
        const auto x = expected;
        const auto rows = view(expected.data(), {m, width});
        fwht(rows, rows);
        for (Index column = 0; column < width; ++column) {
            std::vector<float> values(m);
            for (Index row = 0; row < m; ++row) values[row] = expected[row * width + column];
            fwht(view(values.data(), {m}), view(values.data(), {m}));
            for (Index row = 0; row < m; ++row) expected[row * width + column] = values[row];
        }
        for (const Index offset : {0, 1, 4}) {
            std::vector<float> y(offset + m * width);
            fwht(view(x.data(), {m * width}), view(y.data() + offset, {m * width}));
            ASSERT_TRUE(std::equal(expected.begin(), expected.end(), y.begin() + offset)) << m;
        }
    }
}

TEST(HadamardArguments, AreChecked) {
    std::array<float, 8> x{};
    std::array<int, 8> integers{};
    const auto four = view(x.data(), {2, 4});
    EXPECT_THROW(fwht(view(x.data(), {7}), view(x.data(), {7})), std::invalid_argument);
    EXPECT_THROW(fwht(four, four, {2}), std::invalid_argument);
    EXPECT_THROW(fwht(four, view(x.data(), {1, 4})), std::invalid_argument);
    EXPECT_THROW(fwht(four, view(integers.data(), {2, 4})), std::invalid_argument);
    EXPECT_THROW(view(x.data(), {Index{1} << 40, Index{1} << 40}), std::invalid_argument);
    const auto null = view(static_cast<float*>(nullptr), {4});
    EXPECT_THROW(fwht(null, null), std::invalid_argument);
    auto negative = four;
    negative.shape[0] = -2;
    EXPECT_THROW(fwht(negative, negative), std::invalid_argument);
    // NOLINTBEGIN(clang-analyzer-optin.core.EnumCastOutOfRange)
    EXPECT_THROW(fwht(four, four, {-1, Norm{3}}), std::invalid_argument);
    EXPECT_THROW(fwht(four, four, {-1, Norm::Ortho, Order{3}}), std::invalid_argument);
    // NOLINTEND(clang-analyzer-optin.core.EnumCastOutOfRange)
}

}  // namespace
}  // namespace jlfast::test

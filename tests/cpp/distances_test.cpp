#include <cmath>
#include <limits>

#include "support.hpp"

namespace jlfast::test {
namespace {

JLFAST_ON_EACH_ISA(Distances);

constexpr double kInfinity = std::numeric_limits<double>::infinity();

// Points on a line, of which the second and the last are equal. Every length of a tail occurs.
TEST_P(Distances, ComeFromProductsUnlessTheyCancel) {
    constexpr Index n = 19;
    std::vector<double> x(n);
    std::vector<double> norms(n);
    for (Index i = 0; i < n; ++i) {
        x[i] = i + 1 < n ? static_cast<double>(i) : 1;
        norms[i] = x[i] * x[i];
    }
    for (const bool is_symmetric : {false, true}) {
        std::vector<double> values(n * n);
        for (Index i = 0; i < n * n; ++i) values[i] = x[i / n] * x[i % n];
        EXPECT_EQ(distances_from_products(
                      {values.data(), norms.data(), norms.data(), n, n, is_symmetric}),
                  is_symmetric ? 1 : n + 2);
        for (Index i = 0; i < n * n; ++i) {
            const double gap = x[i / n] - x[i % n];
            if (is_symmetric && i % n <= i / n) {
                EXPECT_TRUE(std::isnan(values[i]));
            } else {
                EXPECT_EQ(values[i], gap == 0 ? -1 : gap * gap);
            }
        }
    }
    EXPECT_THROW(distances_from_products({x.data(), norms.data(), norms.data(), 1, n, true}),
                 std::invalid_argument);
}

TEST_P(Distances, ComeFromDifferences) {
    constexpr Index n = 75;
    constexpr Index features = 3;
    const std::vector<double> points = small_integers<double>(n * features);
    std::vector<double> others(n * features);
    for (Index i = 0; i < n * features; ++i) others[i % features * n + i / features] = points[i];
    for (const bool is_symmetric : {false, true}) {
        std::vector<double> values(n * n);
        distances_from_differences({points.data(), others.data(), n, n, features, is_symmetric},
                                   values.data());
        for (Index i = 0; i < n * n; ++i) {
            double sum = 0;
            for (Index f = 0; f < features; ++f)
                sum += std::pow(points[i / n * features + f] - points[i % n * features + f], 2);
            EXPECT_TRUE(is_symmetric && i % n <= i / n ? std::isnan(values[i]) : values[i] == sum);
        }
    }
}

TEST_P(Distances, GiveTheirExtremeRatiosFromAnyPlace) {
    for (Index n = 3; n < 20; ++n) {
        for (Index place = 0; place < n; ++place) {
            std::vector<double> before(n, 2);
            std::vector<double> after(n, 4);
            after[place] = 1;
            after[(place + 1) % n] = 6;
            before[(place + 2) % n] = 0;
            std::vector<double> ratios = after;
            const RatioRange range = distance_ratios(before.data(), ratios.data(), n, 2, 4);
            EXPECT_EQ(range.min, 2);
            EXPECT_EQ(range.max, 12);
            EXPECT_EQ(range.count, n - 1);
            EXPECT_EQ(ratios[place], 2);
            EXPECT_TRUE(std::isnan(ratios[(place + 2) % n]));
            const RatioRange parted = distance_ratios(before.data(), after.data(), n, 2, 3);
            EXPECT_EQ(parted.max, kInfinity);
            EXPECT_EQ(parted.count, n);
        }
    }
}

TEST(SparseDistances, NeedAscendingIndices) {
    const std::vector<Index> starts{0, 2, 3};
    std::vector<Index> indices{0, 2, 0};
    const std::vector<double> values{2, 1, 3};
    const SparseView points{SparseFormat::Csr,       2, 3, {starts.data(), 3}, {indices.data(), 3},
                            view(values.data(), {3})};
    const Index first = 0;
    const Index second = 1;
    double distance = 0;
    squared_distances(points, {&first, &second, 1}, 1, &distance);
    EXPECT_EQ(distance, 2);
    indices[0] = 2;
    EXPECT_THROW(squared_distances(points, {&first, &second, 1}, 1, &distance),
                 std::invalid_argument);
}

}  // namespace
}  // namespace jlfast::test

#include <algorithm>
#include <numeric>
#include <random>

#include "support.hpp"

namespace jlfast::test {
namespace {

JLFAST_ON_EACH_ISA(SparseMatrices);

// The product with the compressed matrix is compared with sums over the dense one, which are exact.
template <class T>
void check_products(Index m, Index n, Index count) {
    const std::vector<T> dense = small_integers<T>(m * n);
    const auto stored = static_cast<Index>(m * n - std::count(dense.begin(), dense.end(), T{0}));
    std::vector<std::int32_t> columns(stored);
    std::vector<T> values(stored);
    std::vector<std::int64_t> starts(m + 1);
    std::vector<Index> counts(m);
    const ArrayView matrix = view(dense.data(), {m, n});
    ASSERT_EQ(compress(matrix, {columns.data(), values.data(), stored}, counts.data()), stored);
    EXPECT_THROW(compress(matrix, {columns.data(), values.data(), stored - 1}, counts.data()),
                 std::invalid_argument);
    std::partial_sum(counts.begin(), counts.end(), starts.begin() + 1);

    for (const bool by_rows : {true, false}) {
        const Index rows = by_rows ? m : n;
        const Index cols = by_rows ? n : m;
        const SparseView sparse{by_rows ? SparseFormat::Csr : SparseFormat::Csc,
                                rows,
                                cols,
                                {starts.data(), m + 1},
                                {columns.data(), stored},
                                view(values.data(), {stored})};
        const auto entry = [&](Index i, Index j) { return dense[by_rows ? i * n + j : j * n + i]; };
        const std::vector<T> x = small_integers<T>(cols * count);
        std::vector<T> out(rows * count);
        multiply(sparse, view(x.data(), {cols, count}), view(out.data(), {rows, count}));
        for (Index i = 0; i < rows * count; ++i) {
            T sum = 0;
            for (Index j = 0; j < cols; ++j) sum += entry(i / count, j) * x[j * count + i % count];
            ASSERT_EQ(out[i], sum);
        }
        std::vector<double> products(cols * cols);
        gram(sparse, products.data());
        for (Index i = 0; i < cols * cols; ++i) {
            double sum = 0;
            for (Index row = 0; row < rows; ++row)
                sum += entry(row, i / cols) * entry(row, i % cols);
            ASSERT_EQ(products[i], sum);
        }
    }
}

// Differences along a path, with both ends held, give tridiag(-1, 2, -1). Its solution for a
// right-hand side of ones is a parabola.
TEST_P(SparseMatrices, SolveNormalEquations) {
    set_num_threads(3);
    constexpr Index n = 50;
    std::vector<std::int32_t> starts{0};
    std::vector<std::int32_t> rows;
    std::vector<float> values;
    for (std::int32_t j = 0; j < n; ++j) {
        rows.insert(rows.end(), {j, j + 1});
        values.insert(values.end(), {1, -1});
        starts.push_back(2 * j + 2);
    }
    const NormalMatrix matrix({SparseFormat::Csc,
                               n + 1,
                               n,
                               {starts.data(), n + 1},
                               {rows.data(), 2 * n},
                               view(values.data(), {2 * n})},
                              0);
    EXPECT_EQ(matrix.squared_lengths(), std::vector<double>(n, 2));
    for (const Index count : {1, 3, 8}) {
        std::vector<double> x(count * n);
        std::vector<double> residual(count * n, 1);
        std::vector<double> direction = residual;
        std::vector<double> coefficients(2 * count * n);
        const std::vector<double> targets(count, 1e-10);
        const Descent state{count,
                            count,
                            targets.data(),
                            x.data(),
                            residual.data(),
                            direction.data(),
                            coefficients.data()};
        // By symmetry, only every other eigenvector is in play.
        EXPECT_EQ(matrix.descend(state, 10), 10);
        EXPECT_EQ(matrix.descend(state, n), n / 2 - 10);
        std::vector<double> curvatures(count);
        matrix.multiply(count, x.data(), residual.data(), curvatures.data());
        for (Index i = 0; i < count * n; ++i) {
            ASSERT_NEAR(x[i], (i % n + 1) * (n - i % n), 1e-9);
            ASSERT_NEAR(residual[i], 1, 1e-10);
        }
    }
    EXPECT_THROW(matrix.multiply(9, nullptr, nullptr, nullptr), std::invalid_argument);
}

TEST_P(SparseMatrices, NameRowsOfAFactor) {
    constexpr Index rank = 11;
    const std::vector<std::int32_t> starts{1, 1, 4, 5};
    const std::vector<std::int32_t> columns{0, 3, 0, 2, 1};
    const std::vector<double> factor = small_integers<double>(4 * rank);
    const SparseView pattern{SparseFormat::Csr,       3, 4, {starts.data(), 4}, {columns.data(), 5},
                             view(factor.data(), {5})};
    const ArrayView right = view(factor.data(), {4, rank});
    std::vector<double> grams(3 * rank * rank);
    std::vector<double> products(4);
    row_grams(pattern, right, grams.data());
    sampled_product(pattern, view(factor.data(), {3, rank}), right, products.data());
    std::vector<double> expected(grams.size());
    for (Index row = 0; row < 3; ++row) {
        for (Index entry = starts[row]; entry < starts[row + 1]; ++entry) {
            const double* named = factor.data() + columns[entry] * rank;
            for (Index i = 0; i < rank * rank; ++i)
                expected[row * rank * rank + i] += named[i / rank] * named[i % rank];
            EXPECT_EQ(products[entry - 1],
                      std::inner_product(named, named + rank, factor.data() + row * rank, 0.0));
        }
    }
    EXPECT_EQ(grams, expected);
    EXPECT_THROW(row_grams(pattern, view(factor.data(), {3, rank}), grams.data()),
                 std::invalid_argument);
}

TEST(SparseFormats, RecompressingKeepsDuplicatesInTheirOrder) {
    // The first stored entry belongs to no row.
    const std::vector<std::int32_t> starts{1, 4, 4, 6};
    std::vector<std::int32_t> columns{0, 3, 1, 3, 1, 0};
    const std::vector<float> values{9, 1, 2, 3, 4, 5};
    const SparseView matrix{SparseFormat::Csr,       3, 5, {starts.data(), 4}, {columns.data(), 6},
                            view(values.data(), {6})};
    std::vector<Index> new_starts(6);
    std::vector<Index> rows(5);
    std::vector<double> moved(5);
    const CompressedArrays out{new_starts.data(), rows.data(), moved.data()};
    recompress(matrix, out);
    EXPECT_EQ(new_starts, (std::vector<Index>{0, 1, 3, 3, 5, 5}));
    EXPECT_EQ(rows, (std::vector<Index>{2, 0, 2, 0, 0}));
    EXPECT_EQ(moved, (std::vector<double>{5, 2, 4, 1, 3}));
    columns[2] = 5;
    EXPECT_THROW(recompress(matrix, out), std::invalid_argument);
}

TEST(SparseFormats, SortingAListAgreesWithAStableSort) {
    set_num_threads(3);
    std::mt19937_64 random(0);
    for (const auto& [rows, cols] :
         {std::pair<Index, Index>{1, 50}, {700, 90}, {90'000, 1LL << 62}}) {
        for (const Index stored : {20, 40'000}) {
            std::vector<std::int32_t> row_of(stored);
            std::vector<Index> column_of(stored);
            std::vector<std::int32_t> order(stored);
            for (auto& row : row_of) row = static_cast<std::int32_t>(random() % rows);
            for (auto& column : column_of) column = static_cast<Index>(random() % cols);
            std::iota(order.begin(), order.end(), 0);
            const CooView list{rows,
                               cols,
                               {row_of.data(), stored},
                               {column_of.data(), stored},
                               view(order.data(), {stored})};
            std::vector<Index> starts(rows + 1);
            std::vector<Index> columns(stored);
            std::vector<std::int32_t> values(stored);
            const SortedEntries out{starts.data(), columns.data(), values.data()};
            const Sorting sorting = sort_entries(list, out);

            const auto place = [&](Index i) { return std::pair(row_of[i], column_of[i]); };
            std::sort(order.begin(), order.end(), [&](Index a, Index b) {
                return std::pair(place(a), a) < std::pair(place(b), b);
            });
            EXPECT_EQ(values, order);
            bool repeats = false;
            for (Index i = 0; i < stored; ++i) {
                const auto [row, column] = place(order[i]);
                ASSERT_TRUE(columns[i] == column && starts[row] <= i && i < starts[row + 1]);
                repeats |= i > 0 && place(order[i]) == place(order[i - 1]);
            }
            EXPECT_EQ(sorting, repeats ? Sorting::LeftDuplicates : Sorting::Done);
            column_of.back() = cols;
            EXPECT_THROW(sort_entries(list, out), std::invalid_argument);
        }
    }
}

TEST_P(SparseMatrices, CompressAndMultiplyAsDenseOnesDo) {
    set_num_threads(3);
    for (const Index count : {1, 7, 53}) {
        for (const Index n : {5, 32, 67}) {
            check_products<float>(300, n, count);
            check_products<double>(9, n, count);
        }
    }
}

}  // namespace
}  // namespace jlfast::test

#include <cmath>

#include "support.hpp"

namespace jlfast::test {
namespace {

JLFAST_ON_EACH_ISA(LeastSquares);

struct Shape {
    Index m;
    Index n;
    Index sides;
};

// The product of column i of a row-major matrix with column j of another.
template <class T>
double dot_of_columns(Index rows, const T* left, Index left_width, Index i, const T* right,
                      Index right_width, Index j) {
    double sum = 0;
    for (Index row = 0; row < rows; ++row)
        sum += double{left[row * left_width + i]} * right[row * right_width + j];
    return sum;
}

// Only [R, Q'B] is triangular and has R'[R, Q'B] = A'[A, B], which is exact for integers.
TEST_P(LeastSquares, TheTriangleKeepsTheProductsOfColumns) {
    set_num_threads(3);
    for (const Shape shape :
         {Shape{1, 1, 1}, {5, 9, 2}, {777, 19, 1}, {20001, 6, 3}, {2100, 41, 9}}) {
        const auto [m, n, sides] = shape;
        const Index width = n + sides;
        const auto values = small_integers<float>(m * width);
        const float* a = values.data();
        const float* b = a + m * n;
        std::vector<double> out(n * width, NAN);
        ASSERT_TRUE(triangularise(view(a, {m, n}), view(b, {m, sides}), out.data()));
        for (Index i = 0; i < n; ++i) {
            for (Index j = 0; j < i; ++j) EXPECT_EQ(out[i * width + j], 0);
            for (Index j = 0; j < width; ++j) {
                const double expected = j < n ? dot_of_columns(m, a, n, i, a, n, j)
                                              : dot_of_columns(m, a, n, i, b, sides, j - n);
                EXPECT_NEAR(dot_of_columns(n, out.data(), width, i, out.data(), width, j), expected,
                            2e-14 * static_cast<double>(m));
            }
        }
    }
}

TEST_P(LeastSquares, TheTriangleOwnsUpToValuesOutOfRange) {
    const double b[] = {1, 2};
    double out[2];
    for (const double value : {1e-200, 1e200, double{INFINITY}, double{NAN}}) {
        const double a[] = {0, value};
        EXPECT_FALSE(triangularise(view(a, {2, 1}), view(b, {2, 1}), out)) << value;
    }
}

TEST_P(LeastSquares, TheTriangleRefusesOtherShapes) {
    const double values[6] = {};
    double out[6];
    EXPECT_THROW((void)triangularise(view(values, {3, 2}), view(values, {2, 1}), out),
                 std::invalid_argument);
    EXPECT_THROW((void)triangularise(view(values, {3}), view(values, {3, 1}), out),
                 std::invalid_argument);
}

}  // namespace
}  // namespace jlfast::test

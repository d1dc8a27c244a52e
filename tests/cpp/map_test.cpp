#include <cmath>
#include <cstring>
#include <future>
#include <limits>

#include "support.hpp"

namespace jlfast::test {
namespace {

JLFAST_ON_EACH_ISA(Maps);

std::vector<double> matrix_of(const Map& map) {
    std::vector<double> matrix(map.rows() * map.cols());
    map.to_dense(view(matrix.data(), {map.rows(), map.cols()}));
    return matrix;
}

// `out` is n x b, and should be the n x a matrix `in` times entry(a, b).
template <class T, class Entry>
void expect_product(const std::vector<T>& in, const std::vector<T>& out, Index n, Entry entry) {
    const auto inputs = static_cast<Index>(in.size()) / n;
    const auto outputs = static_cast<Index>(out.size()) / n;
    for (Index row = 0; row < n; ++row) {
        for (Index b = 0; b < outputs; ++b) {
            double expected = 0;
            double size = 0.1;
            for (Index a = 0; a < inputs; ++a) {
                expected += in[row * inputs + a] * entry(a, b);
                size += entry(a, b) * entry(a, b);
            }
            ASSERT_NEAR(out[row * outputs + b], expected,
                        200 * std::numeric_limits<T>::epsilon() * std::sqrt(size));
        }
    }
}

template <class T>
void check_products(const Map& map, Index n) {
    const Index k = map.rows();
    const Index d = map.cols();
    const auto matrix = matrix_of(map);
    const auto forward = [&](Index j, Index i) { return matrix[i * d + j]; };
    const auto x = small_integers<T>(n * d);
    std::vector<T> y(n * k);
    ASSERT_TRUE(map.transform_finite(view(x.data(), {n, d}), view(y.data(), {n, k})));
    expect_product(x, y, n, forward);

    std::vector<T> columns(x.size());
    std::vector<std::int32_t> indices(x.size());
    std::vector<std::int32_t> starts(n + 1);
    for (Index i = 0; i < n * d; ++i) {
        columns[i % d * n + i / d] = x[i];
        indices[i] = static_cast<std::int32_t>(i % d);
        starts[i / d + 1] = static_cast<std::int32_t>(i + 1);
    }
    y.assign(y.size(), 9);
    map.transform(transposed(view(columns.data(), {d, n})), view(y.data(), {n, k}));
    expect_product(x, y, n, forward);

    y.assign(y.size(), 9);
    map.transform(SparseView{SparseFormat::Csr,
                             n,
                             d,
                             {starts.data(), n + 1},
                             {indices.data(), n * d},
                             view(x.data(), {n * d})},
                  view(y.data(), {n, k}));
    expect_product(x, y, n, forward);

    y = small_integers<T>(n * k);
    std::vector<T> back(n * d);
    map.adjoint(view(y.data(), {n, k}), view(back.data(), {n, d}));
    expect_product(y, back, n, [&](Index i, Index j) { return matrix[i * d + j]; });

    map.adjoint(view(y.data(), {n, k}), transposed(view(columns.data(), {d, n})));
    for (Index i = 0; i < n * d; ++i) ASSERT_EQ(columns[i % d * n + i / d], back[i]);
}

TEST_P(Maps, ProductsMatchTheMatrix) {
    for (const Index d : {9, 100, 129, 784, 1025, 8192}) {
        for (const Map& map : every_kind(d < 500 ? 9 : 53, d, 5)) {
            check_products<float>(map, 19);
            check_products<double>(map, 1);
            check_products<double>(map, 8);
            check_products<float>(map.columns(3, d), 2);
            check_products<double>(map.columns(2, d - 1), 3);
        }
    }
}

// Some kernels reach past a narrow batch on purpose. A new thread's scratch is no larger than was
// asked for, so a sanitizer sees if they reach too far.
void on_a_new_thread(void (*check)(const Map&, Index), const Map& map, Index n) {
    std::async(std::launch::async, check, map, n).get();
}

TEST_P(Maps, FewVectorsStayWithinTheirScratch) {
    for (const Map& map :
         {Map(SparseSign(131, 517, 1)), Map(SparseSign(51, 9, 1, 19)),
          SparseSign(77, 9999, 1).columns(5, 530), Map(FJLT(101, 259, 1)),
          Map(Gaussian(17, 300, 1)), Gaussian(45, 999999, 1).columns(0, 300),
          Gaussian(67, 16000, 1).columns(15700, 16000), Rademacher(19, 161, 1).columns(30, 161),
          Achlioptas(19, 99999999, 1).columns(7, 150)}) {
        for (const Index n : {1, 2, 3, 4, 7, 8, 13}) {
            on_a_new_thread(check_products<float>, map, n);
            on_a_new_thread(check_products<double>, map, n);
        }
    }
    on_a_new_thread(check_products<double>, SparseSign(30, 9999, 1).columns(5, 1030), 51);
    // Spare lanes read into the next column, and the last tile has a single one.
    for (const Index n : {10, 20, 26, 90, 300})
        on_a_new_thread(check_products<double>, SparseSign(60, 99999, 1).columns(0, 961), n);
}

TEST_P(Maps, FewOutputsStayWithinTheirArrays) {
    std::vector<Map> maps{SRHT(3, 22528, 1), FJLT(11, 6144, 1),
                          SparseSign(3, 9999999, 1).columns(0, 2048)};
    for (const Index k : {1, 3, 6, 11}) {
        for (const Map& map : every_kind(k, 2048, 1)) maps.push_back(map);
    }
    for (const Map& map : maps) {
        for (const Index n : {1, 3, 9}) {
            on_a_new_thread(check_products<float>, map, n);
            on_a_new_thread(check_products<double>, map, n);
        }
    }
}

// Short results are stored as whole vectors, which reach into those that follow.
TEST_P(Maps, ThinVectorsStayWithinTheirArrays) {
    for (const auto& [k, d] : {std::pair(1, 1), {1, 3}, {2, 7}, {3, 12}, {5, 17}, {6, 41}}) {
        for (const Map& map : every_kind(k, d, 1)) {
            for (const Index n : {1, 2, 5, 19}) {
                on_a_new_thread(check_products<float>, map, n);
                on_a_new_thread(check_products<double>, map, n);
            }
        }
    }
}

TEST_P(Maps, ShortSumsOfSignsStayWithinTheirTables) {
    for (const Map& map : {Map(Rademacher(17, 70, 1)), Map(Rademacher(33, 70, 1)),
                           Rademacher(64, 99, 1).columns(7, 99), Map(Achlioptas(31, 70, 1))}) {
        for (const Index n : {70, 129}) {
            on_a_new_thread(check_products<float>, map, n);
            on_a_new_thread(check_products<double>, map, n);
        }
    }
}

TEST_P(Maps, PanelsOfRotatedVectorsStayWithinTheirScratch) {
    for (const Map& map : {Map(SRHT(101, 259, 1)), Map(SRHT(259, 259, 1)), Map(SRHT(99, 256, 1, 1)),
                           SRHT(101, 777, 1).columns(5, 770), Map(FJLT(101, 259, 1)),
                           FJLT(101, 777, 1).columns(5, 770)}) {
        for (const Index n : {15, 77}) {
            on_a_new_thread(check_products<float>, map, n);
            on_a_new_thread(check_products<double>, map, n);
        }
    }
}

// The same values are pinned for Python in tests/test_map_identity.py.
TEST_P(Maps, MatricesNeverChange) {
    const auto checksum = [](const Map& map) {
        std::uint64_t sum = 0;
        std::uint64_t weight = 1;
        for (const double entry : matrix_of(map)) {
            const double positive_zero = entry + 0.0;
            std::uint64_t bits = 0;
            std::memcpy(&bits, &positive_zero, sizeof bits);
            sum += (bits ^ (bits >> 32)) * weight;
            weight += 2;
        }
        return sum;
    };
    const std::uint64_t seed = (std::uint64_t{1} << 63) + 12345;
    EXPECT_EQ(checksum(Gaussian(37, 300, seed)), 0x6F4945144B2D2805U);
    EXPECT_EQ(checksum(Rademacher(37, 300, seed)), 0x60411A785A8A2D60U);
    EXPECT_EQ(checksum(Achlioptas(37, 300, seed)), 0x666E63F0485C3D83U);
    EXPECT_EQ(checksum(SparseSign(37, 300, seed)), 0xDA8E84A4A063B7A0U);
    EXPECT_EQ(checksum(FJLT(37, 300, seed)), 0xE1EB89B2BAEF257DU);
    EXPECT_EQ(checksum(SRHT(30, 100, seed)), 0x95E4E16D1E139DC4U);
    EXPECT_EQ(checksum(SRHT(40, 1025, seed)), 0xA3F8634EBE73A368U);
    EXPECT_EQ(checksum(SRHT(40, 16384, seed)), 0x36D3FDAD049126E0U);
}

// Under ThreadSanitizer, this is what exercises the pool and the maps' lazily built parts.
void check_shared_use(Index k, Index d) {
    constexpr Index n = 96;
    const auto x = small_integers<float>(n * d);
    const auto there_and_back = [&](const Map& map) {
        std::vector<float> y(n * k);
        std::vector<float> back(n * d);
        map.transform(view(x.data(), {n, d}), view(y.data(), {n, k}));
        map.adjoint(view(y.data(), {n, k}), view(back.data(), {n, d}));
        return back;
    };
    for (const Map& map : every_kind(k, d, 1)) {
        set_num_threads(3);
        std::vector<std::future<std::vector<float>>> results;
        for (int i = 0; i < 4; ++i) {
            results.push_back(std::async(std::launch::async, there_and_back, map));
        }
        for (auto& result : results) result.wait();
        set_num_threads(1);
        for (auto& result : results) EXPECT_TRUE(result.get() == there_and_back(map));
    }
}

TEST(MapSharing, ThreadsAndTheirCountsChangeNoBit) {
    check_shared_use(20, 3000);
    check_shared_use(100, 900);
}

TEST(MapSharing, ThreadsThatShareTheInputsOfShortColumnsChangeNoBit) {
    constexpr Index n = 40;
    constexpr Index d = 20001;
    constexpr Index k = 3;
    const auto columns = small_integers<float>(d * n);
    for (const Map& map : every_kind(k, d, 1)) {
        const auto product = [&](int threads) {
            set_num_threads(threads);
            std::vector<float> y(n * k);
            map.transform(transposed(view(columns.data(), {d, n})), view(y.data(), {n, k}));
            return y;
        };
        EXPECT_TRUE(product(1) == product(2));
    }
}

TEST(MapArguments, AreChecked) {
    EXPECT_THROW(SRHT(5, 4, 0), std::invalid_argument);
    for (const Map& map : every_kind(2, 4, 0)) {
        std::vector<double> x{1, 2, NAN, 4};
        std::vector<double> y(3);
        EXPECT_FALSE(map.transform_finite(view(x.data(), {4}), view(y.data(), {2})));
        EXPECT_THROW(map.transform(view(x.data(), {3}), view(y.data(), {2})),
                     std::invalid_argument);
        EXPECT_THROW(map.transform(view(x.data(), {4}), view(y.data(), {3})),
                     std::invalid_argument);
        EXPECT_THROW(static_cast<void>(map.columns(1, 5)), std::invalid_argument);
    }
}

TEST(MapObjects, AMonitorCanCancelTheDrawingOfAnFjlt) {
    struct Canceller : Monitor {
        void poll(double) override { throw std::runtime_error("cancelled"); }
    };
    const Canceller canceller;
    EXPECT_THROW(FJLT(4096, 65536, 0, 0.49), std::runtime_error);
}

TEST(MapObjects, StayUsableAfterAMove) {
    for (Map& map : every_kind(3, 5, 0)) {
        const std::vector<double> entries = matrix_of(map);
        const Map moved = std::move(map);  // NOLINT(performance-move-const-arg)
        EXPECT_EQ(matrix_of(moved), entries);
        EXPECT_EQ(matrix_of(map), entries);  // NOLINT(bugprone-use-after-move)
    }
}

}  // namespace
}  // namespace jlfast::test

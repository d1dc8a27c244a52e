// These constructions are part of the interface: changing one changes users' results.
#include "hadamard/small_matrices.hpp"

#include <array>
#include <cstdint>
#include <functional>
#include <vector>

#include "runtime/integers.hpp"
#include "runtime/lazy.hpp"

namespace jlfast {
namespace {

using Entry = std::function<int(int row, int col)>;

bool is_prime(int n) {
    for (int divisor = 2; divisor * divisor <= n; ++divisor) {
        if (n % divisor == 0) return false;
    }
    return n > 1;
}

// The field with q = p or p^2 elements. Element a + p b stands for a + b sqrt(r), where r is
// the least non-square modulo p.
class Field {
public:
    explicit Field(int q) : p_(q) {
        for (int root = 2; root * root <= q; ++root) {
            if (root * root == q) p_ = root;
        }
        legendre_.assign(p_, -1);
        for (int a = 0; a < p_; ++a) legendre_[a * a % p_] = a == 0 ? 0 : 1;
        while (legendre_[non_square_] >= 0) ++non_square_;
        extended_ = p_ != q;
    }

    // The quadratic character of x - y. In the extension, it is that of the norm.
    [[nodiscard]] int character_of_difference(int x, int y) const {
        const int a = (x % p_ - y % p_ + p_) % p_;
        const int b = x / p_ - y / p_;
        return legendre_[extended_ ? (a * a + (p_ - non_square_) * b * b) % p_ : a];
    }

private:
    int p_;
    int non_square_ = 1;
    bool extended_;
    std::vector<int> legendre_;
};

// Paley's first construction, of order q + 1 for q = 3 mod 4.
Entry paley_one(int q) {
    return [field = Field(q)](int row, int col) {
        if (row == 0 || row == col) return 1;
        return col == 0 ? -1 : field.character_of_difference(row - 1, col - 1);
    };
}

// Paley's second construction, of order 2 (q + 1) for q = 1 mod 4.
Entry paley_two(int q) {
    return [field = Field(q)](int row, int col) {
        const int i = row / 2;
        const int j = col / 2;
        if (i == j) return (row | col) % 2 == 0 ? 1 : -1;
        const int conference = i == 0 || j == 0 ? 1 : field.character_of_difference(i - 1, j - 1);
        return (row & col) % 2 == 0 ? conference : -conference;
    };
}

// Four sign sequences whose periodic autocorrelations sum to zero; bit t is set where term t is
// -1. They come from a search among sequences that a group of multipliers leaves unchanged.
struct ComplementarySequences {
    int length;
    std::array<std::uint64_t, 4> bits;
};
constexpr std::array<ComplementarySequences, 4> kSequences{{
    {23, {0x72814e, 0x643c26, 0x7c663e, 0x1524a8}},
    {29, {0x14ec0dca, 0x15e4c9ea, 0x1a700396, 0x4873848}},
    {39, {0x354814bbec, 0x35d05d99e6, 0x6f21e7e0e6, 0x2f2975ebee}},
    {43, {0x5f8536ca1fa, 0x18513fc8a18, 0x6b0b108d0d6, 0x5320e6704ca}},
}};

// Goethals and Seidel's form of Williamson's array, which needs no symmetry of its circulants:
//     A    BR    CR    DR
//    -BR   A     D'R  -C'R
//    -CR  -D'R   A     B'R
//    -DR   C'R  -B'R   A        R reverses the columns, and ' transposes.
Entry goethals_seidel(const ComplementarySequences& sequences) {
    return [sequences](int row, int col) {
        constexpr int signs[4][4] = {{1, 1, 1, 1}, {-1, 1, 1, -1}, {-1, -1, 1, 1}, {-1, 1, -1, 1}};
        const int n = sequences.length;
        const int block_row = row / n;
        const int block_col = col / n;
        const int j = block_row == block_col ? col % n : n - 1 - col % n;
        const bool transposed = block_row != block_col && block_row > 0 && block_col > 0;
        const int term = ((transposed ? row % n - j : j - row % n) + n) % n;
        const bool negative = ((sequences.bits[block_row ^ block_col] >> term) & 1) != 0;
        return negative ? -signs[block_row][block_col] : signs[block_row][block_col];
    };
}

Entry construction(int order) {
    for (const auto& sequences : kSequences) {
        if (4 * sequences.length == order) return goethals_seidel(sequences);
    }
    return is_prime(order - 1) ? paley_one(order - 1) : paley_two(order / 2 - 1);
}

using Quads = std::vector<kernels::SignQuad>;

Quads build(int order, bool transposed) {
    const Entry entry = construction(order);
    const auto at = [&](int i, int j) { return transposed ? entry(j, i) : entry(i, j); };
    Quads quads;
    for (int row = 0; row < order; ++row) {
        for (int col = 0; col < order; col += 4) {
            const int sign = at(row, col);
            int pattern = 0;
            for (int i = 0; i < 3; ++i) pattern |= at(row, col + 1 + i) == sign ? 0 : 1 << i;
            quads.push_back({pattern, static_cast<float>(sign)});
        }
    }
    return quads;
}

// A union's members are never destroyed: other threads may still be working when the process exits.
union Built {
    constexpr Built() : matrices() {}
    ~Built() {}
    std::array<Lazy<Quads>, kernels::kMaxFactorOrder / 2 + 2> matrices;
} built;

}  // namespace

Index small_factor_order(Index n) {
    if (n <= 0) return 0;
    const Index odd = n >> __builtin_ctzll(n);
    if (odd == 1) return 1;
    return n % 4 == 0 && 4 * odd <= kernels::kMaxFactorOrder ? 4 * odd : 0;
}

kernels::SmallFactor small_factor(Index n, bool transposed) {
    const Index order = small_factor_order(n);
    if (order == 1) return {1, nullptr};
    const auto make = [&] { return build(static_cast<int>(order), transposed); };
    return {order, built.matrices.at(order / 2 + (transposed ? 1 : 0)).get(make).data()};
}

}  // namespace jlfast

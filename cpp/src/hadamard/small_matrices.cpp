// These constructions are part of the interface: changing one changes users' results.
#include "hadamard/small_matrices.hpp"

#include <array>
#include <cstdint>
#include <functional>
#include <vector>

#include "kernels/factor_matrices.hpp"
#include "runtime/integers.hpp"
#include "runtime/lazy.hpp"

namespace jlfast {
namespace {

using kernels::FactorForm;
using Entry = std::function<int(int row, int col)>;

// Below this order, pairs spare less than their own squares cost.
constexpr int kMinPairedOrder = 52;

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

// The symmetric matrix C of order q + 1, for q = 1 mod 4, whose diagonal is zero.
Entry conference(int q) {
    return [field = Field(q)](int row, int col) {
        if (row == col) return 0;
        return row == 0 || col == 0 ? 1 : field.character_of_difference(row - 1, col - 1);
    };
}

// Paley's second construction, of order 2 (q + 1): see FactorForm::Paired.
Entry paley_two(int q) {
    return [c = conference(q)](int row, int col) {
        if (row / 2 == col / 2) return (row | col) % 2 == 0 ? 1 : -1;
        return c(row / 2, col / 2) * ((row & col) % 2 == 0 ? 1 : -1);
    };
}

Entry goethals_seidel(const kernels::ComplementarySequences& sequences) {
    return [sequences](int row, int col) {
        const int n = sequences.length;
        const int block_row = row / n;
        const int block_col = col / n;
        const int j = block_row == block_col ? col % n : n - 1 - col % n;
        const bool transposed = block_row != block_col && block_row > 0 && block_col > 0;
        const int term = ((transposed ? row % n - j : j - row % n) + n) % n;
        const bool negative = ((sequences.bits[block_row ^ block_col] >> term) & 1) != 0;
        return kernels::kBlockSigns[block_row][block_col] * (negative ? -1 : 1);
    };
}

// A small factor, with the memory that it points to.
struct Built {
    FactorForm form;
    std::vector<kernels::SignSquare> squares;
    std::vector<float> own_squares;
};

Built in_squares(FactorForm form, const Entry& entry, int order, bool transposed) {
    const auto padded = [&](int i, int j) {
        if (i >= order || j >= order) return 0;
        return transposed ? entry(j, i) : entry(i, j);
    };
    const Index groups = ceil_div(order, 4);
    std::vector<kernels::SignSquare> squares(groups * groups);
    for (int row = 0; row < 4 * groups; ++row) {
        for (int col = 0; col < order; col += 4) {
            squares[row / 4 * groups + col / 4].rows[row % 4] = kernels::quad_at(padded, row, col);
        }
    }
    return {form, squares, {}};
}

Built in_pairs(int q) {
    const Entry c = conference(q);
    Built built = in_squares(FactorForm::Paired, c, q + 1, false);
    const int groups = (q + 3) / 4;
    for (int row = 0; row < 4 * groups; ++row) {
        built.squares[row / 4 * (groups + 1)].rows[row % 4] = {kernels::kOwnPatterns + row % 4, 1};
        for (int col = row / 4 * 4; col < row / 4 * 4 + 4; ++col) {
            built.own_squares.push_back(row <= q && col <= q ? static_cast<float>(c(row, col)) : 0);
        }
    }
    return built;
}

Built build(int order, bool transposed) {
    const auto general = [&](const Entry& entry) {
        return in_squares(FactorForm::General, entry, order, transposed);
    };
    for (int i = 0; i < static_cast<int>(std::size(kernels::kSequences)); ++i) {
        if (4 * kernels::kSequences[i].length != order) continue;
        if (i < kernels::kSymmetricSequences) return {FactorForm::Circulants, {}, {}};
        return general(goethals_seidel(kernels::kSequences[i]));
    }
    if (is_prime(order - 1)) {
        return general([=](int row, int col) { return kernels::paley_one(order - 1, row, col); });
    }
    return order >= kMinPairedOrder ? in_pairs(order / 2 - 1) : general(paley_two(order / 2 - 1));
}

// A union's members are never destroyed: other threads may still be working when the process exits.
union Kept {
    constexpr Kept() : factors() {}
    ~Kept() {}
    std::array<Lazy<Built>, kernels::kMaxFactorOrder / 2 + 2> factors;
} kept;

}  // namespace

Index small_factor_order(Index n) {
    if (n <= 0) return 0;
    const Index odd = n >> __builtin_ctzll(n);
    if (odd == 1) return 1;
    return n % 4 == 0 && 4 * odd <= kernels::kMaxFactorOrder ? 4 * odd : 0;
}

kernels::SmallFactor small_factor(Index n, bool transposed) {
    const Index order = small_factor_order(n);
    if (order == 1) return {1, FactorForm::General, false, nullptr, nullptr};
    const auto make = [&] { return build(static_cast<int>(order), transposed); };
    const Built& built = kept.factors.at(order / 2 + (transposed ? 1 : 0)).get(make);
    return {order, built.form, transposed, built.squares.data(), built.own_squares.data()};
}

}  // namespace jlfast

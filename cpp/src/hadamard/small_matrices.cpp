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

using Entry = std::function<int(int row, int col)>;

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

using Squares = std::vector<kernels::SignSquare>;

Squares in_squares(const Entry& entry, int order, bool transposed) {
    const auto used = [&](int i, int j) { return transposed ? entry(j, i) : entry(i, j); };
    const Index groups = order / 4;
    Squares squares(groups * groups);
    for (int row = 0; row < order; ++row) {
        for (int col = 0; col < order; col += 4) {
            squares[row / 4 * groups + col / 4].rows[row % 4] = kernels::quad_at(used, row, col);
        }
    }
    return squares;
}

// The tables serve the one order whose sequences are not symmetric, and H_20 on rows that crowd
// the cache. Kernels have all the others compiled in.
constexpr auto kUnsymmetric = kernels::kSequences[kernels::kSymmetricSequences];
static_assert(std::size(kernels::kSequences) == kernels::kSymmetricSequences + 1);
constexpr int kTabledOrders[] = {20, 4 * kUnsymmetric.length};

Squares build(int order, bool transposed) {
    if (order != 20) return in_squares(goethals_seidel(kUnsymmetric), order, transposed);
    const kernels::FiniteField field(order - 1);
    const auto entry = [&](int row, int col) { return kernels::paley_one(field, row, col); };
    return in_squares(entry, order, transposed);
}

// A union's members are never destroyed: other threads may still be working when the process exits.
union Kept {
    constexpr Kept() : factors() {}
    ~Kept() {}
    std::array<Lazy<Squares>, 2 * std::size(kTabledOrders)> factors;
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
    if (order == 1) return kNoFactor;
    for (std::size_t i = 0; i < std::size(kTabledOrders); ++i) {
        if (order != kTabledOrders[i]) continue;
        const auto make = [&] { return build(kTabledOrders[i], transposed); };
        return {order, transposed, kept.factors.at(2 * i + (transposed ? 1 : 0)).get(make).data()};
    }
    return {order, transposed, nullptr};
}

}  // namespace jlfast

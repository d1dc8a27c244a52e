// The finite fields that Paley's matrices are built on.
#pragma once

namespace jlfast::kernels {
namespace {

// The field with q = p or p^2 elements. Element a + p b stands for a + b sqrt(r), where r is
// the least non-square modulo p.
class FiniteField {
public:
    explicit constexpr FiniteField(int q) : q_(q), p_(q) {
        for (int root = 2; root * root <= q; ++root) {
            if (root * root == q) p_ = root;
        }
        while (is_square_modulo_p(non_square_)) ++non_square_;
    }

    [[nodiscard]] constexpr int difference(int x, int y) const {
        return element(x % p_ - y % p_ + p_, x / p_ - y / p_ + p_);
    }
    [[nodiscard]] constexpr int opposite(int x) const { return difference(0, x); }
    [[nodiscard]] constexpr int product(int x, int y) const {
        return element(x % p_ * (y % p_) + non_square_ * (x / p_) * (y / p_),
                       x % p_ * (y / p_) + x / p_ * (y % p_));
    }

    // 1 if x, which is not 0, is a square, and -1 if not. In the extension, its norm tells.
    [[nodiscard]] constexpr int character(int x) const {
        const int conjugate = element(x % p_, p_ - x / p_);
        return is_square_modulo_p(q_ == p_ ? x : product(x, conjugate)) ? 1 : -1;
    }

    // The least element whose powers are all the others but 0.
    [[nodiscard]] constexpr int generator() const {
        for (int x = 2;; ++x) {
            int period = 1;
            for (int power = x; power != 1; power = product(power, x)) ++period;
            if (period == q_ - 1) return x;
        }
    }

private:
    [[nodiscard]] constexpr int element(int a, int b) const { return a % p_ + p_ * (b % p_); }
    [[nodiscard]] constexpr bool is_square_modulo_p(int a) const {
        for (int root = 1; root <= p_ / 2; ++root) {
            if (root * root % p_ == a) return true;
        }
        return false;
    }

    int q_;
    int p_;
    int non_square_ = 2;
};

}  // namespace
}  // namespace jlfast::kernels

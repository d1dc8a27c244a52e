// The entries of a Rademacher or Achlioptas map, packed in the words that SignWords describes.
#pragma once

#include <cstdint>
#include <vector>

#include "maps/dense.hpp"
#include "runtime/lazy.hpp"
#include "runtime/philox.hpp"

namespace jlfast {

// Word i of row c is number c k + i of the stream's words, or of its ternary words.
class SignMatrix {
public:
    using Word = std::uint32_t;

    SignMatrix(Index k, Index d, int bits, RandomStream stream);

    // The transpose of a kept matrix, which must outlive it.
    explicit SignMatrix(const SignMatrix* original);

    [[nodiscard]] Index k() const { return k_; }
    [[nodiscard]] Index d() const { return d_; }
    [[nodiscard]] int bits() const { return bits_; }
    [[nodiscard]] Index per_word() const { return 32 / bits_; }
    [[nodiscard]] double scale() const { return scale_; }
    [[nodiscard]] bool is_kept() const { return is_kept_; }

    // Of making one, as in Workload.
    [[nodiscard]] Index word_cost() const { return Index{8} * bits_ * bits_; }

    // Made on first use. They start on a cache line.
    [[nodiscard]] Rows<const Word> kept() const;

    void prepare() const {
        if (is_kept_) static_cast<void>(kept());
    }

    // The words of a block, which `spare` has room for unless they are kept.
    Rows<const Word> words(const DenseKind::Block& block, Word* spare) const;

private:
    struct Kept {
        std::vector<Word> memory;
        Rows<const Word> words;
    };

    void generate(Index first, Index count, Word* out) const;
    void transpose(Rows<Word> out) const;

    Index k_;
    Index d_;
    int bits_;
    double scale_;
    bool is_kept_;
    RandomStream stream_{};
    const SignMatrix* original_ = nullptr;
    Lazy<Kept> kept_;
};

}  // namespace jlfast

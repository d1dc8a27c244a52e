#include "maps/sign_matrix.hpp"

#include <cmath>

#include "kernels/bit_squares.hpp"
#include "kernels/dispatch.hpp"
#include "kernels/random.hpp"
#include "runtime/parallel.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

using kernels::kBitSquare;

constexpr Index kMaxKeptWords = Index{1} << 22;

}  // namespace

SignMatrix::SignMatrix(Index k, Index d, int bits, RandomStream stream)
    : k_(k),
      d_(d),
      bits_(bits),
      scale_(std::sqrt((bits == 2 ? 3 : 1) / static_cast<double>(k))),
      is_kept_(ceil_div(d, per_word()) * k <= kMaxKeptWords),
      stream_(stream) {}

SignMatrix::SignMatrix(const SignMatrix* original)
    : k_(original->d_),
      d_(original->k_),
      bits_(original->bits_),
      scale_(original->scale_),
      is_kept_(true),
      original_(original) {}

void SignMatrix::generate(Index first, Index count, Word* out) const {
    const auto& random = kernels::active<kernels::Random>();
    parallel_for({count, word_cost()}, [&](Index begin, Index end) {
        (bits_ == 2 ? random.ternary_words : random.words)(stream_, first + begin, end - begin,
                                                           out + begin);
    });
}

// The last squares reach beyond the original's rows, and give bits that stand for no column.
void SignMatrix::transpose(Rows<Word> out) const {
    const auto transpose_squares = kernels::active<kernels::BitSquares>().transpose[bits_ - 1];
    const Index side = per_word();
    const Rows<const Word> in = original_->kept();
    parallel_for({ceil_div(k_, side), 2 * d_ * kSizeOf<Word>}, [&](Index begin, Index end) {
        for (Index row = begin; row < end; ++row) {
            transpose_squares(in.data + row * in.stride, ceil_div(d_, side),
                              {out.data + row * side, out.stride});
        }
    });
}

Rows<const SignMatrix::Word> SignMatrix::kept() const {
    const auto make = [this] {
        constexpr Index line = kCacheLine / kSizeOf<Word>;
        const Index stride =
            original_ == nullptr ? k_ : padded_stride<Word>(round_up(k_, kBitSquare));
        const Index count = ceil_div(d_, per_word()) * stride;
        std::vector<Word> memory = zeros_on_huge_pages<Word>(line + count + kBitSquare);
        Word* words = memory.data() + line - values_into_line(memory.data());
        original_ == nullptr ? generate(0, count, words) : transpose({words, stride});
        return Kept{std::move(memory), {words, stride}};
    };
    return kept_.get(make).words;
}

Rows<const SignMatrix::Word> SignMatrix::words(const DenseKind::Block& block, Word* spare) const {
    const Index row = block.first_column / per_word();
    if (is_kept_) {
        const Rows<const Word> all = kept();
        return {all.data + row * all.stride + block.first_row, all.stride};
    }
    const Index count = ceil_div(block.first_column % per_word() + block.columns, per_word());
    const Index together = block.rows == k_ ? count : 1;
    for (Index c = 0; c < count; c += together)
        generate((row + c) * k_ + block.first_row, together * block.rows, spare + c * block.rows);
    return {spare, block.rows};
}

}  // namespace jlfast

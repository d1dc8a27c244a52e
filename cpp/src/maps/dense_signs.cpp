// Rademacher and Achlioptas: dense signs, packed in the words that SignWords describes.
#include <cmath>
#include <memory>
#include <vector>

#include "jlfast/maps.hpp"
#include "kernels/dispatch.hpp"
#include "kernels/packed_signs.hpp"
#include "kernels/random.hpp"
#include "maps/dense.hpp"
#include "maps/row_blocks.hpp"
#include "runtime/lazy.hpp"

namespace jlfast {
namespace {

using Word = std::uint32_t;

constexpr Index kMaxKeptWords = Index{1} << 22;
constexpr Index kWordsPerPass = Index{1} << 19;

// Word i of row c is number c k + i of the stream's words, or of its ternary words.
class SignKind final : public DenseKind {
public:
    SignKind(MapFamily id, Index k, Index d, std::uint64_t seed)
        : DenseKind(id, k, d, seed),
          bits_(id == MapFamily::Achlioptas ? 2 : 1),
          per_word_(32 / bits_),
          scale_(std::sqrt((bits_ == 2 ? 3 : 1) / static_cast<double>(k))),
          is_kept_(ceil_div(d, per_word_) * k <= kMaxKeptWords) {}

    using DenseKind::multiply;
    void multiply(const Source& in, const Target& out, const Product& product) const override {
        with_precision(out.dtype, [&](auto real) {
            using T = decltype(real);
            const auto kernel = product.adjoint ? nullptr : packed_kernel<T>(in.rows);
            if (kernel == nullptr) return DenseKind::multiply(in, out, product);
            multiply_packed<T>(kernel, in, out, product);
        });
    }

    [[nodiscard]] Rows<const float> columns(const Block& block, Rows<float> spare) const override {
        return expand(block, spare);
    }
    [[nodiscard]] Rows<const double> columns(const Block& block,
                                             Rows<double> spare) const override {
        return expand(block, spare);
    }

    void prepare() const override {
        if (is_kept_) kept();
    }

private:
    template <class T>
    using Kernel = typename kernels::PackedSigns<T>::Apply;

    // Null where panels of expanded entries are quicker. The bits do not depend on `vectors`.
    template <class T>
    [[nodiscard]] Kernel<T> packed_kernel(Index vectors) const {
        const auto& table = kernels::active<kernels::PackedSigns<T>>();
        const bool is_narrow = k() <= larger(d() < 64 ? 32 : 0, table.too_few_outputs[bits_ - 1]);
        if (!is_narrow && table.by_lookup[bits_ - 1] != nullptr) return table.by_lookup[bits_ - 1];
        return vectors <= 2 && columns_per_pass() >= kernels::kPanelDepth ? table.direct[bits_ - 1]
                                                                          : nullptr;
    }

    [[nodiscard]] Index columns_per_pass() const {
        return floor_power_of_two(std::clamp<Index>(kWordsPerPass / k(), 4, 1024)) * per_word_;
    }

    void generate(Index first, Index count, Word* out) const {
        const auto& random = kernels::active<kernels::Random>();
        parallel_for({count, 8 * bits_ * bits_}, [&](Index begin, Index end) {
            (bits_ == 2 ? random.ternary_words : random.words)(stream(0), first + begin,
                                                               end - begin, out + begin);
        });
    }

    const std::vector<Word>& kept() const {
        return kept_.get([this] {
            std::vector<Word> words(ceil_div(d(), per_word_) * k());
            generate(0, static_cast<Index>(words.size()), words.data());
            return words;
        });
    }

    const Word* words(Index first, Index count, Word* spare) const {
        if (is_kept_) return kept().data() + first;
        generate(first, count, spare);
        return spare;
    }

    template <class T>
    Rows<const T> expand(const Block& block, Rows<T> out) const {
        const auto expand_words = kernels::active<kernels::PackedSigns<T>>().expand[bits_ - 1];
        const Scratch<Word> spare(block.rows);
        Index first = block.first_column / per_word_ * k() + block.first_row;
        Index place = block.first_column % per_word_;
        for (Index j = 0; j < block.columns; j += per_word_ - place, place = 0, first += k()) {
            expand_words(words(first, block.rows, spare.data()), block.rows, place,
                         smaller(per_word_ - place, block.columns - j), static_cast<T>(scale_),
                         {out.data + j * out.stride, out.stride});
        }
        return {out.data, out.stride};
    }

    template <class T>
    void multiply_packed(Kernel<T> kernel, const Source& in, const Target& out,
                         const Product& product) const {
        const auto& table = kernels::active<kernels::PackedSigns<T>>();
        // Threads take strips of the outputs where parting the vectors would leave lanes empty.
        const bool by_strips = table.shares_lanes && in.rows <= table.together && k() >= 128;
        const Index width = by_strips ? larger(64, round_up(ceil_div(k(), num_threads()), 8)) : k();
        const Scratch<Word> spare(is_kept_ ? 0 : (columns_per_pass() / per_word_ + 1) * k());
        for_each_step(in.cols, columns_per_pass(), [&](Index start, Index stop) {
            const Source part = in.col_range(start, stop);
            const Index first = product.first_column + start;
            const Index skipped = first % per_word_;
            const Word* signs = words(first / per_word_ * k(),
                                      ceil_div(skipped + part.cols, per_word_) * k(), spare.data());
            const Index cost = (part.cols + k() + part.cols * k() / 64) * kSizeOf<T>;
            const Index strip_cost = part.cols * width * bits_ * (4 + smaller(in.rows, 16)) / 12;
            const auto apply = [&](Rows<const T> x, Rows<T> y, Index count) {
                parallel_for(
                    {ceil_div(k(), width), strip_cost, 0, false}, [&](Index from, Index to) {
                        const Index row = from * width;
                        kernel(x, {{signs + row, k()}, bits_}, skipped, static_cast<T>(scale_),
                               {y.data + row, y.stride},
                               {count, part.cols, smaller(to * width, k()) - row}, start > 0);
                    });
            };
            for_each_row_block<T>(
                part, out, product.inspected_if(stop == in.cols),
                {part.cols, k(), 0, 0, cost, 0, start > 0, table.together, width < k()}, apply);
        });
    }

    int bits_;
    Index per_word_;
    double scale_;
    bool is_kept_;
    Lazy<std::vector<Word>> kept_;
};

}  // namespace

Rademacher::Rademacher(Index k, Index d, std::uint64_t seed)
    : Map(std::make_shared<SignKind>(MapFamily::Rademacher, k, d, seed)) {}

Achlioptas::Achlioptas(Index k, Index d, std::uint64_t seed)
    : Map(std::make_shared<SignKind>(MapFamily::Achlioptas, k, d, seed)) {}

}  // namespace jlfast

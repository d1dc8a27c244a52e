// Rademacher and Achlioptas: dense signs, packed in the words that SignWords describes.
#include <cmath>
#include <memory>
#include <vector>

#include "jlfast/maps.hpp"
#include "kernels/dispatch.hpp"
#include "kernels/packed_signs.hpp"
#include "kernels/random.hpp"
#include "maps/dense.hpp"
#include "maps/picking.hpp"
#include "maps/row_blocks.hpp"
#include "maps/sign_columns.hpp"
#include "runtime/lazy.hpp"
#include "runtime/processor.hpp"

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

    [[nodiscard]] Rows<const float> columns(const Block& block, Rows<float> spare) const override {
        return expand(block, spare);
    }
    [[nodiscard]] Rows<const double> columns(const Block& block,
                                             Rows<double> spare) const override {
        return expand(block, spare);
    }

    [[nodiscard]] bool remakes_entries() const override { return !is_kept_; }

    void prepare() const override {
        if (is_kept_) kept();
    }

protected:
    void multiply_whole(const Source& in, const Target& out,
                        const Product& product) const override {
        with_precision(out.dtype, [&](auto real) {
            using T = decltype(real);
            const Index most = kernels::active<kernels::PackedSigns<T>>().most_adjoint;
            if (product.adjoint && in.rows <= most) return multiply_adjoint<T>(in, out, product);
            const auto kernel = product.adjoint ? nullptr : packed_kernel<T>(in.rows);
            if (kernel == nullptr) return DenseKind::multiply_whole(in, out, product);
            multiply_packed<T>(kernel, in, out, product);
        });
    }

    void pick_columns(const SparseSource& in, const Target& out,
                      const Product& product) const override {
        with_precision(out.dtype, [&](auto real) { pick<decltype(real)>(in, out, product); });
    }

    [[nodiscard]] Index entry_cost() const override { return is_kept_ ? 0 : 1; }

private:
    template <class T>
    using Kernel = typename kernels::PackedSigns<T>::Apply;

    // Null where panels of expanded entries are quicker. The bits do not depend on `vectors`.
    template <class T>
    [[nodiscard]] Kernel<T> packed_kernel(Index vectors) const {
        const auto& table = kernels::active<kernels::PackedSigns<T>>();
        const bool is_narrow = k() <= table.too_few_outputs(bits_, d());
        // Zen 1 permutes so slowly that two vectors are already quicker side by side.
        const bool joins = is_zen_1() && vectors % table.together != 1;
        const auto lookup = (joins ? table.never_apart : table.by_lookup)[bits_ - 1];
        if (!is_narrow && lookup != nullptr) return lookup;
        const bool are_few = vectors <= table.most_direct;
        return are_few && columns_per_pass() >= kernels::kPanelDepth ? table.direct[bits_ - 1]
                                                                     : nullptr;
    }

    [[nodiscard]] Index columns_per_pass() const {
        return floor_power_of_two(std::clamp<Index>(kWordsPerPass / k(), 4, 1024)) * per_word_;
    }

    [[nodiscard]] Index word_cost() const { return 8 * bits_ * bits_; }

    void generate(Index first, Index count, Word* out) const {
        const auto& random = kernels::active<kernels::Random>();
        parallel_for({count, word_cost()}, [&](Index begin, Index end) {
            (bits_ == 2 ? random.ternary_words : random.words)(stream(0), first + begin,
                                                               end - begin, out + begin);
        });
    }

    struct Kept {
        std::vector<Word> memory;
        const Word* words;  // They start on a cache line.
    };

    const Word* kept() const {
        const auto make = [this] {
            constexpr Index line = kernels::kPanelRoom<Word>;
            const Index count = ceil_div(d(), per_word_) * k();
            std::vector<Word> memory = zeros_on_huge_pages<Word>(count + 2 * line);
            Word* words = memory.data() + line - values_into_line(memory.data());
            generate(0, count, words);
            return Kept{std::move(memory), words};
        };
        return kept_.get(make).words;
    }

    // The words of a block, which `spare` has room for unless they are kept.
    Rows<const Word> block_words(const Block& block, Word* spare) const {
        const Index first = block.first_column / per_word_ * k() + block.first_row;
        if (is_kept_) return {kept() + first, k()};
        const Index count = ceil_div(block.first_column % per_word_ + block.columns, per_word_);
        const Index together = block.rows == k() ? count : 1;
        for (Index c = 0; c < count; c += together) {
            generate(first + c * k(), together * block.rows, spare + c * block.rows);
        }
        return {spare, block.rows};
    }

    template <class T>
    Rows<const T> expand(const Block& block, Rows<T> out) const {
        const auto expand_words = kernels::active<kernels::PackedSigns<T>>().expand[bits_ - 1];
        const Scratch<Word> spare(block.rows);
        Index place = block.first_column % per_word_;
        for (Index j = 0; j < block.columns; j += per_word_ - place, place = 0) {
            const Block column{block.first_row, block.rows, block.first_column + j, 1};
            expand_words(block_words(column, spare.data()).data, block.rows, place,
                         smaller(per_word_ - place, block.columns - j), static_cast<T>(scale_),
                         {out.data + j * out.stride, out.stride});
        }
        return {out.data, out.stride};
    }

    // The outputs from `first_row` on.
    template <class T>
    void multiply_strip(Kernel<T> kernel, const Source& in, const Target& out, Index first_row,
                        const Product& product, bool accumulate) const {
        const auto& table = kernels::active<kernels::PackedSigns<T>>();
        const Index together = table.together;
        const Scratch<Word> spare(is_kept_ ? 0 : (columns_per_pass() / per_word_ + 1) * out.cols);
        // Parting vectors that fit in one register would leave each thread as much to do.
        const bool keeps_together =
            out.cols < k() ||
            (table.shares_lanes && in.rows > table.most_apart && 2 * in.rows <= together);
        // Only a lookup gets more than `most_direct` vectors.
        const bool in_columns =
            table.shares_lanes && in.is_column_major() && in.rows > table.most_direct;
        const auto scale = static_cast<T>(scale_);
        for_each_step(in.cols, columns_per_pass(), [&](Index start, Index stop) {
            const Block block{first_row, out.cols, product.first_column + start, stop - start};
            const kernels::SignWords signs{block_words(block, spare.data()), bits_};
            const Index cost =
                (block.columns + out.cols + block.columns * out.cols / 64) * kSizeOf<T>;
            const bool adds = accumulate || start > 0;
            const Index skipped = block.first_column % per_word_;
            const Source pass = in.col_range(start, stop);
            const Product own = product.inspected_if(stop == in.cols);
            const auto on_columns = [&](Index first, Rows<T> y, Index count) {
                apply_signs_to_columns(pass.row_range(first, first + count), signs, skipped, scale,
                                       y, out.cols, adds);
            };
            const auto on_rows = [&](Rows<const T> x, Rows<T> y, Index count) {
                kernel(x, signs, skipped, scale, y, {count, block.columns, out.cols}, adds);
            };
            const VectorWork work{
                block.columns, out.cols, 0, 0, cost, 0, adds, in_columns ? 8 * together : together,
                keeps_together};
            in_columns ? for_each_output_block<T>(out, own, work, on_columns)
                       : for_each_row_block<T>(pass, out, own, work, on_rows);
        });
    }

    // Threads take strips of the outputs where parting the vectors would leave lanes empty. Each
    // converts the input and makes the words for itself, so that nothing passes between caches.
    template <class T>
    void multiply_packed(Kernel<T> kernel, const Source& in, const Target& out,
                         const Product& product) const {
        const auto& table = kernels::active<kernels::PackedSigns<T>>();
        // Where each vector has registers of its own, only a map beyond the L2 cache gains.
        const bool gains = table.shares_lanes || in.cols / per_word_ * k() >= kWordsPerPass;
        if (!gains || in.rows > table.together || k() < 128) {
            return multiply_strip<T>(kernel, in, out, 0, product, false);
        }
        const Index width = larger(64, round_up(ceil_div(k(), threads_at_hand()), 8));
        prepare();
        for_each_step(in.cols, 16 * columns_per_pass(), [&](Index start, Index stop) {
            const Index cost = (stop - start) * width * bits_ * (4 + smaller(in.rows, 16)) / 12;
            Product part = product.inspected_if(stop == in.cols);
            part.first_column += start;
            parallel_for({ceil_div(k(), width), cost, 0, false}, [&](Index from, Index to) {
                multiply_strip<T>(kernel, in.col_range(start, stop),
                                  out.col_range(from * width, smaller(to * width, k())),
                                  from * width, part, start > 0);
            });
        });
    }

    // Threads take strips of the outputs, which start on whole words.
    template <class T>
    void multiply_adjoint(const Source& in, const Target& out, const Product& product) const {
        constexpr Index unit = kernels::kAdjointUnit;
        const auto kernel = kernels::active<kernels::PackedSigns<T>>().adjoint[bits_ - 1];
        const Index skipped = product.first_column % per_word_;
        const Index columns = skipped + out.cols;
        const Index depth = smaller(k(), 8 * kernels::kPanelDepth);
        const Index width = unit * std::clamp<Index>(4 * kKiB / (depth * in.rows), 1, 16);
        const Index in_stride = padded_stride<T>(depth);
        const Index stride = padded_stride<T>(width);
        const Index cost = width * (k() * (2 + in.rows) / 32 + in.rows) * kSizeOf<T>;
        prepare();
        parallel_for({ceil_div(columns, width), cost, 0, false}, [&](Index begin, Index end) {
            const Scratch<T> converted(in.rows * in_stride);
            const Scratch<T> sums(in.rows * stride);
            const Scratch<Word> spare(width / per_word_ * depth);
            for (Index first = begin * width; first < end * width; first += width) {
                const Index count = smaller(width, columns - first);
                for_each_step(k(), depth, [&](Index start, Index stop) {
                    const Block block{start, stop - start, product.first_column - skipped + first,
                                      count};
                    kernel(
                        readable_rows<T>(in.col_range(start, stop), {converted.data(), in_stride}),
                        block_words(block, spare.data()), static_cast<T>(scale_),
                        {sums.data(), stride}, {in.rows, block.rows, count}, start > 0);
                });
                const Index lead = first == 0 ? skipped : 0;
                const Source results =
                    matrix_of<T>({sums.data() + lead, stride}, in.rows, count - lead);
                product.inspect(results);
                copy(results, out.col_range(first + lead - skipped, first + count - skipped));
            }
        });
    }

    // All four ways give the same bits.
    template <class T>
    void pick(const SparseSource& in, const Target& out, const Product& product) const {
        const auto& table = kernels::active<kernels::PackedSigns<T>>();
        const Index stride = padded_stride<T>(k());
        if (in.cols <= table.most_expanded / stride && in.stored() >= kLeastUses * in.cols) {
            const Scratch<T> room(in.cols * stride + kernels::kPanelRoom<T>);
            const auto all =
                expand<T>({0, k(), product.first_column, in.cols}, {room.data(), stride});
            return pick_from_kept(in, all, 0, combine_numbers<T, T>(), out, product);
        }
        const auto combine = [&](const std::uint32_t* picks, const T* weights, Index count,
                                 Rows<const Word> words, Index width, T* to) {
            table.combine[bits_ - 1](picks, weights, count, words, static_cast<T>(scale_), width,
                                     to);
        };
        if (is_kept_)
            return pick_from_kept<T, Word>(in, {kept(), k()}, product.first_column, combine, out,
                                           product);
        const Recompressed recompressed(in, SparseFormat::Csr);
        const SparseSource& csr = recompressed.matrix();
        const int shift = floor_log2(per_word_);
        const double most_per_line = table.most_growth * sizeof(Word) / sizeof(T);
        if (most_per_line >= 1 &&
            repeats_scattered_columns(csr, product.first_column, shift, most_per_line)) {
            const auto make = [this](Index column, Index first_row, Index rows, T* to) {
                expand<T>({first_row, rows, column, 1}, {to, rows});
            };
            return pick_from_made<T, T>(csr, {0, word_cost(), make}, combine_numbers<T, T>(), out,
                                        product);
        }
        const auto make = [this](Index line, Index first_row, Index rows, Word* to) {
            generate(line * k() + first_row, rows, to);
        };
        pick_from_made<T, Word>(csr, {shift, word_cost(), make}, combine, out, product);
    }

    int bits_;
    Index per_word_;
    double scale_;
    bool is_kept_;
    Lazy<Kept> kept_;
};

}  // namespace

Rademacher::Rademacher(Index k, Index d, std::uint64_t seed)
    : Map(std::make_shared<SignKind>(MapFamily::Rademacher, k, d, seed)) {}

Achlioptas::Achlioptas(Index k, Index d, std::uint64_t seed)
    : Map(std::make_shared<SignKind>(MapFamily::Achlioptas, k, d, seed)) {}

}  // namespace jlfast

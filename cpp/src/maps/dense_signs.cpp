// Rademacher and Achlioptas: dense signs, which sign_matrix.hpp defines.
#include <algorithm>
#include <memory>

#include "jlfast/maps.hpp"
#include "kernels/dispatch.hpp"
#include "kernels/packed_signs.hpp"
#include "maps/picking.hpp"
#include "maps/sign_products.hpp"
#include "runtime/parallel.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

using Word = SignMatrix::Word;

// The outputs of an adjoint that keeps the transpose. Fewer gain too little from tables of signed
// sums, and each takes a whole word however small k is.
constexpr Index kMinTransposedOutputs = 64;
constexpr Index kMaxTransposedOutputs = Index{1} << 22;

class SignKind final : public DenseKind {
public:
    SignKind(MapFamily id, Index k, Index d, std::uint64_t seed)
        : DenseKind(id, k, d, seed),
          signs_(k, d, id == MapFamily::Achlioptas ? 2 : 1, stream(0)),
          transposed_(&signs_) {}

    [[nodiscard]] Rows<const float> columns(const Block& block, Rows<float> spare) const override {
        return expand(block, spare);
    }
    [[nodiscard]] Rows<const double> columns(const Block& block,
                                             Rows<double> spare) const override {
        return expand(block, spare);
    }

    [[nodiscard]] bool remakes_entries() const override { return !signs_.is_kept(); }

    void prepare() const override { signs_.prepare(); }

protected:
    void multiply_whole(const Source& in, const Target& out,
                        const Product& product) const override {
        with_precision(out.dtype, [&](auto real) {
            using T = decltype(real);
            const bool is_done = product.adjoint ? multiply_transposed<T>(in, out, product)
                                                 : multiply_packed<T>(signs_, 0, in, out, product);
            if (!is_done) DenseKind::multiply_whole(in, out, product);
        });
    }

    void pick_columns(const SparseSource& in, const Target& out,
                      const Product& product) const override {
        with_precision(out.dtype, [&](auto real) { pick<decltype(real)>(in, out, product); });
    }

    [[nodiscard]] Index entry_cost() const override { return signs_.is_kept() ? 0 : 1; }

private:
    template <class T>
    Rows<const T> expand(const Block& block, Rows<T> out) const {
        const auto expand_words =
            kernels::active<kernels::PackedSigns<T>>().expand[signs_.bits() - 1];
        const Scratch<Word> spare(block.rows);
        Index place = block.first_column % signs_.per_word();
        for (Index j = 0; j < block.columns; j += signs_.per_word() - place, place = 0) {
            const Block column{block.first_row, block.rows, block.first_column + j, 1};
            expand_words(signs_.words(column, spare.data()).data, block.rows, place,
                         smaller(signs_.per_word() - place, block.columns - j),
                         static_cast<T>(signs_.scale()), {out.data + j * out.stride, out.stride});
        }
        return {out.data, out.stride};
    }

    // Returns false, and does nothing, where panels of expanded entries are quicker.
    template <class T>
    [[nodiscard]] bool multiply_transposed(const Source& in, const Target& out,
                                           const Product& product) const {
        const auto& table = kernels::active<kernels::PackedSigns<T>>();
        const bool may_keep = signs_.is_kept() && k() >= table.fewest_inputs[signs_.bits() - 1] &&
                              d() >= kMinTransposedOutputs && d() <= kMaxTransposedOutputs;
        if (may_keep && suits_lookup<T>(transposed_)) {
            Product forward = product;
            forward.adjoint = false;
            forward.first_column = 0;
            return multiply_packed<T>(transposed_, product.first_column, in, out, forward);
        }
        if (in.rows > table.most_adjoint) return false;
        adjoint_of_few<T>(in, out, product);
        return true;
    }

    // Threads take strips of the outputs, which start on whole words.
    template <class T>
    void adjoint_of_few(const Source& in, const Target& out, const Product& product) const {
        constexpr Index unit = kernels::kAdjointUnit;
        const auto kernel = kernels::active<kernels::PackedSigns<T>>().adjoint[signs_.bits() - 1];
        const Index skipped = product.first_column % signs_.per_word();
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
            const Scratch<Word> spare(width / signs_.per_word() * depth);
            for (Index first = begin * width; first < end * width; first += width) {
                const Index count = smaller(width, columns - first);
                for_each_step(k(), depth, [&](Index start, Index stop) {
                    const Block block{start, stop - start, product.first_column - skipped + first,
                                      count};
                    kernel(
                        readable_rows<T>(in.col_range(start, stop), {converted.data(), in_stride}),
                        signs_.words(block, spare.data()), static_cast<T>(signs_.scale()),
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
            table.combine[signs_.bits() - 1](picks, weights, count, words,
                                             static_cast<T>(signs_.scale()), width, to);
        };
        if (signs_.is_kept())
            return pick_from_kept<T, Word>(in, signs_.kept(), product.first_column, combine, out,
                                           product);
        const Recompressed recompressed(in, SparseFormat::Csr);
        const SparseSource& csr = recompressed.matrix();
        const int shift = floor_log2(signs_.per_word());
        const double most_per_line = table.most_growth * sizeof(Word) / sizeof(T);
        if (most_per_line >= 1 &&
            repeats_scattered_columns(csr, product.first_column, shift, most_per_line)) {
            const auto make = [this](Index column, Index first_row, Index rows, T* to) {
                expand<T>({first_row, rows, column, 1}, {to, rows});
            };
            return pick_from_made<T, T>(csr, {0, signs_.word_cost(), make}, combine_numbers<T, T>(),
                                        out, product);
        }
        const auto make = [this](Index line, Index first_row, Index rows, Word* to) {
            signs_.words({first_row, rows, line * signs_.per_word(), 1}, to);
        };
        pick_from_made<T, Word>(csr, {shift, signs_.word_cost(), make}, combine, out, product);
    }

    SignMatrix signs_;
    SignMatrix transposed_;
};

}  // namespace

Rademacher::Rademacher(Index k, Index d, std::uint64_t seed)
    : Map(std::make_shared<SignKind>(MapFamily::Rademacher, k, d, seed)) {}

Achlioptas::Achlioptas(Index k, Index d, std::uint64_t seed)
    : Map(std::make_shared<SignKind>(MapFamily::Achlioptas, k, d, seed)) {}

}  // namespace jlfast

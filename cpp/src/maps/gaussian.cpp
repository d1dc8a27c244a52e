// Gaussian: entry (i, j) is normal number j k + i of one stream, over sqrt(k), in single precision.
#include <cmath>
#include <memory>
#include <vector>

#include "jlfast/maps.hpp"
#include "kernels/dispatch.hpp"
#include "kernels/panel.hpp"
#include "kernels/random.hpp"
#include "maps/dense.hpp"
#include "maps/picking.hpp"
#include "runtime/lazy.hpp"
#include "runtime/parallel.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

constexpr Index kMaxKeptEntries = Index{1} << 23;

class GaussianKind final : public DenseKind {
public:
    GaussianKind(Index k, Index d, std::uint64_t seed)
        : DenseKind(MapFamily::Gaussian, k, d, seed),
          scale_(static_cast<float>(1 / std::sqrt(static_cast<double>(k)))) {}

    [[nodiscard]] Rows<const float> columns(const Block& block, Rows<float> spare) const override {
        if (is_kept()) {
            const Rows<float> all = kept().columns;
            return {all.data + block.first_column * all.stride + block.first_row, all.stride};
        }
        write(block, spare);
        return {spare.data, spare.stride};
    }

    [[nodiscard]] Rows<const double> columns(const Block& block,
                                             Rows<double> spare) const override {
        const Scratch<float> narrow(block.columns * block.rows);
        copy(matrix_of(columns(block, Rows<float>{narrow.data(), block.rows}), block.columns,
                       block.rows),
             matrix_of(spare, block.columns, block.rows));
        return {spare.data, spare.stride};
    }

    [[nodiscard]] bool has_float_entries() const override { return true; }
    [[nodiscard]] bool is_kept() const override { return k() * d() <= kMaxKeptEntries; }

    // Normals come in groups of 64, and a strip that starts inside one takes one more.
    [[nodiscard]] Index strip_height(Index rows) const override {
        if (is_kept()) return DenseKind::strip_height(rows);
        const Index height = round_up(rows, 64);
        return k() > height && (k() % 64 == 0 || k() >= height + 96) ? height : 0;
    }

    void prepare() const override {
        if (is_kept()) kept();
    }

protected:
    // An entry does not depend on d, so a narrower map has the first columns of this one.
    [[nodiscard]] const DenseKind* head_for(Index columns) const override {
        const Index most = kMaxKeptEntries / k() / kernels::kPanelDepth * kernels::kPanelDepth;
        if (is_kept() || columns_to_keep(most, columns) == 0) return nullptr;
        return head_.get([&] { return std::make_unique<GaussianKind>(k(), most, seed()); }).get();
    }

    void pick_columns(const SparseSource& in, const Target& out,
                      const Product& product) const override {
        const DenseKind* head = head_for(in.cols);
        const Index ready = head != nullptr ? head->d() : 0;
        const auto first =
            ready > 0 ? head->columns({0, k(), 0, ready}, Rows<float>{}) : Rows<const float>{};
        const auto make = [&](Index column, Index first_row, Index rows, float* to) {
            if (column >= ready) return generate(column * k() + first_row, rows, to);
            std::copy_n(first.data + column * first.stride + first_row, rows, to);
        };
        with_precision(out.dtype, [&](auto real) {
            const auto combine = combine_numbers<decltype(real), float>();
            if (!is_kept()) return pick_from_made(in, {0, kEntryCost, make}, combine, out, product);
            const auto all = columns({0, k(), 0, d()}, Rows<float>{});
            pick_from_kept(in, all, product.first_column, combine, out, product);
        });
    }

private:
    void generate(Index first, Index count, float* out) const {
        parallel_for({count, kEntryCost}, [&](Index begin, Index end) {
            kernels::active<kernels::Random>().normals(stream(0), first + begin, end - begin,
                                                       scale_, out + begin);
        });
    }

    void write(const Block& block, Rows<float> out) const {
        const Index first = block.first_column * k() + block.first_row;
        if (block.rows == k() && out.stride == k())
            return generate(first, block.columns * k(), out.data);
        parallel_for({block.columns, block.rows * kEntryCost}, [&](Index begin, Index end) {
            for (Index j = begin; j < end; ++j)
                generate(first + j * k(), block.rows, out.data + j * out.stride);
        });
    }

    struct Kept {
        std::vector<float> memory;
        Rows<float> columns;
    };

    // Products walk across the columns. So those of a small map start on cache lines, and those
    // of a round length are spread over the cache's sets. A large map streams better without gaps.
    const Kept& kept() const {
        return kept_.get([this] {
            constexpr Index line = kCacheLine / kSizeOf<float>;
            const Index padded = k() > 128 && k() * d() < kMiB ? round_up(k(), line) : k();
            const Index stride = padded % 128 == 0 ? padded + line : padded;
            std::vector<float> memory = zeros_on_huge_pages<float>(stride * d() + 2 * line);
            const Rows<float> all{memory.data() + line - values_into_line(memory.data()), stride};
            write({0, k(), 0, d()}, all);
            return Kept{std::move(memory), all};
        });
    }

    float scale_;
    Lazy<Kept> kept_;
    Lazy<std::unique_ptr<GaussianKind>> head_;
};

}  // namespace

Gaussian::Gaussian(Index k, Index d, std::uint64_t seed)
    : Map(std::make_shared<GaussianKind>(k, d, seed)) {}

}  // namespace jlfast

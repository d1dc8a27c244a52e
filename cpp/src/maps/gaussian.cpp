// Gaussian: entry (i, j) is normal number j k + i of one stream, over sqrt(k), in single precision.
#include <cmath>
#include <memory>
#include <vector>

#include "jlfast/maps.hpp"
#include "kernels/dispatch.hpp"
#include "kernels/random.hpp"
#include "maps/dense.hpp"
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
        const Index first = block.first_column * k() + block.first_row;
        if (k() * d() <= kMaxKeptEntries) return {kept().data() + first, k()};
        if (block.rows == k() && spare.stride == k()) {
            generate(first, block.columns * k(), spare.data);
        } else {
            for (Index j = 0; j < block.columns; ++j) {
                generate(first + j * k(), block.rows, spare.data + j * spare.stride);
            }
        }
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

    // Normals come in groups of 64, and a strip that starts inside one takes one more.
    [[nodiscard]] Index strip_height(Index rows) const override {
        if (k() * d() <= kMaxKeptEntries) return DenseKind::strip_height(rows);
        const Index height = round_up(rows, 64);
        return k() > height && (k() % 64 == 0 || k() >= height + 96) ? height : 0;
    }

    void prepare() const override {
        if (k() * d() <= kMaxKeptEntries) kept();
    }

private:
    void generate(Index first, Index count, float* out) const {
        parallel_for({count, kEntryCost}, [&](Index begin, Index end) {
            kernels::active<kernels::Random>().normals(stream(0), first + begin, end - begin,
                                                       scale_, out + begin);
        });
    }

    const std::vector<float>& kept() const {
        return kept_.get([this] {
            std::vector<float> entries(k() * d());
            generate(0, k() * d(), entries.data());
            return entries;
        });
    }

    float scale_;
    Lazy<std::vector<float>> kept_;
};

}  // namespace

Gaussian::Gaussian(Index k, Index d, std::uint64_t seed)
    : Map(std::make_shared<GaussianKind>(k, d, seed)) {}

}  // namespace jlfast

// FJLT: a fast random rotation, then a sparse Gaussian matrix.
#include <cmath>
#include <memory>

#include "jlfast/maps.hpp"
#include "kernels/dispatch.hpp"
#include "kernels/sparse_factor.hpp"
#include "maps/kept_matrix.hpp"
#include "maps/rotation.hpp"
#include "maps/row_blocks.hpp"
#include "maps/side_by_side.hpp"
#include "maps/sparse_gaussian.hpp"
#include "maps/stored.hpp"
#include "runtime/require.hpp"

namespace jlfast {
namespace {

constexpr std::uint32_t kGapPart = 0;
constexpr std::uint32_t kValuePart = 1;
constexpr std::uint32_t kDensePart = 2;
constexpr std::uint32_t kRotationPart = 4;
constexpr Index kMaxEntries = Index{1} << 27;

RandomStream fjlt_stream(std::uint64_t seed, std::uint32_t part) {
    return {seed, static_cast<std::uint32_t>(MapFamily::Fjlt), part};
}

CsrMatrix sparse_factor(Index k, Index d, double density, std::uint64_t seed) {
    return sparse_gaussian(k, d, density, fjlt_stream(seed, kGapPart),
                           fjlt_stream(seed, kValuePart));
}

// One side of the sparse factor, with the line of zeros that its kernels reach into.
template <class T>
struct SideBySide {
    static constexpr Index kLine = kCacheLine / kSizeOf<T>;

    SideBySide(Index count, Index length)
        : values(count * length + kLine),
          vectors(matrix_of<T>({values.data(), count}, length, count).transposed()) {
        std::fill_n(values.data() + count * length, kLine, T{0});
    }

    Scratch<T> values;
    Target vectors;
};

class FastFjlt final : public TypedKind<FastFjlt> {
public:
    // The paper's single Hadamard transform needs a power of two. Other d take two rounds.
    FastFjlt(Index k, Index d, std::uint64_t seed, double density)
        : TypedKind(MapFamily::Fjlt, k, d, seed),
          rotation_(d, is_power_of_two(d) ? 1 : 2, stream(kRotationPart)),
          factor_(sparse_factor(k, d, density, seed)),
          matrix_(*this, is_short(k, d) || KeptMatrix::is_small(k, d)) {}

    template <class T, class Input>
    void product(const Input& in, const Target& out, const Product& product) const {
        if (matrix_.multiply<T>(in, out, product)) return;
        if constexpr (std::is_same_v<Input, Source>) {
            // The sparse factor is quickest on rows of a whole cache line.
            const bool is_light =
                2 * k() <= d() && (product.adjoint || Network<T>::has_wide_slots());
            if (is_light && rotation_.suits_network<T>(in, out, product.adjoint))
                return in_panels<T>(in, out, product);
        }
        by_factors<T>(in, out, product);
    }

    void entries(const Target& out, Index first_column) const override {
        by_factors<double>(Identity(k()).matrix(), out, {true, first_column});
    }

    // A row of the sparse factor may be empty, and so may all of them.
    [[nodiscard]] bool passes_on_non_finite() const override { return !factor_.values.empty(); }

private:
    // In short vectors, the sparse factor costs about as much again as the rotation.
    static bool is_short(Index k, Index d) {
        return !is_power_of_two(d) && k <= 96 && k * d <= 20 * kKiB;
    }

    template <class T, class Input>
    void by_factors(const Input& in, const Target& out, const Product& product) const {
        const Index bytes = rotation_.scratch_size() * kSizeOf<T>;
        // So few entries would not repay laying the vectors side by side.
        const Index most = 6 * factor_.starts.back() <= d() ? 1 : kCacheLine / kSizeOf<T>;
        const Index width = std::clamp<Index>(4 * kMiB / (bytes + k() * kSizeOf<T>), 1, most);
        const Index cost = rotation_.cost() * kSizeOf<T> + factor_.starts.back();
        auto work = VectorWork::whole(*this, product, cost, 2 * width * bytes);
        work.together = width;
        for_each_row_block<T>(in, out, product, work, [&](Rows<const T> x, Rows<T> y, Index count) {
            for (Index first = 0; first < count; first += width) {
                const Rows<const T> from{x.data + first * x.stride, x.stride};
                const Rows<T> to{y.data + first * y.stride, y.stride};
                const Index rows = smaller(width, count - first);
                product.adjoint ? adjoint(from, to, rows)
                                : forward(from, to, rows, count - first - rows);
            }
        });
    }

    template <class T>
    [[nodiscard]] Network<T> make_network(bool adjoint) const {
        const Coordinates all = all_coordinates(d());
        Network<T> network(d(), all);
        adjoint ? rotation_.add_inverse_to(network) : rotation_.add_to(network);
        network.finish(all);
        return network;
    }

    template <class T>
    void in_panels(const Source& in, const Target& out, const Product& product) const {
        const bool adjoint = product.adjoint;
        const auto& network = networks_.get<T>(adjoint, [&] { return make_network<T>(adjoint); });
        const auto& sparse = kernels::active<kernels::SparseFactor<T>>();
        const Index lanes = Network<T>::lanes();
        const Index cost = network.cost() + factor_.starts.back() * lanes;
        const PanelWork work =
            adjoint ? PanelWork{k(), 0, cost} : PanelWork{d(), product.first_column, cost};
        const auto apply = [&](T* panel, const kernels::UpcomingPair& upcoming, Rows<T> results) {
            const SideBySide<T> rotated(lanes, d());
            T* values = rotated.values.data();
            if (adjoint) {
                std::fill_n(values, d() * lanes, T{0});
                sparse.add_transposed(factor_.view(), panel, lanes, values);
                return network.apply(values, upcoming, {product.first_column, out.cols}, results);
            }
            const SideBySide<T> sums(lanes, k());
            network.apply(panel, upcoming, {0, d()}, {values, lanes});
            sparse.multiply(factor_.view(), values, lanes, sums.values.data());
            copy(sums.vectors.transposed(), matrix_of(results, k(), lanes));
        };
        for_each_panel<T>(in, out, product, work, apply);
    }

    // Vectors meet the sparse factor side by side, so that each of its entries serves them all.
    template <class T>
    void forward(Rows<const T> in, Rows<T> out, Index count, Index following) const {
        const auto multiply = kernels::active<kernels::SparseFactor<T>>().multiply;
        const Scratch<T> scratch(count * rotation_.scratch_size());
        const Rows<const T> rows = rotation_.apply(in, count, following, scratch.data());
        if (count == 1) return multiply(factor_.view(), rows.data, 1, out.data);
        const SideBySide<T> rotated(count, d());
        const SideBySide<T> sums(count, k());
        copy(matrix_of(rows, count, d()), rotated.vectors);
        multiply(factor_.view(), rotated.values.data(), count, sums.values.data());
        copy(sums.vectors, matrix_of(out, count, k()));
    }

    template <class T>
    void adjoint(Rows<const T> in, Rows<T> out, Index count) const {
        const Scratch<T> scratch(count * rotation_.scratch_size());
        const auto spread = [&](const T* inputs, T* sums) {
            std::fill_n(sums, d() * count, T{0});
            kernels::active<kernels::SparseFactor<T>>().add_transposed(factor_.view(), inputs,
                                                                       count, sums);
        };
        if (count == 1) {
            spread(in.data, scratch.data());
        } else {
            const SideBySide<T> sums(count, d());
            const SideBySide<T> inputs(count, k());
            copy(matrix_of(in, count, k()), inputs.vectors);
            spread(inputs.values.data(), sums.values.data());
            copy(sums.vectors, matrix_of(rotation_.rows_in(scratch.data()), count, d()));
        }
        rotation_.invert(scratch.data(), count, out);
    }

    Rotation rotation_;
    CsrMatrix factor_;
    KeptMatrix matrix_;
    KeptNetworks networks_;
};

// In few dimensions the rotation is a uniform one, and the product is stored.
std::vector<double> small_fjlt(Index k, Index d, std::uint64_t seed, double density) {
    const CsrMatrix factor = sparse_factor(k, d, density, seed);
    const std::vector<double> rotation =
        uniform_orthonormal_rows(d, d, fjlt_stream(seed, kDensePart));
    std::vector<double> columns(d * k, 0.0);
    for (Index j = 0; j < d; ++j) {
        for (Index i = 0; i < k; ++i) {
            for (Index at = factor.starts[i]; at < factor.starts[i + 1]; ++at) {
                columns[j * k + i] += factor.values[at] * rotation[j * d + factor.indices[at]];
            }
        }
    }
    return columns;
}

std::shared_ptr<const MapKind> make_fjlt(Index k, Index d, std::uint64_t seed, double density) {
    require(density > 0 && density <= 1, "density must be above 0 and at most 1, not ", density,
            ".");
    const double entries =
        static_cast<double>(k) *
        (d > Rotation::kMinDimension ? 1 + density * static_cast<double>(d) : 256);
    require(k >= 1 && d >= 1 && d <= Rotation::kMaxDimension && entries <= kMaxEntries, "k=", k,
            ", d=", d, " and density=", density, " do not fit an FJLT, which takes d from 1 to ",
            Rotation::kMaxDimension, " and stores up to ", kMaxEntries,
            " entries. Lower them, or use another kind of map.");
    if (d > Rotation::kMinDimension) return std::make_shared<FastFjlt>(k, d, seed, density);
    return std::make_shared<StoredKind>(MapFamily::Fjlt, k, d, seed,
                                        small_fjlt(k, d, seed, density));
}

}  // namespace

double FJLT::default_density(Index n, Index d) {
    const double log_n =
        floor_log2(ceil_power_of_two(std::clamp<Index>(n, 1, Index{1} << 61))) * 0.6931471805599453;
    return std::min(1.0, std::max(log_n * log_n, 16.0) / static_cast<double>(d));
}

FJLT::FJLT(Index k, Index d, std::uint64_t seed, std::optional<double> density)
    : Map(make_fjlt(k, d, seed, density.value_or(default_density(d, d))),
          density.value_or(default_density(d, d))) {}

}  // namespace jlfast

// SRHT: a fast random rotation, then k of its coordinates.
#include <algorithm>
#include <cmath>
#include <memory>

#include "jlfast/maps.hpp"
#include "kernels/dispatch.hpp"
#include "kernels/random.hpp"
#include "maps/kept_matrix.hpp"
#include "maps/rotation.hpp"
#include "maps/row_blocks.hpp"
#include "maps/side_by_side.hpp"
#include "maps/stored.hpp"
#include "runtime/require.hpp"

namespace jlfast {
namespace {

constexpr int kMaxRounds = 16;
constexpr std::uint32_t kSamplePart = 0;
constexpr std::uint32_t kDensePart = 1;
constexpr std::uint32_t kRotationPart = 4;

RandomStream srht_stream(std::uint64_t seed, std::uint32_t part) {
    return {seed, static_cast<std::uint32_t>(MapFamily::Srht), part};
}

double srht_scale(Index k, Index d) {
    return std::sqrt(static_cast<double>(d) / static_cast<double>(k));
}

// A uniformly random k-subset, in ascending order, by Floyd's algorithm.
std::vector<std::uint32_t> random_subset(Index k, Index d, RandomStream stream) {
    std::vector<std::uint64_t> chosen(ceil_div(d, 64));
    for (Index top = d - k; top < d; ++top) {
        Index pick = k == d ? top : random_below(stream, top, top + 1);
        if (((chosen[pick / 64] >> (pick % 64)) & 1) != 0) pick = top;
        chosen[pick / 64] |= std::uint64_t{1} << (pick % 64);
    }
    std::vector<std::uint32_t> subset;
    subset.reserve(k);
    for (std::uint32_t word = 0; word < chosen.size(); ++word) {
        for (std::uint64_t bits = chosen[word]; bits != 0; bits &= bits - 1) {
            subset.push_back(64 * word + __builtin_ctzll(bits));
        }
    }
    return subset;
}

// After two rounds, a sparse input's coordinates lie on a lattice of spacing 2 / sqrt(d) standard
// deviations. That shows in the tails if d or k is small, and each further round makes the
// lattice sqrt(d) times finer.
int rounds_needed(Index k, Index d, int rounds) {
    if (rounds == 1) return 1;
    return rounds + (d < 512 || k < 16 ? 1 : 0) + (k < 4 ? 1 : 0);
}

class FastSrht final : public TypedKind<FastSrht> {
public:
    FastSrht(Index k, Index d, std::uint64_t seed, int rounds)
        : TypedKind(MapFamily::Srht, k, d, seed),
          rotation_(d, rounds_needed(k, d, rounds), stream(kRotationPart)),
          sampled_(random_subset(k, d, stream(kSamplePart))),
          sampled_positions_(sampled_),
          scale_(srht_scale(k, d)),
          mixes_everything_(rounds > 1 || is_power_of_two(d)),
          matrix_(*this, KeptMatrix::is_small(k, d)) {
        for (std::uint32_t& i : sampled_positions_) i = rotation_.position(i);
    }

    template <class T, class Input>
    void product(const Input& in, const Target& out, const Product& product) const {
        if (mixes_everything_ && matrix_.multiply<T>(in, out, product)) return;
        if constexpr (std::is_same_v<Input, Source>) {
            if (rotation_.suits_network<T>(in, out, product.adjoint))
                return in_panels<T>(in, out, product);
        }
        for_each_row_block<T>(in, out, product, work<T>(product),
                              [&](Rows<const T> x, Rows<T> y, Index count) {
                                  product.adjoint ? adjoint(x, y, count) : forward(x, y, count);
                              });
    }

    [[nodiscard]] bool passes_on_non_finite() const override { return mixes_everything_; }

    void entries(const Target& out, Index first_column) const override {
        const Product product{true, first_column};
        const Identity identity(k());
        for_each_row_block<double>(identity.matrix(), out, product, work<double>(product),
                                   [&](Rows<const double> y, Rows<double> x, Index count) {
                                       adjoint_in_order(y, x, count);
                                   });
    }

private:
    template <class T>
    [[nodiscard]] Network<T> make_network(bool adjoint) const {
        const Coordinates all = all_coordinates(d());
        Network<T> network(d(), adjoint ? sampled_ : all);
        if (!adjoint) rotation_.add_to(network);
        network.scale({0, d()}, static_cast<T>(scale_));
        if (adjoint) rotation_.add_inverse_to(network);
        network.finish(adjoint ? all : sampled_);
        return network;
    }

    template <class T>
    void in_panels(const Source& in, const Target& out, const Product& product) const {
        const bool adjoint = product.adjoint;
        const auto& network = networks_.get<T>(adjoint, [&] { return make_network<T>(adjoint); });
        const Window outputs{adjoint ? product.first_column : 0, out.cols};
        for_each_panel<T>(in, out, product,
                          {d(), adjoint ? 0 : product.first_column, network.cost()},
                          [&](T* panel, const kernels::UpcomingPair& upcoming, Rows<T> results) {
                              network.apply(panel, upcoming, outputs, results);
                          });
    }

    template <class T>
    [[nodiscard]] VectorWork work(const Product& product) const {
        auto work = VectorWork::whole(*this, product, rotation_.cost() * kSizeOf<T>,
                                      rotation_.scratch_size() * kSizeOf<T>);
        work.together = 1;
        return work;
    }

    template <class T>
    void forward(Rows<const T> in, Rows<T> out, Index count) const {
        rotation_.sample(in, count, sampled_positions_, static_cast<T>(scale_), out);
    }

    template <class T>
    void adjoint(Rows<const T> in, Rows<T> out, Index count) const {
        if (!rotation_.has_blocks()) return adjoint_in_order(in, out, count);
        rotation_.spread(in, count, sampled_positions_, static_cast<T>(scale_), out);
    }

    // How this rounds defines the map's entries.
    template <class T>
    void adjoint_in_order(Rows<const T> in, Rows<T> out, Index count) const {
        const auto place = kernels::active<kernels::Mixing<T>>().place;
        const Index batch = smaller(count, rotation_.batch(sizeof(T)));
        const Scratch<T> scratch(batch * rotation_.scratch_size());
        const Rows<T> spread = rotation_.rows_in(scratch.data());
        const auto scale = static_cast<T>(scale_);
        for (Index first = 0; first < count; first += batch) {
            const Index rows = smaller(batch, count - first);
            std::fill_n(spread.data, rows * spread.stride, T{0});
            for (Index row = 0; row < rows; ++row) {
                place(in.data + (first + row) * in.stride, sampled_.data(), k(), scale,
                      spread.data + row * spread.stride);
            }
            rotation_.invert<T>(scratch.data(), rows, {out.data + first * out.stride, out.stride});
        }
    }

    Rotation rotation_;
    std::vector<std::uint32_t> sampled_;
    std::vector<std::uint32_t> sampled_positions_;
    double scale_;
    bool mixes_everything_;
    KeptMatrix matrix_;
    KeptNetworks networks_;
};

// The textbook map, sampled rows of H D / sqrt(k), column by column.
std::vector<double> sampled_hadamard_rows(Index k, Index d, std::uint64_t seed) {
    const auto rows = random_subset(k, d, srht_stream(seed, kSamplePart));
    std::vector<std::uint32_t> signs(ceil_div(d, 32));
    kernels::active<kernels::Random>().words(srht_stream(seed, kRotationPart), 0, ceil_div(d, 32),
                                             signs.data());
    const double entry = 1 / std::sqrt(static_cast<double>(k));
    std::vector<double> columns;
    for (std::uint32_t j = 0; j < d; ++j) {
        for (const std::uint32_t i : rows) {
            const auto flips = __builtin_popcount(i & j) + (signs[j / 32] >> (j % 32));
            columns.push_back(flips % 2 == 0 ? entry : -entry);
        }
    }
    return columns;
}

// In few dimensions, no handful of rounds looks uniform, and a stored matrix is as fast.
std::vector<double> small_srht(Index k, Index d, std::uint64_t seed, int rounds) {
    if (rounds == 1 && is_power_of_two(d)) return sampled_hadamard_rows(k, d, seed);
    std::vector<double> columns = uniform_orthonormal_rows(k, d, srht_stream(seed, kDensePart));
    for (double& entry : columns) entry *= srht_scale(k, d);
    return columns;
}

std::shared_ptr<const MapKind> make_srht(Index k, Index d, std::uint64_t seed, int rounds) {
    require(k >= 1 && k <= d, "An SRHT has orthogonal rows, so it needs 1 <= k <= d, not k=", k,
            " and d=", d, ". Check the order of the arguments, or lower k.");
    require(d <= Rotation::kMaxDimension, "An SRHT holds whole vectors in memory, so d=", d,
            " is beyond its limit of ", Rotation::kMaxDimension, ".");
    require(rounds >= 1 && rounds <= kMaxRounds, "rounds must be between 1 and ", kMaxRounds,
            ", not ", rounds, ".");
    if (d > Rotation::kMinDimension) return std::make_shared<FastSrht>(k, d, seed, rounds);
    return std::make_shared<StoredKind>(MapFamily::Srht, k, d, seed,
                                        small_srht(k, d, seed, rounds));
}

}  // namespace

SRHT::SRHT(Index k, Index d, std::uint64_t seed, int rounds)
    : Map(make_srht(k, d, seed, rounds), rounds) {}

}  // namespace jlfast

// The linear frequency sketches. `Count` is std::int64_t, which is exact, or double.
#pragma once

#include <cstdint>
#include <mutex>
#include <optional>
#include <shared_mutex>
#include <vector>

#include "jlfast/keys.hpp"
#include "jlfast/sketch.hpp"

namespace jlfast {

class ByteReader;
struct HashedRow;

/// The counters in each row, and the rows.
struct TableShape {
    Index width;
    Index depth;
};

/// `depth` rows of `width` counters. Each row sends each key to one counter.
template <class Count>
class CounterTable : public Sketch {
public:
    static constexpr Index kMaxDepth = 255;
    static constexpr Index kMaxCounters = Index{1} << 30;

    [[nodiscard]] SketchKind kind() const override { return kind_; }
    [[nodiscard]] Parameters parameters() const override;
    [[nodiscard]] Index width() const { return width_; }
    [[nodiscard]] Index depth() const { return depth_; }
    [[nodiscard]] std::uint64_t seed() const { return seed_; }

    /// The sum of all weights.
    [[nodiscard]] Count total() const;

    /// A copy of the counters, row by row.
    [[nodiscard]] std::vector<Count> counters() const;

    /// Adds each key's weight to its count. Weights may be negative.
    void update(const Keys& keys, const Weights<Count>& weights = {});

    /// Writes each key's estimated count.
    void estimate(const Keys& keys, Count* out) const;

    /// Adds the stream of `other`, which may be this sketch.
    void merge(const Sketch& other);

    /// For Sketch::from_bytes.
    static std::unique_ptr<Sketch> read(SketchKind kind, ByteReader& reader);

protected:
    CounterTable(SketchKind kind, TableShape shape, std::uint64_t seed);

    struct State {
        std::vector<Count> counters;
        Count total = 0;
    };
    [[nodiscard]] State snapshot() const;

    /// The median over the rows of their inner products with those of `other`.
    [[nodiscard]] double median_inner_product(const CounterTable& other) const;

    /// The root of that with the table itself, even where the squares are out of range.
    [[nodiscard]] double median_norm() const;

private:
    friend HashedRow;

    void write_body(ByteWriter& writer) const override;
    // These two return false, having changed nothing, if a counter overflows.
    bool update_in_place(const Keys& keys, const Weights<Count>& weights, Count sum);
    bool update_one(const Keys& key, Count weight);
    void add(Count* counters, Count total);  // Overwrites `counters`.

    SketchKind kind_;
    Index width_;
    Index depth_;
    std::uint64_t seed_;
    std::vector<std::uint64_t> row_salts_;
    mutable std::shared_mutex mutex_;
    State state_;
    mutable std::optional<double> norm_;  ///< Kept until the counters change.
};

/// Charikar, Chen and Farach-Colton's sketch. With probability 1 - delta(), a key's estimate is
/// within eps() times the l2 norm of all the counts, whatever their signs.
template <class Count = std::int64_t>
class CountSketch final : public CounterTable<Count> {
public:
    explicit CountSketch(TableShape shape, std::uint64_t seed = 0)
        : CounterTable<Count>(SketchKind::CountSketch, shape, seed) {}

    /// The least shape whose eps() and delta() are at most those given.
    static TableShape shape_for(double eps, double delta);
    [[nodiscard]] double eps() const;    ///< The error that the width allows.
    [[nodiscard]] double delta() const;  ///< The chance of failure that the depth allows.

    /// Writes an interval that holds each key's count with probability 1 - delta().
    void bounds(const Keys& keys, Count* lower, Count* upper) const;

    /// Estimates the l2 norm of the counts, as Alon, Matias and Szegedy did.
    [[nodiscard]] double norm() const;

    /// Estimates the sum over the keys of their counts here times those in `other`.
    [[nodiscard]] double inner(const Sketch& other) const;
};

/// Cormode and Muthukrishnan's sketch. While no key's count is negative, no estimate is too low,
/// and with probability 1 - delta() a key's is too high by at most eps() times the total.
template <class Count = std::int64_t>
class CountMin final : public CounterTable<Count> {
public:
    explicit CountMin(TableShape shape, std::uint64_t seed = 0)
        : CounterTable<Count>(SketchKind::CountMin, shape, seed) {}

    /// The least shape whose eps() and delta() are at most those given.
    static TableShape shape_for(double eps, double delta);
    [[nodiscard]] double eps() const;    ///< The error that the width allows.
    [[nodiscard]] double delta() const;  ///< The chance of failure that the depth allows.

    /// Writes an interval that holds each key's count with probability 1 - delta().
    void bounds(const Keys& keys, Count* lower, Count* upper) const;
};

}  // namespace jlfast

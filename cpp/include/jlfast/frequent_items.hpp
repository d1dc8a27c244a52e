// The heaviest keys of a stream.
#pragma once

#include <cstdint>
#include <memory>
#include <mutex>
#include <vector>

#include "jlfast/keys.hpp"
#include "jlfast/sketch.hpp"

namespace jlfast {

class ByteReader;
class ItemTable;

/// Misra and Gries's summary. No estimate is too high, and none is too low by more than
/// max_error(), which is at most total() / (capacity() + 1). It holds up to twice `capacity` keys.
class FrequentItems final : public Sketch {
public:
    static constexpr Index kMaxCapacity = Index{1} << 28;

    /// Needs 1 <= capacity <= kMaxCapacity.
    explicit FrequentItems(Index capacity);
    ~FrequentItems() override;

    [[nodiscard]] SketchKind kind() const override { return SketchKind::FrequentItems; }
    [[nodiscard]] Parameters parameters() const override;
    [[nodiscard]] Index capacity() const { return capacity_; }

    /// The sum of all weights.
    [[nodiscard]] std::int64_t total() const;

    /// The most by which any estimate is too low.
    [[nodiscard]] std::int64_t max_error() const;

    /// Adds each key's weight to its count. Weights must not be negative.
    void update(const Keys& keys, const Weights<std::int64_t>& weights = {});

    /// Writes each key's estimated count.
    void estimate(const Keys& keys, std::int64_t* out) const;

    /// Writes an interval that is certain to hold each key's count.
    void bounds(const Keys& keys, std::int64_t* lower, std::int64_t* upper) const;

    /// Adds the stream of `other`, which may be this sketch.
    void merge(const Sketch& other);

    /// Keys, and the estimate for each.
    struct Top {
        KeyList keys;
        std::vector<std::int64_t> counts;
    };

    /// Up to min(n, capacity) keys with the largest estimates, largest first.
    [[nodiscard]] Top top(Index n) const;

    /// For Sketch::from_bytes.
    static std::unique_ptr<Sketch> read(ByteReader& reader);

private:
    void write_body(ByteWriter& writer) const override;
    [[nodiscard]] ItemTable snapshot() const;

    Index capacity_;
    mutable std::mutex mutex_;
    std::unique_ptr<ItemTable> table_;
};

}  // namespace jlfast

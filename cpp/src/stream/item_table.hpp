// The counters of a Misra-Gries summary. Not thread-safe.
#pragma once

#include <cstdint>
#include <limits>
#include <string>
#include <vector>

#include "jlfast/keys.hpp"

namespace jlfast {

class ItemTable {
public:
    struct Item {
        std::uint64_t fingerprint;
        std::int64_t count;
        KeyType type;
        std::uint64_t bits;
        std::string bytes;

        [[nodiscard]] Key key() const;
    };

    // The seed of the fingerprints.
    static constexpr std::uint64_t kSeed = 0;

    // How far ahead to `fetch`.
    static constexpr Index kFetchedKeys = 12;

    explicit ItemTable(Index capacity) : capacity_(capacity), slots_(16) {}

    // Brings the slot of a key that is soon to come into the cache.
    void fetch(std::uint64_t fingerprint) const {
        __builtin_prefetch(&slots_[fingerprint & (slots_.size() - 1)]);
    }

    // The caller has checked that the total will fit. Keys go by reference, since copying one
    // would stall on the stores that had just made it.
    void add(std::uint64_t fingerprint, const Key& key, std::int64_t weight);
    void merge(const ItemTable& other);

    [[nodiscard]] std::int64_t count_of(std::uint64_t fingerprint, const Key& key) const;

    // Up to `most` items, largest count first, and then in the order of the keys. They are valid
    // until the table changes.
    [[nodiscard]] std::vector<const Item*> ranked(
        Index most = std::numeric_limits<Index>::max()) const;

    std::int64_t total = 0;
    std::int64_t error = 0;  // The most that any count has lost.

private:
    [[nodiscard]] std::size_t slot_of(std::uint64_t fingerprint, const Key& key) const;
    void reduce();
    void rebuild_slots();

    Index capacity_;
    std::vector<Item> items_;
    std::vector<std::uint32_t> slots_;  // One more than an item's position, or 0 if free.
};

}  // namespace jlfast

// Batches of keys and weights for the frequency sketches.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "jlfast/array_view.hpp"

namespace jlfast {

/// Text and Bytes with the same bytes are the same key. The numbers are those of the format.
enum class KeyType : std::uint8_t { NonNegative, Negative, Bytes, Text };

/// An integer from -2^63 to 2^64 - 1, or a borrowed string of bytes.
struct Key {
    template <class Integer, class = std::enable_if_t<std::is_integral_v<Integer>>>
    Key(Integer value) : bits(static_cast<std::uint64_t>(value)) {
        if constexpr (std::is_signed_v<Integer>) {
            if (value < 0) type = KeyType::Negative;
        }
    }
    Key(std::string_view content, KeyType string_type = KeyType::Bytes)
        : type(string_type), bytes(content) {}
    Key(const char* text) : Key(std::string_view(text)) {}
    Key(const std::string& text) : Key(std::string_view(text)) {}

    [[nodiscard]] bool is_string() const { return type >= KeyType::Bytes; }

    KeyType type = KeyType::NonNegative;
    std::uint64_t bits = 0;  ///< An integer in two's complement.
    std::string_view bytes;
};

/// Keys of any mix of types, copied as they are added.
class KeyList {
public:
    /// Makes room for this many keys in all.
    void reserve(Index count);

    /// Appends a copy of the key.
    void add(Key key) {
        key.is_string() ? add_string(key.bytes, key.type) : append(key.bits, 0, key.type);
    }

    /// Appends a string of up to eight bytes, given as a little-endian word padded with zeros.
    void add_short(std::uint64_t bytes, std::size_t size, KeyType type) {
        append(bytes, size, type);
    }

    [[nodiscard]] Index size() const { return static_cast<Index>(entries_.size()); }

    /// A string's bytes are valid until the list changes.
    Key operator[](Index position) const;

    /// As Keys::fingerprints.
    void fingerprints(std::uint64_t seed, Index begin, Index end, std::uint64_t* out) const;

private:
    struct Entry {
        // An integer, a short string, or where a long one starts in `text_`.
        std::uint64_t content;
        std::uint64_t length_and_type;
    };

    void add_string(std::string_view bytes, KeyType type);
    void grow_text(std::string_view addition);

    void append(std::uint64_t content, std::size_t size, KeyType type) {
        // Copying a whole entry in would stall on the two stores that had just made it.
        Entry& entry = entries_.emplace_back();
        entry.content = content;
        entry.length_and_type = size << 2 | static_cast<std::uint64_t>(type);
    }

    std::vector<Entry> entries_;
    std::string text_;
};

/// A borrowed batch of keys: a KeyList, a vector of integers of any width and stride, or one Key.
class Keys {
public:
    Keys(const KeyList& list) : list_(&list), size_(list.size()) {}

    /// Throws unless the view has one axis, and integers in native byte order.
    Keys(const ArrayView& integers);

    /// A batch of this key alone. It is quicker than a KeyList, since it allocates nothing.
    static Keys one(const Key& key) { return Keys(&key); }

    [[nodiscard]] Index size() const { return size_; }
    Key operator[](Index position) const;

    /// Writes the seeded 64-bit hashes of the keys from `begin` to `end`.
    void fingerprints(std::uint64_t seed, Index begin, Index end, std::uint64_t* out) const;

private:
    explicit Keys(const Key* lone) : lone_(lone), size_(1) {}

    const KeyList* list_ = nullptr;
    const Key* lone_ = nullptr;
    const char* data_ = nullptr;
    DType dtype_ = DType::Int64;
    Index stride_ = 0;
    Index size_ = 0;
};

/// One weight for every key, or a borrowed array with one for each.
template <class Count>
class Weights {
public:
    Weights(Count each = 1) : each_(each) {}
    Weights(const Count* values, Index size) : values_(values), size_(size) {}

    [[nodiscard]] bool is_uniform() const { return size_ < 0; }
    [[nodiscard]] Index size() const { return size_; }
    Count operator[](Index position) const { return is_uniform() ? each_ : values_[position]; }

private:
    Count each_ = 0;
    const Count* values_ = nullptr;
    Index size_ = -1;
};

}  // namespace jlfast

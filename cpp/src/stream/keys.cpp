#include "jlfast/keys.hpp"

#include <algorithm>
#include <array>
#include <cstring>

#include "kernels/dispatch.hpp"
#include "kernels/hashing.hpp"
#include "runtime/require.hpp"
#include "runtime/scratch.hpp"
#include "stream/salts.hpp"

namespace jlfast {
namespace {

// Strings up to this size lie in their entries.
constexpr std::size_t kShort = 8;

template <class T>
T read_at(const char* address) {
    T value;
    std::memcpy(&value, address, sizeof value);
    return value;
}

template <class F>
auto with_integer_type(DType dtype, F f) {
    switch (dtype) {
        case DType::Int8: return f(std::int8_t{});
        case DType::UInt8: return f(std::uint8_t{});
        case DType::Int16: return f(std::int16_t{});
        case DType::UInt16: return f(std::uint16_t{});
        case DType::Int32: return f(std::int32_t{});
        case DType::UInt32: return f(std::uint32_t{});
        case DType::Int64: return f(std::int64_t{});
        default: return f(std::uint64_t{});
    }
}

// One to eight bytes as a little-endian word, from loads that may overlap.
std::uint64_t short_word(std::string_view bytes) {
    const char* data = &bytes.front();
    const std::size_t size = bytes.size();
    if (size >= 4) {
        return read_at<std::uint32_t>(data) | std::uint64_t{read_at<std::uint32_t>(data + size - 4)}
                                                  << (8 * (size - 4));
    }
    const auto byte = [=](std::size_t i) {
        return std::uint64_t{read_at<std::uint8_t>(data + i)} << (8 * i);
    };
    return byte(0) | byte(size / 2) | byte(size - 1);
}

std::uint64_t string_fingerprint(std::string_view bytes, std::uint64_t hash) {
    std::size_t at = 0;
    for (; at + 8 <= bytes.size(); at += 8)
        hash = kernels::mix(hash ^ read_at<std::uint64_t>(bytes.data() + at));
    if (at < bytes.size()) hash = kernels::mix(hash ^ short_word(bytes.substr(at)));
    return hash + bytes.size();
}

}  // namespace

void KeyList::reserve(Index count) {
    const auto room = static_cast<Index>(entries_.capacity());
    if (count <= room) return;
    // Keys that come in many parts must not be moved for each.
    entries_.reserve(larger(count, 2 * room));
    prefer_huge_pages(entries_.data(), count * kSizeOf<Entry>);
}

// Guesses from the keys so far what the rest will need, since fresh pages cost more than hashing.
void KeyList::grow_text(std::string_view addition) {
    const std::size_t factor =
        std::clamp<std::size_t>(entries_.capacity() / entries_.size() + 1, 2, 8);
    std::string grown;
    grown.reserve(factor * text_.size() + addition.size());
    prefer_huge_pages(grown.data(), static_cast<Index>(grown.capacity()));
    text_ = std::move(grown.append(text_).append(addition));
}

void KeyList::add_string(std::string_view bytes, KeyType type) {
    const std::size_t size = bytes.size();
    std::uint64_t content = 0;
    if (size > kShort) {
        content = text_.size();
        if (content + size > text_.capacity() && content >= kMiB) {
            grow_text(bytes);
        } else {
            text_.append(bytes);
        }
    } else if (size > 0) {
        content = short_word(bytes);
    }
    append(content, size, type);
}

Key KeyList::operator[](Index position) const {
    const auto& [content, tag] = entries_[position];
    const auto type = static_cast<KeyType>(tag & 3);
    if (type == KeyType::NonNegative) return content;
    if (type == KeyType::Negative) return static_cast<std::int64_t>(content);
    const std::size_t size = tag >> 2;
    return {
        {size > kShort ? text_.data() + content : reinterpret_cast<const char*>(&content), size},
        type};
}

void KeyList::fingerprints(std::uint64_t seed, Index begin, Index end, std::uint64_t* out) const {
    const std::array salts = key_salts(seed);
    for (Index i = begin; i < end; ++i) {
        const auto [content, tag] = entries_[i];
        const std::size_t size = tag >> 2;
        // An integer hashes as a short string does, with a size of zero.
        const bool is_one_word = size <= kShort && (tag >> 1) != 1;
        out[i - begin] = is_one_word ? kernels::mix(content ^ salts[tag & 3]) + size
                                     : string_fingerprint({text_.data() + content, size}, salts[2]);
    }
}

Keys::Keys(const ArrayView& integers)
    : data_(static_cast<const char*>(integers.data)), dtype_(integers.dtype) {
    require(integers.ndim == 1 && dtype_ >= DType::Int8 && dtype_ <= DType::UInt64 &&
                !integers.byte_swapped,
            "An array of keys must be a vector of integers in native byte order.");
    stride_ = integers.strides[0];
    size_ = integers.shape[0];
}

Key Keys::operator[](Index position) const {
    if (list_ != nullptr) return (*list_)[position];
    if (lone_ != nullptr) return *lone_;
    return with_integer_type(dtype_, [&](auto type) {
        return Key(read_at<decltype(type)>(data_ + position * stride_));
    });
}

void Keys::fingerprints(std::uint64_t seed, Index begin, Index end, std::uint64_t* out) const {
    if (list_ != nullptr) return list_->fingerprints(seed, begin, end, out);
    const std::array salts = key_salts(seed);
    if (lone_ != nullptr) {
        if (begin == end) return;
        const std::uint64_t salt = salts[static_cast<std::size_t>(lone_->type)];
        *out = lone_->is_string() ? string_fingerprint(lone_->bytes, salt)
                                  : kernels::mix(lone_->bits ^ salt);
        return;
    }
    with_integer_type(dtype_, [&](auto type) {
        using Integer = decltype(type);
        const char* first = data_ + begin * stride_;
        const auto* bits = reinterpret_cast<const std::uint64_t*>(first);
        if (sizeof(Integer) != 8 || stride_ != 8 ||
            reinterpret_cast<std::uintptr_t>(first) % 8 != 0) {
            for (Index i = 0, stride = stride_; i < end - begin; ++i)
                out[i] = Key(read_at<Integer>(first + i * stride)).bits;
            bits = out;
        }
        kernels::active<kernels::Hashing>().fingerprints(
            bits, end - begin, salts[0], salts[std::is_signed_v<Integer> ? 1 : 0], out);
    });
}

}  // namespace jlfast

// Chooses the passes that make up a transform.
#include "kernels/butterflies.hpp"

#include "kernels/blocks.hpp"
#include "kernels/interleaved.hpp"
#include "kernels/row_pass.hpp"

namespace jlfast::kernels {
namespace {

// Rows a multiple of 4 KiB apart share one set of the L1 cache, which has eight ways.
constexpr int kMaxFarPassBits = 3;

// The first share when `bits` stages are spread evenly over as few passes as can hold them.
template <int most>
JLFAST_INLINE int next_pass_bits(int bits) {
    if (bits <= most) return bits;
    return bits <= 2 * most ? (bits + 1) / 2 : most - 1;
}

// `bits` stages across rows of `width` and up.
template <class T>
void row_passes(const Stretches<T>& data, Index width, int bits, T scale, Lookahead& ahead) {
    auto [in, out, count, size] = data;
    for (int pass = 0; bits > 0; bits -= pass, width <<= pass) {
        pass = next_pass_bits<kMaxPassBits>(bits);
        const Index span = width << pass;
        const T factor = pass == bits ? scale : 1;
        // Stretches of one group each go in a single call.
        RowGroups<T> groups{{in.data, width}, {out.data, width}, width, count,
                            in.stride,        out.stride};
        if (span < size) groups = {groups.in, groups.out, width, size / span, span, span};
        for (Index i = 0; i < (span < size ? count : 1); ++i) {
            row_pass<T>(pass, groups, factor, ahead);
            groups.in.data += in.stride;
            groups.out.data += out.stride;
        }
        in = {out.data, out.stride};
    }
}

// All passes over stretches in which every 2^last values form one matrix of width 2^first.
template <class T, int first, class Prepare>
void lane_block(const Stretches<T>& data, const Prepare& prepare, int last, T scale,
                Lookahead& ahead) {
    const int bits = last - kLaneBits<T>;
    // Only the common widths are worth the code for whole blocks.
    constexpr int most = first <= 1 || first == kLaneBits<T> ? kBlockBits : 3;
    const int pass = static_cast<int>(smaller(bits, most));
    with_constant<floor_log2(Prepare::kShortest / kLanes<T>), most>(pass, [&](auto constant) {
        transform_blocks<T, first, decltype(constant)::value>(data, prepare,
                                                              pass == bits ? scale : 1, ahead);
    });
    if (pass == bits) return;
    const Stretches<T> begun{{data.out.data, data.out.stride}, data.out, data.count, data.size};
    row_passes<T>(begun, kLanes<T> << pass, bits - pass, scale, ahead);
}

// A block of matrices that are each smaller than a vector.
template <class T, int first>
void short_block(const T* in, T* out, Index size, int last, T scale) {
    with_constant<first, kLaneBits<T>>(last, [=](auto constant) {
        for_each_vector<T>(size, [=](Index i, auto lanes) {
            Vec<T> value = lanes.load(in + i);
            within_vectors<T, 1, first, decltype(constant)::value>(&value);
            lanes.store(out + i, value * scale);
        });
    });
}

template <class T, int width>
void interleaved_block(const T* in, T* out, Index size, Index n, T scale, Lookahead& ahead) {
    const int bits = floor_log2(n) - kLaneBits<T>;
    interleaved_pass<T, width>(in, out, size, bits == 0 ? scale : 1, ahead);
    row_passes<T>({{out, 0}, {out, 0}, 1, size}, width * kLanes<T>, bits, scale, ahead);
}

template <class T>
void plain_block(const T* in, T* out, PackedShape shape, T scale, Lookahead& ahead) {
    const Index size = shape.count * shape.n * shape.width;
    const Stretches<T> data{{in, 0}, {out, 0}, 1, size};
    if (shape.n == 1) return short_block<T, 0>(in, out, size, 0, scale);
    // The blends grow with the square of the width, so they pay only against many empty lanes.
    if constexpr (kLanes<T> >= 8) {
        if (shape.width == 3 && shape.n >= kLanes<T>)
            return interleaved_block<T, 3>(in, out, size, shape.n, scale, ahead);
    }
    if constexpr (kLanes<T> >= 16) {
        if (shape.width == 5 && shape.n >= kLanes<T>)
            return interleaved_block<T, 5>(in, out, size, shape.n, scale, ahead);
    }
    if (shape.width > kLanes<T> || !is_power_of_two(shape.width)) {
        return row_passes(data, shape.width, floor_log2(shape.n), scale, ahead);
    }
    const int last = floor_log2(shape.n * shape.width);
    with_constant<0, kLaneBits<T>>(floor_log2(shape.width), [&](auto constant) {
        constexpr int first = decltype(constant)::value;
        if (last < kLaneBits<T>) return short_block<T, first>(in, out, size, last, scale);
        lane_block<T, first>(data, Unchanged<T>{}, last, scale, ahead);
    });
}

// Both take as few far passes as possible. In cache, such a pass costs the same whatever its
// stages, so small blocks are best. Large ones leave more time to fetch from memory.
enum class Blocks : std::uint8_t { Small, Large };

// Finishes the parts of one matrix before it joins them, so that each stays in the nearest cache.
// `block(offset, n, scale)` transforms n rows that are not worth splitting further.
template <class T, class Block>
void depth_first(Blocks blocks, T* out, Index offset, Index n, Index width, T scale,
                 Lookahead& ahead, const Block& block) {
    const Index bytes = n * width * kSizeOf<T>;
    const Index most = blocks == Blocks::Small && width == 1 ? kCachedBlockBytes : kBlockBytes;
    if (bytes <= most || n <= 1 << kMaxFarPassBits) return block(offset, n, scale);
    const Index excess = floor_log2(ceil_power_of_two(ceil_div(bytes, kBlockBytes)));
    const Index even_share = ceil_div(excess, ceil_div(excess, kMaxFarPassBits));
    const int bits = static_cast<int>(
        smaller(blocks == Blocks::Large ? even_share : kMaxFarPassBits, floor_log2(n) - 2));
    const Index part = (n >> bits) * width;
    for (Index i = 0; i < Index{1} << bits; ++i) {
        depth_first(blocks, out, offset + i * part, n >> bits, width, T{1}, ahead, block);
    }
    // Far passes keep the memory system busy enough by themselves.
    Lookahead none{};
    row_pass<T>(bits, {{out + offset, part}, {out + offset, part}, part, 1, 0, 0}, scale,
                bytes <= 8 * kBlockBytes ? ahead : none);
}

template <class T>
void packed(const T* in, T* out, PackedShape shape, T scale, bool from_memory) {
    const Index size = shape.n * shape.width;
    Lookahead ahead{};
    if (shape.count * size * kSizeOf<T> <= kBlockBytes) {
        return plain_block(in, out, shape, scale, ahead);
    }
    const Index together = larger(1, kBlockBytes / 2 / (size * kSizeOf<T>));
    const T* end = in + shape.count * size;
    for (Index done = 0; done < shape.count; done += together) {
        const Index count = smaller(together, shape.count - done);
        const auto block = [&](Index offset, Index n, T factor) {
            const Index values = count * n * shape.width;
            const T* next = in + offset + values;
            if (from_memory) {
                ahead = {reinterpret_cast<const char*>(next),
                         reinterpret_cast<const char*>(next + smaller(values, end - next)),
                         distance_in_bytes(in, out), 0};
            }
            plain_block(in + offset, out + offset, {count, n, shape.width}, factor, ahead);
        };
        depth_first(from_memory ? Blocks::Large : Blocks::Small, out, done * size, shape.n,
                    shape.width, scale, ahead, block);
    }
}

template <class T>
void packed_rows(Rows<T> rows, PackedShape shape, Lookahead& ahead) {
    const Index size = shape.n * shape.width;
    if (shape.width == kLanes<T> && size * kSizeOf<T> <= kBlockBytes) {
        // These stages are a quarter of a rotation's work, and fetch their share.
        return lane_block<T, kLaneBits<T>>({{rows.data, rows.stride}, rows, shape.count, size},
                                           Unchanged<T, 4>{}, floor_log2(size), T{1}, ahead);
    }
    for (Index row = 0; row < shape.count; ++row) {
        T* data = rows.data + row * rows.stride;
        depth_first(Blocks::Small, data, 0, shape.n, shape.width, T{1}, ahead,
                    [&](Index offset, Index n, T scale) {
                        plain_block(data + offset, data + offset, {1, n, shape.width}, scale,
                                    ahead);
                    });
    }
}

template <class T, int first = 0, class Prepare>
void prepared_rows(const Stretches<T>& data, const Prepare& prepare, T scale, Lookahead& ahead) {
    if (data.size * kSizeOf<T> <= kBlockBytes) {
        return lane_block<T, first>(data, prepare, floor_log2(data.size), scale, ahead);
    }
    for (Index row = 0; row < data.count; ++row) {
        const T* in = data.in.data + row * data.in.stride;
        T* out = data.out.data + row * data.out.stride;
        depth_first(Blocks::Small, out, 0, data.size, 1, scale, ahead,
                    [&](Index offset, Index length, T factor) {
                        lane_block<T, first>({{in + offset, 0}, {out + offset, 0}, 1, length},
                                             prepare.after(offset, row), floor_log2(length), factor,
                                             ahead);
                    });
    }
}

template <class T>
void signed_rows(Rows<const T> in, Rows<T> out, Index count, Index n, Signs signs, T factor,
                 Lookahead& ahead) {
    if (signs.data == nullptr)
        return prepared_rows<T>({in, out, count, n}, Unchanged<T>{}, factor, ahead);
    prepared_rows<T>({in, out, count, n}, Signed<T>{{}, signs, factor}, 1, ahead);
}

template <class T>
void gathered_row(const Head<T>& head, T* row, Index first, Index n, const std::uint8_t* signs,
                  T factor, Stages stages, Lookahead& ahead) {
    const Stretches<T> data{{row + first, 0}, {row + first, 0}, 1, n};
    const auto inputs = Gathered<T>{{{}, {signs, 0}, factor}, head, 0}.after(first);
    stages == Stages::All ? prepared_rows<T>(data, inputs, 1, ahead)
                          : prepared_rows<T, kLaneBits<T>>(data, inputs, 1, ahead);
}

template <class T>
void tile(Rows<const T> in, Rows<T> out, Index n, Index width, T scale, Rows<T> work,
          Lookahead& ahead) {
    int bits = floor_log2(n);
    Index distance = 1;
    for (int pass = 0; bits > 0; bits -= pass, distance <<= pass) {
        pass = next_pass_bits<kMaxPassBits>(bits);
        // Memory delivers eight rows at once quicker than four.
        if (distance == 1 && bits > 4 && pass < 3) pass = 3;
        const Rows<T> to = pass == bits ? out : work;
        const Index span = distance << pass;
        for (Index row = 0; row < distance; ++row) {
            row_pass<T>(pass,
                        {{in.data + row * in.stride, distance * in.stride},
                         {to.data + row * to.stride, distance * to.stride},
                         width,
                         n / span,
                         span * in.stride,
                         span * to.stride},
                        pass == bits ? scale : 1, ahead);
        }
        in = {work.data, work.stride};
    }
}

template <class T>
constexpr Butterflies<T> kTable{packed<T>, packed_rows<T>, signed_rows<T>, gathered_row<T>,
                                tile<T>};

}  // namespace

JLFAST_EXPORT_KERNELS(Butterflies<float>, kTable<float>)
JLFAST_EXPORT_KERNELS(Butterflies<double>, kTable<double>)

}  // namespace jlfast::kernels

#include "kernels/reordering.hpp"

#include "kernels/transpose.hpp"

namespace jlfast::kernels {
namespace {

// An entry is a row of the matrix, `width` lanes wide.
template <int width>
struct ReversedEntries {
    static constexpr unsigned source(unsigned lane, unsigned lanes) {
        return (lanes / width - 1 - lane / width) * width + lane % width;
    }
};

// Counts, and follows the natural position, by one XOR.
class NaturalCounter {
public:
    NaturalCounter(Index position, Index n, Order order)
        : position_(position),
          natural_(natural_position(position, n, order)),
          n_(n),
          flipped_(order == Order::Sequency ? 0 : -1) {}

    JLFAST_INLINE Index next() {
        const Index current = natural_;
        const Index bit = n_ >> (1 + __builtin_ctzll(++position_));
        natural_ ^= bit | (flipped_ & (n_ - bit));
        return current;
    }

private:
    Index position_;
    Index natural_;
    Index n_;
    Index flipped_;
};

// Rows that lie `stride` apart, the even ones from one address and the odd ones from another.
template <class T>
struct AlternateRows {
    T* first[2];
    Index stride;

    JLFAST_INLINE T* take(int row) {
        T* address = first[row % 2];
        advance(first[row % 2], 2 * stride);
        return address;
    }
};

// A position's top and bottom bits trade places, so a square is transposed. In sequency order, the
// Gray code also carries the last bit of each part of a position into the next part. So an odd
// middle exchanges the rows that are read in pairs, and an odd top reverses all that follows it.
template <class T, int width, Order order>
JLFAST_INLINE void reorder_square(AlternateRows<const T> from, AlternateRows<T> to) {
    constexpr Index side = kLanes<T> / width;
    Vec<T> natural[side];
    Vec<T> square[side];
    JLFAST_UNROLL
    for (int row = 0; row < side; ++row) natural[row] = load(from.take(row));
    for_each_constant<side>([&](auto row) __attribute__((always_inline)) {
        constexpr Index source = natural_position(decltype(row)::value, side, order);
        square[decltype(row)::value] = natural[source];
    });
    transpose_square<T, width>(square);
    for_each_constant<side>([&](auto row) __attribute__((always_inline)) {
        constexpr int top = decltype(row)::value;
        constexpr Index source = natural_position(top, side, order);
        Vec<T> value = square[source];
        if constexpr (order == Order::Sequency && top % 2 != 0)
            value = shuffle<ReversedEntries<width>>(value, value);
        store(to.take(top), value);
    });
}

// The rows that a tile or a square with this middle is read from, in runs of `run` values.
template <class T>
JLFAST_INLINE AlternateRows<const T> natural_rows(const T* in, Index run, Index middle,
                                                  Index natural, Index middles, Order order) {
    const Index stride = middles * run;
    const Index exchange = order == Order::Sequency ? (middle & 1) * stride : 0;
    return {{in + natural * run + exchange, in + natural * run + stride - exchange}, stride};
}

// `place(position)` is the address of a vector of the result, and is linear in the top bits.
template <class T, int width, Order order, class Place>
JLFAST_INLINE void reorder_squares(const T* in, Index n, Index stride, Place place) {
    constexpr Index side = kLanes<T> / width;
    const Index middles = n / (side * side);
    NaturalCounter natural(0, middles, order);
    for (Index middle = 0; middle < middles; ++middle) {
        const Index odd = order == Order::Sequency ? middles - 1 - middle : middle;
        reorder_square<T, width, order>(
            natural_rows(in, kLanes<T>, middle, natural.next(), middles, order),
            {{place(middle * kLanes<T>), place((middles + odd) * kLanes<T>)}, stride});
    }
}

// A matrix of fewer vectors than a square has. Once its smaller squares are transposed, each
// vector holds the entries of one vector of the result.
template <int side, int width, Order order, int n, int vector>
struct ShortOrder {
    static constexpr Index kVectors = larger(1, n / side);

    static constexpr Index natural(Index entry) {
        const Index position = vector * side + entry;
        return position / n * n + natural_position(position % n, n, order);
    }
    static constexpr Index kHolder = natural(0) % kVectors;

    static constexpr unsigned source(unsigned lane, unsigned /*lanes*/) {
        const Index at = natural(lane / width);
        return (at % side / kVectors * kVectors + at / side) * width + lane % width;
    }
};

template <class T, int width, Order order, int n>
void reorder_short(const T* in, T* out, Index count) {
    constexpr int side = kLanes<T> / width;
    constexpr int vectors = larger(1, n / side);
    const auto step = [=](Index at, auto lanes) __attribute__((always_inline)) {
        Vec<T> values[vectors];
        JLFAST_UNROLL
        for (int v = 0; v < vectors; ++v) values[v] = lanes.load(in + at * vectors + v * kLanes<T>);
        transpose_square<T, width, vectors>(values);
        for_each_constant<vectors>([&](auto constant) __attribute__((always_inline)) {
            constexpr int v = decltype(constant)::value;
            using Pattern = ShortOrder<side, width, order, n, v>;
            const Vec<T> held = values[Pattern::kHolder];
            lanes.store(out + at * vectors + v * kLanes<T>, shuffle<Pattern>(held, held));
        });
    };
    const Index length = count * n * width / vectors;
    if constexpr (n < side) return for_each_vector<T>(length, step);
    for (Index at = 0; at < length; at += kLanes<T>) step(at, AllLanes<T>{});
}

// Calls f(Constant<width>, order as a constant) if rows of this width can share a vector.
template <class T, class F>
bool with_narrow_rows(Index width, Order order, F f) {
    constexpr Index widest = smaller(kLanes<T> / 2, 4);
    if (width > widest || !is_power_of_two(width)) return false;
    with_constant<0, floor_log2(widest)>(floor_log2(width), [&](auto bits) {
        const Constant<1 << decltype(bits)::value> lanes;
        order == Order::Sequency ? f(lanes, Constant<Order::Sequency>{})
                                 : f(lanes, Constant<Order::Dyadic>{});
    });
    return true;
}

// Any other width, a row at a time. Its last vector may reach into the next row, which is written
// after it, but at most `room` values beyond the last matrix.
template <class T>
void reorder_rows(const T* in, T* out, PackedShape shape, Order order, Index room = 0) {
    const Index width = shape.width;
    const Index size = shape.n * width;
    const auto reorder = [&](auto copy_row) __attribute__((always_inline)) {
        NaturalCounter natural(0, shape.n, order);
        for (Index to = 0; to < size; to += width) copy_row(in + natural.next() * width, out + to);
    };
    for (Index left = shape.count * size + room; left > room; left -= size) {
        if (left - size < kLanes<T> || width > 2 * kLanes<T>) {
            reorder([=](const T* from, T* to) { copy_piece(from, to, width); });
        } else {
            const Index last = larger(width - kLanes<T>, 0);
            reorder([=](const T* from, T* to) {
                store(to, load(from));
                store(to + last, load(from + last));
            });
        }
        in += size;
        out += size;
    }
}

template <class T>
void packed(const T* in, T* out, PackedShape shape, Order order) {
    const auto narrow = [=](auto lanes, auto constant) {
        constexpr int width = decltype(lanes)::value;
        constexpr Order known = decltype(constant)::value;
        constexpr Index side = kLanes<T> / width;
        if (shape.n < side * side) {
            return with_constant<1, 2 * floor_log2(side) - 1>(floor_log2(shape.n), [=](auto bits) {
                reorder_short<T, width, known, 1 << decltype(bits)::value>(in, out, shape.count);
            });
        }
        const Index size = shape.n * width;
        for (Index at = 0; at < shape.count * size; at += size) {
            reorder_squares<T, width, known>(in + at, shape.n, size / side,
                                             [=](Index position) { return out + at + position; });
        }
    };
    if (shape.n == 1 || !with_narrow_rows<T>(shape.width, order, narrow))
        reorder_rows(in, out, shape, order);
}

template <class T>
JLFAST_INLINE void fetch_run(const T* run, Index length) {
    for (Index at = 0; at < length; at += kCacheLine / kSizeOf<T>) __builtin_prefetch(run + at);
}

template <class T>
void whole_rows(const T* in, Rows<T> out, PackedShape shape, Order order, Index begin, Index end) {
    constexpr Index ahead = 8;
    const Index width = shape.width;
    const Index fetched = smaller(width, 4 * kCacheLine / kSizeOf<T>);
    NaturalCounter natural(begin, shape.n, order);
    for (Index row = begin; row < end; ++row) {
        T* to = out.data + row * out.stride;
        if (row + ahead < shape.n) fetch_run(to + ahead * out.stride, fetched);
        copy_piece(in + natural.next() * width, to, width);
    }
}

// The positions with the same middle bits are reordered as a short transform is. Their runs all
// fall on the same sets of the cache, so they are gathered first.
template <class T>
void tiles(const T* in, Rows<T> out, PackedShape shape, Order order, Index begin, Index end) {
    const Index side = tile_side(shape.width * kSizeOf<T>);
    if (side == 1) return whole_rows(in, out, shape, order, begin, end);
    const Index run = side * shape.width;
    const Index middles = shape.n / (side * side);
    alignas(kCacheLine) T gathered[kReorderedTileBytes / kSizeOf<T> + kLanes<T>];
    for (Index middle = begin; middle < end; ++middle) {
        const auto from =
            natural_rows(in, run, middle, natural_position(middle, middles, order), middles, order);
        for (Index row = 0; row < side; ++row)
            copy_piece(from.first[row & 1] + (row & ~1) * from.stride, gathered + row * run, run);
        const Index odd = order == Order::Sequency ? middles - 1 - middle : middle;
        const auto run_of = [&](Index row) {
            return out.data + (row * middles + ((row & 1) != 0 ? odd : middle)) * run;
        };
        const auto narrow = [&](auto lanes, auto constant) {
            constexpr int width = decltype(lanes)::value;
            constexpr Index runs = tile_side(width * kSizeOf<T>);
            reorder_squares<T, width, decltype(constant)::value>(
                gathered, runs * runs, shape.n * width * width / kLanes<T>,
                [&](Index at) { return run_of(at / (runs * width)) + at % (runs * width); });
        };
        if (with_narrow_rows<T>(shape.width, order, narrow)) continue;
        alignas(kCacheLine) T reordered[kReorderedTileBytes / kSizeOf<T> + kLanes<T>];
        reorder_rows(gathered, reordered, {1, side * side, shape.width}, order, kLanes<T>);
        for (Index row = 0; row < side; ++row) copy_piece(reordered + row * run, run_of(row), run);
    }
}

}  // namespace

JLFAST_EXPORT_KERNELS(Reordering<float>, {packed<float>, tiles<float>})
JLFAST_EXPORT_KERNELS(Reordering<double>, {packed<double>, tiles<double>})

}  // namespace jlfast::kernels

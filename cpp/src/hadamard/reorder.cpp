#include "hadamard/reorder.hpp"

#include <array>
#include <cstring>

#include "runtime/parallel.hpp"

namespace jlfast {
namespace {

// Where row `position` of the ordered transform stands in the natural one. The function is
// linear over GF(2): that of a XOR is the XOR of its parts'.
Index natural_position(Index position, int bits, Order order) {
    if (bits == 0) return 0;
    auto x = static_cast<std::uint64_t>(position);
    if (order == Order::Sequency) x ^= x >> 1;
    x = ((x >> 1) & 0x5555555555555555U) | ((x & 0x5555555555555555U) << 1);
    x = ((x >> 2) & 0x3333333333333333U) | ((x & 0x3333333333333333U) << 2);
    x = ((x >> 4) & 0x0F0F0F0F0F0F0F0FU) | ((x & 0x0F0F0F0F0F0F0F0FU) << 4);
    return static_cast<Index>(__builtin_bswap64(x) >> (64 - bits));
}

// Calls move(to, from) for every row. With the middle bits fixed, the top and bottom four trade
// places, so a tile of 16 by 16 uses whole cache lines on both sides.
template <class Move>
void for_each_move(Index n, Order order, Index row_bytes, Move move) {
    const int bits = floor_log2(n);
    const Index run = smaller(n, 16);
    const Index runs = smaller(n / run, 16);
    const Index step = n / runs;
    std::array<Index, 16> low{};
    for (Index i = 0; i < run; ++i) low[i] = natural_position(i, bits, order);
    parallel_for({n / (run * runs), run * runs * (row_bytes + 8)}, [&](Index begin, Index end) {
        // Copies that a store cannot alias stay in registers, and a constant run is unrolled.
        const auto move_runs = [=](auto length) {
            for (Index middle = begin; middle < end; ++middle) {
                for (Index first = middle * length; first < n; first += step) {
                    const Index base = natural_position(first, bits, order);
                    for (Index i = 0; i < length; ++i) move(first + i, base ^ low[i]);
                }
            }
        };
        run == 16 ? move_runs(std::integral_constant<Index, 16>{}) : move_runs(run);
    });
}

}  // namespace

template <class T>
void reorder_rows(const T* natural, Order order, const Target& out) {
    const Index width = out.cols;
    const Index bytes = width * kSizeOf<T>;
    if (width == 1) {
        for_each_move(out.rows, order, bytes, [=](Index to, Index from) {
            std::memcpy(out.data + to * out.row_stride, natural + from, sizeof(T));
        });
    } else if (out.col_stride == kSizeOf<T> && width > 4) {
        for_each_move(out.rows, order, bytes, [=](Index to, Index from) {
            std::memcpy(out.data + to * out.row_stride, natural + from * width, bytes);
        });
    } else {
        for_each_move(out.rows, order, bytes, [=](Index to, Index from) {
            for (Index col = 0; col < width; ++col) {
                std::memcpy(out.data + to * out.row_stride + col * out.col_stride,
                            natural + from * width + col, sizeof(T));
            }
        });
    }
}

template void reorder_rows(const float*, Order, const Target&);
template void reorder_rows(const double*, Order, const Target&);

}  // namespace jlfast

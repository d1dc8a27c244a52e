#include "kernels/collect.hpp"

#include "kernels/fetcher.hpp"
#include "kernels/packs.hpp"
#include "kernels/transpose.hpp"

namespace jlfast::kernels {
namespace {

template <class T>
void tabulate_one(const T* in, Index columns, T* table) {
    for_each_vector<T>(columns, [=](Index at, auto lanes) {
        const Vec<T> values = lanes.load(in + at);
        store(table + 2 * at, shuffle<Zipped<kLanes<T>, 0>>(values, -values));
        store(table + 2 * at + kLanes<T>, shuffle<Zipped<kLanes<T>, 1>>(values, -values));
    });
}

template <class T, int width, bool is_full>
void tabulate_squares(Rows<const T> in, Index vectors, Index columns, T* table) {
    for_each_vector<T>(columns, [=](Index at, auto lanes) __attribute__((always_inline)) {
        Vec<T> square[width];
        JLFAST_UNROLL
        for (int v = 0; v < width; ++v) {
            square[v] =
                is_full || v < vectors ? lanes.load(in.data + v * in.stride + at) : Vec<T>{};
        }
        transpose_square<T, 1, width>(square);
        JLFAST_UNROLL
        for (int j = 0; j < width; ++j) {
            T* slot = table + 2 * (at + j) * width;
            constexpr int bytes = width * sizeof(T);
            split<bytes>(square[j], [=](Index i) { return slot + 2 * i * width * width; });
            split<bytes>(-square[j], [=](Index i) { return slot + (2 * i * width + 1) * width; });
        }
    });
}

template <class T>
void tabulate_rows(Rows<const T> in, Index vectors, Index columns, Index width, T* table) {
    with_pack_width<T>(width, [=](auto constant) {
        constexpr int side = decltype(constant)::value;
        if constexpr (side == 1) {
            tabulate_one(in.data, columns, table);
        } else if (vectors == side) {
            tabulate_squares<T, side, true>(in, vectors, columns, table);
        } else {
            tabulate_squares<T, side, false>(in, vectors, columns, table);
        }
    });
}

template <class T>
void tabulate_columns(Rows<const T> in, Index columns, Index width, T* table) {
    with_pack_width<T>(width, [=](auto constant) {
        constexpr int side = decltype(constant)::value;
        using Pack = PackOf<T, side>;
        for (Index j = 0; j < columns; ++j) {
            const auto values = Pack::load(in.data + j * in.stride);
            Pack::store(table + 2 * j * side, values);
            Pack::store(table + (2 * j + 1) * side, -values);
        }
    });
}

template <class T, int width>
const ScheduleWord* collect_groups(const ScheduleWord* words, const T* table, T* sums,
                                   Fetcher fetcher) {
    using Pack = PackOf<T, width>;
    const auto term = [table](Index word) {
        const char* slot =
            reinterpret_cast<const char*>(table) + word * (width * kSizeOf<T> / kSlotScale);
        return Pack::load(reinterpret_cast<const T*>(slot));
    };
    for (Index steps = *words++; steps > 0; steps = *words++) {
        const ScheduleWord* rows = words;
        words += kGroupRows;
        typename Pack::Type totals[kGroupRows];
        JLFAST_UNROLL
        for (int r = 0; r < kGroupRows; ++r) totals[r] = Pack::load(sums + Index{rows[r]} * width);
        const ScheduleWord* end = words + steps * kGroupRows;
        do {
            if constexpr (width > 1) fetcher.fetch_bytes<width * kSizeOf<T>>();
            // Loads are the bottleneck, so one brings two slots. The first is the low half.
            JLFAST_UNROLL
            for (int r = 0; r < kGroupRows; r += 2, words += 2) {
                const auto pair = read<std::uint32_t>(words);
                totals[r] += term(pair & 0xFFFF);
                totals[r + 1] += term(pair >> 16);
            }
        } while (words != end);
        JLFAST_UNROLL
        for (int r = 0; r < kGroupRows; ++r) Pack::store(sums + Index{rows[r]} * width, totals[r]);
    }
    return words;
}

template <class T>
const ScheduleWord* collect(const ScheduleWord* schedule, const T* table, Index width, T* sums,
                            Upcoming upcoming) {
    with_pack_width<T>(width, [&](auto constant) {
        schedule =
            collect_groups<T, decltype(constant)::value>(schedule, table, sums, Fetcher(upcoming));
    });
    return schedule;
}

template <class T, int width, int columns>
JLFAST_INLINE void look_up_columns(Rows<const Code> codes, Index nnz, const T* table, T* out,
                                   bool resume) {
    using Pack = PackOf<T, width>;
    typename Pack::Type totals[columns] = {};
    if (resume) {
        JLFAST_UNROLL
        for (int j = 0; j < columns; ++j) totals[j] = Pack::load(out + j * width);
    }
    for (Index t = 0; t < nnz; ++t, codes.data += codes.stride) {
        JLFAST_UNROLL
        for (int j = 0; j < columns; ++j)
            totals[j] += Pack::load(table + Index{codes.data[j]} * width);
    }
    JLFAST_UNROLL
    for (int j = 0; j < columns; ++j) Pack::store(out + j * width, totals[j]);
}

template <class T>
void look_up(const CodeBlock& block, const T* table, T* out, bool resume) {
    with_pack_width<T>(block.width, [=](auto constant) {
        constexpr int width = decltype(constant)::value;
        Index j = 0;
        for (; j + kGroupRows <= block.columns; j += kGroupRows) {
            look_up_columns<T, width, kGroupRows>({block.codes.data + j, block.codes.stride},
                                                  block.nnz, table, out + j * width, resume);
        }
        for (; j < block.columns; ++j) {
            look_up_columns<T, width, 1>({block.codes.data + j, block.codes.stride}, block.nnz,
                                         table, out + j * width, resume);
        }
    });
}

template <class T>
constexpr Collect<T> kTable{kLanes<T>, tabulate_rows<T>, tabulate_columns<T>, collect<T>,
                            look_up<T>};

}  // namespace

JLFAST_EXPORT_KERNELS(Collect<float>, kTable<float>)
JLFAST_EXPORT_KERNELS(Collect<double>, kTable<double>)

}  // namespace jlfast::kernels

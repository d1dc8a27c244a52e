#include "kernels/packed_signs.hpp"

#include "kernels/sign_adjoint.hpp"
#include "kernels/sign_entries.hpp"
#include "kernels/sign_picks.hpp"
#include "kernels/sums_in_memory.hpp"
#include "kernels/sums_in_registers.hpp"
#include "kernels/sums_into_columns.hpp"

namespace jlfast::kernels {
namespace {

constexpr Index kMostDirect = kVectorBytes < 64 ? 4 : 8;

template <class T>
constexpr Index kMostApart = kLanes<T> >= 8 ? 3 : 0;

template <class T>
bool is_packed_up_to(Rows<T> rows, Index length, Index bytes) {
    return rows.stride == length && length * kSizeOf<T> <= bytes;
}

template <class T, int bits>
Index strip_width(Index outputs) {
    const Index strips = ceil_div(outputs, SumsInMemory<T, bits, 2>::kMaxOutputs);
    return round_up(ceil_div(outputs, strips), kLanes<T>);
}

// Vectors fill two registers at a time. Tables in registers take a last few, where there are any.
template <class T, int bits, Index most_apart>
void apply_side_by_side(Rows<const T> in, SignWords signs, Index skipped, T scale, Rows<T> out,
                        PanelShape shape, bool accumulate) {
    const Index width = strip_width<T, bits>(shape.outputs);
    for (Index row = 0; row < shape.vectors; row += 2 * kLanes<T>) {
        const Index vectors = smaller(2 * kLanes<T>, shape.vectors - row);
        const Index later = row + smaller(vectors, shape.vectors - row - vectors);
        NextBlock<T> next{nullptr, nullptr};
        if (later > row && is_packed_up_to(in, shape.inputs, kPage))
            next.in = in.data + later * in.stride;
        if (later > row && is_packed_up_to(out, shape.outputs, kPage / 8))
            next.out = out.data + later * out.stride;
        for (Index first = 0; first < shape.outputs; first += width) {
            const auto call = [&](auto apply, auto... more) {
                apply({in.data + row * in.stride, in.stride},
                      {{signs.words.data + first, signs.words.stride}, bits}, skipped, scale,
                      {out.data + row * out.stride + first, out.stride},
                      {vectors, shape.inputs, smaller(width, shape.outputs - first)}, accumulate,
                      more...);
            };
            if constexpr (most_apart > 0) {
                if (vectors <= most_apart) {
                    call(SumsInRegisters<T, bits>::apply);
                    continue;
                }
            }
            call(vectors > kLanes<T> ? SumsInMemory<T, bits, 2>::apply
                                     : SumsInMemory<T, bits, 1>::apply,
                 next);
        }
    }
}

template <class T, int bits>
void apply_to_columns(Rows<const T> in, SignWords signs, Index skipped, T scale, Rows<T> out,
                      PanelShape shape, bool accumulate, Upcoming next) {
    const Index width = strip_width<T, bits>(shape.outputs);
    Fetcher fetcher(next);
    for (Index row = 0; row < shape.vectors; row += 2 * kLanes<T>) {
        const Index vectors = smaller(2 * kLanes<T>, shape.vectors - row);
        const auto apply = vectors > kLanes<T> ? SumsInMemory<T, bits, 2>::apply_to_columns
                                               : SumsInMemory<T, bits, 1>::apply_to_columns;
        for (Index first = 0; first < shape.outputs; first += width) {
            apply({in.data + row, in.stride},
                  {{signs.words.data + first, signs.words.stride}, bits}, skipped, scale,
                  {out.data + row * out.stride + first, out.stride},
                  {vectors, shape.inputs, smaller(width, shape.outputs - first)}, accumulate,
                  fetcher);
        }
    }
}

template <class T, int bits>
constexpr typename PackedSigns<T>::ApplyToColumns columns_if_faster() {
    if constexpr (kVectorBytes < 64 || bits == 1) return &apply_to_columns<T, bits>;
    return nullptr;
}

template <class T, int bits, Index most_apart = kMostApart<T>>
constexpr auto lookup() {
    if constexpr (kVectorBytes < 64) return &apply_side_by_side<T, bits, most_apart>;
    if constexpr (kVectorBytes == 64) return &SumsInRegisters<T, bits>::apply;
}

// Short vectors spend more of their time on starting and ending a lookup, most of all in registers.
template <class T>
Index too_few_outputs(int bits, Index inputs) {
    if (bits == 2) return 64;
    if (kVectorBytes < 64) return inputs < 64 ? 32 : 16;
    return larger(sizeof(T) == 4 ? 16 : 24, smaller(64, 2 * kKiB / inputs));
}

// Tables of two bits for each entry take half as many, which a few vectors side by side never
// repay.
constexpr Index fewest_inputs(int bits) {
    if (kVectorBytes == 64) return bits == 1 ? 8 : 24;
    return bits == 1 ? 16 : INT64_MAX;
}

// With AVX-512, tables in registers are the quicker once the outputs repay a transposition.
bool suits_columns(int bits, Index vectors, Index threads, Index outputs) {
    if (kVectorBytes < 64) return vectors > kMostDirect;
    return bits == 1 && vectors >= 16 * threads && outputs <= 128;
}

// With AVX-512, empty lanes soon cost more than a transposition of the results.
template <class T>
bool suits_into_columns(Index bits, Index vectors) {
    if (bits > kMostShortBits) return false;
    if (kVectorBytes < 64) return vectors > 3;
    return vectors > kLanes<T> && 16 * vectors >= bits * kLanes<T>;
}

template <class T>
constexpr PackedSigns<T> kTable{{lookup<T, 1>(), lookup<T, 2>()},
                                kVectorBytes < 64 ? 2 * kLanes<T> : 4 * kTileRows,
                                kVectorBytes < 64,
                                kMostApart<T>,
                                {lookup<T, 1, 0>(), lookup<T, 2, 0>()},
                                too_few_outputs<T>,
                                {fewest_inputs(1), fewest_inputs(2)},
                                {columns_if_faster<T, 1>(), columns_if_faster<T, 2>()},
                                suits_columns,
                                2 * kLanes<T>,
                                kWordsPerChunk<T>,
                                {sum_into_columns<T, 1>, sum_into_columns<T, 2>},
                                suits_into_columns<T>,
                                {SignEntries<T, 1>::apply, SignEntries<T, 2>::apply},
                                kMostDirect,
                                {SignAdjoint<T, 1>::apply, SignAdjoint<T, 2>::apply},
                                2 * kLanes<T>,
                                {SignEntries<T, 1>::expand, SignEntries<T, 2>::expand},
                                {SignPicks<T, 1>::combine, SignPicks<T, 2>::combine},
                                (kVectorBytes == 64   ? 32 * kKiB
                                 : kVectorBytes == 32 ? 512 * kKiB
                                                      : kMiB) /
                                    kSizeOf<T>,
                                kVectorBytes == 64 ? 0 : 3};

}  // namespace

JLFAST_EXPORT_KERNELS(PackedSigns<float>, kTable<float>)
JLFAST_EXPORT_KERNELS(PackedSigns<double>, kTable<double>)

}  // namespace jlfast::kernels

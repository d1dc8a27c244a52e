// Multiplies short vectors by packed signs, into column-major results. Only kernel sources include
// this.
//
// The tables of sums_in_memory.hpp are made for all the inputs at once. So each result is finished
// in registers, and nothing is transposed.
#pragma once

#include "kernels/sums_in_memory.hpp"

namespace jlfast::kernels {
namespace {

// The inputs of one output take at most two words.
constexpr Index kMostShortBits = 64;
constexpr Index kShortTablesBytes = 32 * kKiB;
constexpr int kMostShortGroups = kVectorBytes == 64 ? 4 : 8;

// Takes more than `groups` - 1 registers' worth of vectors. Spare lanes hold zeros.
template <class T, int bits, int groups, class Lanes>
void sum_band_into_columns(Rows<const T> in, Rows<const std::uint32_t> words, T scale, Rows<T> out,
                           PanelShape shape, Lanes last_lanes) {
    using Sums = SumsInMemory<T, bits, groups>;
    using Row = typename Sums::Row;
    constexpr int per_table = Sums::kEntriesPerTable;
    alignas(kCacheLine) Row tables[kShortTablesBytes / kSumsPerTable / sizeof(Row)][kSumsPerTable];
    const Index count = ceil_div(shape.inputs, per_table);
    for (Index table = 0; table < count; ++table) {
        for (int group = 0; group < groups; ++group) {
            Vec<T> x[per_table] = {};
            JLFAST_UNROLL
            for (int i = 0; i < per_table; ++i) {
                if (table * per_table + i >= shape.inputs) break;
                const T* at = in.data + (table * per_table + i) * in.stride + group * kLanes<T>;
                x[i] = group + 1 < groups ? load(at) : last_lanes.load(at);
            }
            Sums::template fill<0>(x, Vec<T>{}, 0, tables[table], group);
        }
    }

    const std::uint32_t* second = words.data + (count > kTablesPerWord ? words.stride : 0);
    for (Index output = 0; output < shape.outputs; ++output, out.data += out.stride) {
        const T* later = out.data + smaller(16, shape.outputs - 1 - output) * out.stride;
        prefetch_lines<ceil_div(sizeof(Row), kCacheLine) + 1>(reinterpret_cast<const char*>(later));
        Row sum = {};
        std::uint64_t selectors = words.data[output] | std::uint64_t{second[output]} << 32;
#pragma GCC unroll 2
        for (Index table = 0; table < count; ++table, selectors >>= kBitsPerTable) {
            const Row& entry = tables[table][selectors % kSumsPerTable];
            JLFAST_UNROLL
            for (int group = 0; group < groups; ++group) sum[group] += entry[group];
        }
        JLFAST_UNROLL
        for (int group = 0; group < groups; ++group) {
            const Vec<T> result = mul_add(sum[group], splat(scale), Vec<T>{});
            T* at = out.data + group * kLanes<T>;
            group + 1 < groups ? store(at, result) : last_lanes.store(at, result);
        }
    }
}

template <class T, int bits>
void sum_into_columns(Rows<const T> in, Rows<const std::uint32_t> words, T scale, Rows<T> out,
                      PanelShape shape) {
    const Index tables = ceil_div(shape.inputs * bits, kBitsPerTable);
    const Index most =
        smaller(kMostShortGroups, kShortTablesBytes / (tables * kSumsPerTable * kVectorBytes));
    for (Index left = shape.vectors; left > 0;) {
        const Index registers = ceil_div(left, kLanes<T>);
        const Index groups = ceil_div(registers, ceil_div(registers, most));
        const Index vectors = smaller(left, groups * kLanes<T>);
        with_constant<1, kMostShortGroups>(groups, [&](auto constant) {
            const auto sum = [&](auto lanes) {
                sum_band_into_columns<T, bits, decltype(constant)::value>(in, words, scale, out,
                                                                          shape, lanes);
            };
            const Index last = vectors - (groups - 1) * kLanes<T>;
            last == kLanes<T> ? sum(AllLanes<T>{}) : sum(FirstLanes<T>{last});
        });
        in.data += vectors;
        out.data += vectors;
        left -= vectors;
    }
}

}  // namespace
}  // namespace jlfast::kernels

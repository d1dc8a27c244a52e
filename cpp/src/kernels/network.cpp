#include "kernels/network.hpp"

#include "kernels/fetcher.hpp"
#include "kernels/stages.hpp"

namespace jlfast::kernels {
namespace {

// A group fills the registers, and spills a few.
constexpr int kMostBits = floor_log2(kRegisters);
// Fetching after every group would cost a tenth of the time with sixteen registers.
constexpr Index kVisitsBetweenFetches = 64;

// Spreads the fetching evenly over so many visits to slots.
class PacedFetcher {
public:
    PacedFetcher(Upcoming upcoming, Index visits)
        : fetcher_(upcoming),
          steps_(upcoming.rows * ceil_div(upcoming.bytes, kStep)),
          visits_(visits) {}

    JLFAST_INLINE void keep_up() {
        for (due_ += kVisitsBetweenFetches * steps_; due_ > 0; due_ -= visits_)
            fetcher_.fetch_bytes<kStep>();
    }

private:
    static constexpr Index kStep = 4 * kCacheLine;

    Fetcher fetcher_;
    Index steps_;
    Index visits_;
    Index due_ = 0;
};

// Loads are the bottleneck, so one brings two slots. The first is the low half.
template <int count>
JLFAST_INLINE void read_slots(const Slot* table, std::uint64_t* slots) {
    JLFAST_UNROLL
    for (int i = 0; i < count; i += 2) {
        auto pair = read<std::uint64_t>(table + i);
        asm("" : "+r"(pair));  // Or the compiler would load the halves.
        slots[i] = pair & 0xFFFFFFFF;
        slots[i + 1] = pair >> 32;
    }
}

template <class T, int count, bool is_scaled>
JLFAST_INLINE void load_and_mix(const T* panel, const std::uint64_t* from, const T* factors,
                                Vec<T>* values) {
    JLFAST_UNROLL
    for (int i = 0; i < count; ++i) {
        values[i] = load(panel + from[i]);
        if constexpr (is_scaled) values[i] *= factors[i];
        values[i] = in_order(values[i]);
    }
    across_vectors<T, count, true>(values);
}

template <class T, int count, bool is_scaled>
JLFAST_INLINE void transform_group(T* panel, const Slot* from, const Slot* to, const T* factors) {
    Vec<T> values[count];
    std::uint64_t slots[count];
    if constexpr (count < kRegisters) {
        read_slots<count>(from, slots);
        load_and_mix<T, count, is_scaled>(panel, slots, factors, values);
        read_slots<count>(to, slots);
        JLFAST_UNROLL
        for (int i = 0; i < count; ++i) store(panel + slots[i], values[i]);
    } else {
        // Taking the halves one after the other spills the least.
        constexpr int half = count / 2;
        read_slots<half>(from, slots);
        load_and_mix<T, half, is_scaled>(panel, slots, factors, values);
        read_slots<half>(from + half, slots);
        load_and_mix<T, half, is_scaled>(panel, slots, factors + (is_scaled ? half : 0),
                                         values + half);
        JLFAST_UNROLL
        for (int i = 0; i < half; i += 2) {
            read_slots<2>(to + i, slots);
            read_slots<2>(to + i + half, slots + 2);
            JLFAST_UNROLL
            for (int j = 0; j < 2; ++j) {
                store(panel + slots[j], values[i + j] + values[i + j + half]);
                store(panel + slots[2 + j],
                      fused_difference<T>(values[i + j], values[i + j + half]));
            }
        }
    }
}

template <class T, int count, bool is_scaled>
[[gnu::noinline]] void run_pass(const NetworkTables<T>& tables, const NetworkPass& pass, T* panel,
                                PacedFetcher& in, PacedFetcher& out) {
    const Slot* from = tables.slots + pass.from;
    const Slot* to = tables.slots + pass.to;
    const T* factors = is_scaled ? tables.factors + pass.factors : nullptr;
    for (Index left = pass.groups; left > 0; --left, from += count, to += count) {
        if (left % (kVisitsBetweenFetches / count) == 0) {
            in.keep_up();
            out.keep_up();
        }
        transform_group<T, count, is_scaled>(panel, from, to, factors);
        if constexpr (is_scaled) factors += count;
    }
}

template <class T>
void run(const NetworkTables<T>& tables, T* panel, const UpcomingPair& upcoming) {
    PacedFetcher in(upcoming.in, tables.visits);
    PacedFetcher out(upcoming.out, tables.visits);
    for (const NetworkPass* pass = tables.passes; pass < tables.passes + tables.count; ++pass) {
        with_constant<1, kMostBits>(pass->bits, [&](auto bits) {
            constexpr int count = 1 << decltype(bits)::value;
            pass->factors >= 0 ? run_pass<T, count, true>(tables, *pass, panel, in, out)
                               : run_pass<T, count, false>(tables, *pass, panel, in, out);
        });
    }
}

template <class T>
void deal(Rows<const T> in, Index rows, Index vectors, Rows<T> panels) {
    constexpr Index rows_ahead = 16;
    for (Index row = 0; row < rows; ++row, in.data += in.stride, panels.data += kLanes<T>) {
        const T* later = in.data + (row + rows_ahead < rows ? rows_ahead * in.stride : 0);
        for_each_vector<T>(vectors, [&](Index at, auto lanes) {
            __builtin_prefetch(later + at);
            store(panels.data + at / kLanes<T> * panels.stride, lanes.load(in.data + at));
        });
    }
}

template <class T>
void pick(const T* panel, const Slot* picks, const T* factors, Index count, Rows<T> out) {
#pragma GCC unroll 4
    for (Index i = 0; i < count; ++i)
        store(out.data + i * out.stride, load(panel + picks[i]) * factors[i]);
}

template <class T>
constexpr Networks<T> kTable{kLanes<T>, kMostBits, run<T>, deal<T>, pick<T>};

}  // namespace

JLFAST_EXPORT_KERNELS(Networks<float>, kTable<float>)
JLFAST_EXPORT_KERNELS(Networks<double>, kTable<double>)

}  // namespace jlfast::kernels

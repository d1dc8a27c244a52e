// Panel::apply_narrow, for a batch and a few outputs. Only kernel sources include this.
#pragma once

#include "kernels/panel.hpp"
#include "kernels/transpose.hpp"

namespace jlfast::kernels {
namespace {

// Rows that share pages come quickest if they are fetched in the order of their addresses.
constexpr Index kLongestFetchedInOrder = 2 * kKiB;
// Of all the lanes' vectors together, so the fewer they are, the further ahead each is fetched.
constexpr Index kBytesUnderWay = 8 * kKiB;

// One vector of the batch in each lane.
template <class T, int outputs, bool fetches_in_order>
class AcrossLanes {
public:
    [[gnu::noinline]] static void apply(Rows<const T> in, Rows<const T> panel, Rows<T> out,
                                        PanelShape shape, Index depth, bool accumulate) {
        AcrossLanes self(in, panel, shape.inputs, depth);
        const Index lead =
            larger(kLanes<T>, fetches_in_order ? kBytesUnderWay / (in.stride * kSizeOf<T>) : 0);
        for (Index left = shape.vectors; left > 0; left -= kLanes<T>) {
            // Spare lanes repeat the last vector.
            for (Index v = left - 1; v < kLanes<T>; ++v) self.steps_[v] = 0;
            self.next_ = larger(0, smaller(lead, left - kLanes<T>)) * in.stride;
            self.take_vectors(out, smaller(left, kLanes<T>), accumulate);
            self.in_.data += kLanes<T> * in.stride;
            out.data += kLanes<T> * out.stride;
        }
    }

private:
    using Totals = T[outputs][kLanes<T>];
    using Sums = Vec<T>[outputs];

    AcrossLanes(Rows<const T> in, Rows<const T> panel, Index inputs, Index depth)
        : in_(in), panel_(panel), inputs_(inputs), depth_(depth) {
        for (Index& step : steps_) step = in.stride;
    }

    JLFAST_INLINE void take_vectors(Rows<T> out, Index vectors, bool accumulate) const {
        alignas(kVectorBytes) Totals totals = {};
        for (Index v = 0; v < vectors && accumulate; ++v) {
            for (Index o = 0; o < outputs; ++o) totals[o][v] = out.data[v * out.stride + o];
        }
        Index first = 0;
        // Wider squares take as long to transpose as their terms wait for each other.
        if constexpr (outputs <= 2 && kVectorBytes < 64) {
            for (; first + 2 * depth_ <= inputs_; first += 2 * depth_) add_two_runs(first, totals);
        }
        for (; first < inputs_; first += depth_) add_run(first, totals);
        const auto write = [&](Index count, Index stride) __attribute__((always_inline)) {
            for (Index v = 0; v < count; ++v) {
                for (Index o = 0; o < outputs; ++o) out.data[v * stride + o] = totals[o][v];
            }
        };
        // Constants let the compiler write whole vectors, which counts if the inputs are few.
        vectors == kLanes<T>&& out.stride == outputs ? write(kLanes<T>, outputs)
                                                     : write(vectors, out.stride);
    }

    // Transposes the inputs from `first` on.
    template <class Lanes>
    JLFAST_INLINE void load_square(Index first, Lanes lanes, Vec<T>* square) const {
        constexpr Index fetched = kBytesUnderWay / kVectorBytes;
        // Near their ends, it is the next vectors' turn to be fetched.
        const Index ahead =
            first + fetched < inputs_ ? fetched : next_ - larger(inputs_ - fetched, 0);
        const T* from = in_.data + first;
        JLFAST_UNROLL
        for (int row = 0; row < kLanes<T>; ++row) {
            square[row] = in_order(lanes.load(from));
            if constexpr (!fetches_in_order) {
                __builtin_prefetch(from + ahead, 0, 2);
            } else if (row * kVectorBytes % kCacheLine == 0) {
                __builtin_prefetch(in_.data + next_ + (first + row) * kLanes<T>, 0, 2);
            }
            advance(from, steps_[row]);
        }
        transpose_square<T>(square);
    }

    JLFAST_INLINE void add_terms(const Vec<T>* square, Index first, Index count, Sums& sums) const {
        const T* entries = panel_.data + first * panel_.stride;
        JLFAST_UNROLL
        for (int i = 0; i < kLanes<T>; ++i) {
            if (i == count) break;
            JLFAST_UNROLL
            for (int o = 0; o < outputs; ++o)
                sums[o] = mul_add(square[i], splat(entries[o]), sums[o]);
            advance(entries, panel_.stride);
        }
    }

    JLFAST_INLINE static void add_sums(const Sums& sums, Totals& totals) {
        JLFAST_UNROLL
        for (int o = 0; o < outputs; ++o) store(totals[o], sums[o] + load(totals[o]));
    }

    JLFAST_INLINE void add_run(Index first, Totals& totals) const {
        Sums sums = {};
        for_each_vector<T>(smaller(depth_, inputs_ - first),
                           [&](Index at, auto lanes) __attribute__((always_inline)) {
                               const bool is_whole = std::is_same_v<decltype(lanes), AllLanes<T>>;
                               Vec<T> square[kLanes<T>];
                               load_square(first + at, lanes, square);
                               add_terms(square, first + at,
                                         is_whole ? kLanes<T> : inputs_ - first - at, sums);
                           });
        add_sums(sums, totals);
    }

    // Each multiply-add waits for the one before, so two runs are summed at once. The first is set
    // aside until the second comes: read together, they would come slowly from memory.
    JLFAST_INLINE void add_two_runs(Index first, Totals& totals) const {
        Vec<T> held[kPanelDepth];
        Vec<T> square[kLanes<T>];
        for (Index at = 0; at < depth_; at += kLanes<T>) {
            load_square(first + at, AllLanes<T>{}, square);
            JLFAST_UNROLL
            for (int i = 0; i < kLanes<T>; ++i) held[at + i] = square[i];
        }
        Sums earlier = {};
        Sums later = {};
        for (Index at = 0; at < depth_; at += kLanes<T>) {
            load_square(first + depth_ + at, AllLanes<T>{}, square);
            add_terms(held + at, first + at, kLanes<T>, earlier);
            add_terms(square, first + depth_ + at, kLanes<T>, later);
        }
        add_sums(earlier, totals);
        add_sums(later, totals);
    }

    Rows<const T> in_;
    Rows<const T> panel_;
    Index inputs_;
    Index depth_;
    Index next_ = 0;          // To the vectors to fetch, which end with the last.
    Index steps_[kLanes<T>];  // From each lane's vector to the next.
};

template <class T>
void apply_narrow(Rows<const T> in, Rows<const T> panel, Rows<T> out, PanelShape shape, Index depth,
                  bool accumulate) {
    const bool are_short =
        in.stride == shape.inputs && in.stride * kSizeOf<T> <= kLongestFetchedInOrder;
    with_constant<1, kLanes<T> / 2>(shape.outputs, [&](auto constant) {
        constexpr int outputs = decltype(constant)::value;
        (are_short ? AcrossLanes<T, outputs, true>::apply : AcrossLanes<T, outputs, false>::apply)(
            in, panel, out, shape, depth, accumulate);
    });
}

}  // namespace
}  // namespace jlfast::kernels

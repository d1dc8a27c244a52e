#include "kernels/panel.hpp"

#include "kernels/panel_lone.hpp"
#include "kernels/panel_narrow.hpp"
#include "kernels/panel_thin.hpp"
#include "kernels/panel_tiles.hpp"

namespace jlfast::kernels {
namespace {

// A few inputs of a few vectors fill three quarters of the registers, and serve every output.
constexpr int kHeldInputs = kRegisters / 4;
constexpr int kHeldVectors = 3;

// How far ahead packed rows are fetched, at least.
constexpr Index kLeadBytes = 4 * kKiB;

// Meanwhile it fetches as much from `fetched`.
template <class T, int inputs, int vectors, class Lanes>
JLFAST_INLINE void extend_strip(Rows<const T> in, Rows<const T> panel, Rows<T> sums, Index outputs,
                                Rows<const T> fetched, Lanes lanes) {
    Vec<T> values[inputs][vectors];
    JLFAST_UNROLL
    for (int i = 0; i < inputs; ++i) {
        JLFAST_UNROLL
        for (int v = 0; v < vectors; ++v) {
            values[i][v] = in_order(lanes.load(in.data + v * kLanes<T>));
            if (v * kVectorBytes % kCacheLine == 0) {
                __builtin_prefetch(fetched.data + v * kLanes<T>, 0, 2);
            }
        }
        advance(in.data, in.stride);
        advance(fetched.data, fetched.stride);
    }
    for (Index o = 0; o < outputs; ++o, sums.data += sums.stride) {
        Vec<T> totals[vectors];
        JLFAST_UNROLL
        for (int v = 0; v < vectors; ++v) totals[v] = load(sums.data + v * kLanes<T>);
        JLFAST_UNROLL
        for (int i = 0; i < inputs; ++i) {
            const Vec<T> entry = splat(panel.data[i * panel.stride + o]);
            JLFAST_UNROLL
            for (int v = 0; v < vectors; ++v) totals[v] = mul_add(values[i][v], entry, totals[v]);
        }
        JLFAST_UNROLL
        for (int v = 0; v < vectors; ++v) store(sums.data + v * kLanes<T>, totals[v]);
    }
}

template <class T, int inputs>
void extend_rows(Rows<const T> in, Rows<const T> panel, Rows<T> sums, PanelShape shape,
                 const T* following) {
    constexpr Index strip = kHeldVectors * kLanes<T>;
    // Rows beyond the last may have no pages, and fetching from those takes the longest of all.
    Index ahead = smaller(inputs, shape.inputs - inputs) * in.stride;
    if (shape.inputs == inputs && following != nullptr) ahead = following - in.data;
    const bool is_short = in.stride == shape.vectors && in.stride * kSizeOf<T> <= kLeadBytes / 2;
    if (is_short) {
        const Index lead = larger(inputs * in.stride, kLeadBytes / kSizeOf<T>);
        ahead = following != nullptr ? lead : smaller(lead, (shape.inputs - inputs) * in.stride);
    }
    const auto extend = [&](Index at, auto constant, auto lanes) __attribute__((always_inline)) {
        constexpr int vectors = decltype(constant)::value;
        // Memory delivers short packed rows quickest in the order of their addresses.
        const Rows<const T> fetched{in.data + ahead + (is_short ? inputs * at : at),
                                    is_short ? vectors * kLanes<T> : in.stride};
        extend_strip<T, inputs, vectors>({in.data + at, in.stride}, panel,
                                         {sums.data + at, sums.stride}, shape.outputs, fetched,
                                         lanes);
    };
    Index done = 0;
    for (; done + strip <= shape.vectors; done += strip)
        extend(done, Constant<kHeldVectors>{}, AllLanes<T>{});
    for_each_vector<T>(shape.vectors - done,
                       [&](Index at, auto lanes) { extend(done + at, Constant<1>{}, lanes); });
}

// Each pass reads and writes all the sums, so the last inputs go by halves.
template <class T, int inputs = kHeldInputs>
void extend_side_by_side(Rows<const T> in, Rows<const T> panel, Rows<T> sums, PanelShape shape,
                         const T* following) {
    for (; shape.inputs >= inputs; shape.inputs -= inputs) {
        extend_rows<T, inputs>(in, panel, sums, shape, following);
        in.data += inputs * in.stride;
        panel.data += inputs * panel.stride;
    }
    if constexpr (inputs > 1) extend_side_by_side<T, inputs / 2>(in, panel, sums, shape, following);
}

// Only the last vector is limited to `lanes`. Meanwhile it fetches so many entries `ahead`, if any.
template <class T, int vectors, class Entry, class Lanes>
JLFAST_INLINE void combine_strip(const std::uint32_t* picks, const T* weights, Index count,
                                 Rows<const Entry> panel, Index ahead, Lanes lanes, T* out) {
    Vec<T> sums[vectors] = {};
    for (Index i = 0; i < count; ++i) {
        const Entry* row = panel.data + picks[i] * panel.stride;
        JLFAST_UNROLL
        for (int v = 0; v < vectors; ++v) {
            const Entry* at = row + v * kLanes<T>;
            if (ahead > 0 && v * kLanes<T> * kSizeOf<Entry> % kCacheLine == 0)
                __builtin_prefetch(at + ahead, 0, 2);
            Vec<T> entries;
            if constexpr (std::is_same_v<T, Entry>) {
                entries = v + 1 < vectors ? load(at) : with_room(lanes).load(at);
            } else {
                entries = load_floats<T>(at);
            }
            sums[v] = mul_add(splat(weights[i]), entries, sums[v]);
        }
    }
    JLFAST_UNROLL
    for (int v = 0; v + 1 < vectors; ++v, out += kLanes<T>) store(out, load(out) + sums[v]);
    lanes.store(out, lanes.load(out) + sums[vectors - 1]);
}

template <class T, class Entry>
void combine(const std::uint32_t* picks, const T* weights, Index count, Rows<const Entry> panel,
             Index width, T* out) {
    constexpr int most = 8;
    constexpr Index strip = most * kLanes<T>;
    for (; width > strip; width -= strip, panel.data += strip, out += strip) {
        // The processor cannot follow so many rows at once.
        const Index ahead = smaller(256 / kSizeOf<Entry>, width - strip);
        combine_strip<T, most>(picks, weights, count, panel, ahead, AllLanes<T>{}, out);
    }
    with_constant<1, most>(
        ceil_div(width, kLanes<T>), [&](auto constant) __attribute__((always_inline)) {
            constexpr int vectors = decltype(constant)::value;
            const FirstLanes<T> lanes{width - (vectors - 1) * kLanes<T>};
            if (lanes.count == kLanes<T>)
                return combine_strip<T, vectors>(picks, weights, count, panel, 0, AllLanes<T>{},
                                                 out);
            combine_strip<T, vectors>(picks, weights, count, panel, 0, lanes, out);
        });
}

template <class T>
constexpr Panel<T> kTable{
    apply<T>,         apply_narrow<T>,        apply_lone<T>,           apply_thin<T>,
    kLanes<T>,        extend_side_by_side<T>, add_few_side_by_side<T>, combine<T, T>,
    combine<T, float>};

}  // namespace

JLFAST_EXPORT_KERNELS(Panel<float>, kTable<float>)
JLFAST_EXPORT_KERNELS(Panel<double>, kTable<double>)

}  // namespace jlfast::kernels

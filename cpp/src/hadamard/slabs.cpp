#include "hadamard/slabs.hpp"

#include "hadamard/passes.hpp"
#include "hadamard/small_matrices.hpp"
#include "hadamard/tiles.hpp"
#include "kernels/dispatch.hpp"
#include "runtime/parallel.hpp"
#include "runtime/processor.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

// A larger factor takes most of a transform's time.
constexpr Index kMaxLightOrder = 44;

}  // namespace

template <class T>
SlabTransform<T>::SlabTransform(Index n, T scale, bool transposed)
    : n_(n), factor_{small_factor_order(n), transposed}, scale_(scale) {}

template <class T>
void SlabTransform<T>::operator()(Rows<const T> in, Rows<T> out, Index count, Index width) const {
    if (has_small_factor() && in.stride == width && out.stride == width) {
        const Index bytes = n_ * width * kSizeOf<T>;
        if (bytes <= (count * bytes > kCachedBytes ? kCacheBlockBytes / 2 : kCacheBlockBytes)) {
            return in_cache(in.data, out.data, count, width);
        }
    }
    hadamard_columns(in, out, {count, n_ / factor_.order, width}, scale_, factor_);
}

template <class T>
void SlabTransform<T>::convert_and_transform(const Source& in, Rows<T> out) const {
    tiled_passes(in, out, {1, n_ / factor_.order, in.cols}, scale_, factor_);
}

template <class T>
void SlabTransform<T>::few_rows(const T* in, T* out, Index count, kernels::Lookahead& ahead) const {
    if (has_small_factor())
        return both_factors(in, {out, n_ / factor_.order}, out, count, 1, ahead);
    kernels::active<kernels::Butterflies<T>>().signed_rows({in, n_}, {out, n_}, count, n_, {},
                                                           scale_, ahead);
}

template <class T>
bool SlabTransform<T>::has_long_rows(Index width) const {
    return width == 1 && n_ * kSizeOf<T> >= factor_.order * kPage / 2;
}

// A light factor is too brief to fetch memory, and its many rows keep the L1 cache busy.
template <class T>
void SlabTransform<T>::both_factors(const T* in, Rows<T> between, T* out, Index count, Index width,
                                    kernels::Lookahead& ahead) const {
    const auto& butterflies = kernels::active<kernels::Butterflies<T>>();
    const Index power = n_ / factor_.order;
    const auto& odd = kernels::active<kernels::OddFactor<T>>();
    if (width == 1) {
        const Index taken = odd.transform_short(factor_, in, out, power, count, scale_, ahead);
        if (taken == count) return;
        in += taken * n_;
        between.data += taken * n_;
        out += taken * n_;
        count -= taken;
    }
    const Index rows = count * factor_.order;
    Rows<const T> from{between.data, between.stride};
    if (has_long_rows(width)) {
        kernels::Lookahead none{};
        butterflies.signed_rows({in, power}, between, rows, power, {}, 1,
                                factor_.order <= kMaxLightOrder ? ahead : none);
    } else if (power > 1) {
        butterflies.packed(in, between.data, {rows, power, width}, 1, false);
    } else {
        from.data = in;
    }
    odd.multiply(factor_, from, out, power * width, count, scale_, ahead);
}

template <class T>
bool SlabTransform<T>::takes_few_rows() const {
    return (has_small_factor() || n_ >= kernels::kMinSignedLength) &&
           2 * n_ * kSizeOf<T> <= kCacheBlockBytes;
}

template <class T>
Index SlabTransform<T>::slabs_in(Index bytes, Index width) const {
    // Narrow slabs go side by side in the small factor's strips of four cache lines.
    const Index row = n_ / factor_.order * width;
    return round_up(larger(1, bytes / (n_ * width * kSizeOf<T>)),
                    row < kLine ? 4 * kLine / row : 1);
}

template <class T>
Index SlabTransform<T>::cost() const {
    return n_ * kSizeOf<T> * transform_weight(factor_);
}

// Takes a few slabs through both factors, and fetches the next meanwhile.
template <class T>
void SlabTransform<T>::in_cache(const T* in, T* out, Index count, Index width) const {
    const Index size = n_ * width;
    const Index row = size / factor_.order;
    const Index together = slabs_in(6 * kKiB, width);
    // A slab that outgrows the L1 cache waits where its rows do not crowd the same sets. With the
    // twelve ways of Intel's later cores, that costs more than it gains.
    const bool is_staged =
        size * kSizeOf<T> > 20 * kKiB && has_long_rows(width) && !is_intel_from_ice_lake_on();
    const Index stride = is_staged ? padded_stride<T>(row) : row;
    parallel_for(
        {count, size * kSizeOf<T> * transform_weight(factor_)}, [&](Index begin, Index end) {
            const Scratch<T> padded(is_staged ? together * factor_.order * stride : 0);
            for (Index first = begin; first < end; first += together) {
                const Index slabs = smaller(together, end - first);
                const Index next = first + slabs;
                auto ahead = look_ahead(in + next * size, smaller(slabs, end - next) * size);
                ahead.second = distance_in_bytes(in, out);
                T* between = is_staged ? padded.data() : out + first * size;
                both_factors(in + first * size, {between, stride}, out + first * size, slabs, width,
                             ahead);
            }
        });
}

template class SlabTransform<float>;
template class SlabTransform<double>;

}  // namespace jlfast

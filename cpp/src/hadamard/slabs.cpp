#include "hadamard/slabs.hpp"

#include "hadamard/passes.hpp"
#include "hadamard/small_matrices.hpp"
#include "hadamard/tiles.hpp"
#include "kernels/dispatch.hpp"
#include "runtime/parallel.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {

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
void SlabTransform<T>::few_rows(const T* in, T* between, T* out, Index count,
                                kernels::Lookahead& ahead) const {
    const auto& butterflies = kernels::active<kernels::Butterflies<T>>();
    if (!has_small_factor())
        return butterflies.signed_rows({in, n_}, {out, n_}, count, n_, {}, scale_, ahead);
    const Index power = n_ / factor_.order;
    butterflies.packed(in, between, {count * factor_.order, power, 1}, 1, false);
    kernels::active<kernels::OddFactor<T>>().multiply(factor_, between, out, power, count, scale_,
                                                      ahead);
}

template <class T>
bool SlabTransform<T>::takes_few_rows() const {
    const Index least = has_small_factor() ? 2 * factor_.order : kernels::kMinSignedLength;
    return n_ >= least && 2 * n_ * kSizeOf<T> <= kCacheBlockBytes;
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

// Takes a few slabs through both factors, and fetches the next during the small one.
template <class T>
void SlabTransform<T>::in_cache(const T* in, T* out, Index count, Index width) const {
    const auto packed = kernels::active<kernels::Butterflies<T>>().packed;
    const auto multiply = kernels::active<kernels::OddFactor<T>>().multiply;
    const Index size = n_ * width;
    const Index power = n_ / factor_.order;
    const Index together = slabs_in(6 * kKiB, width);
    // A slab that outgrows the L1 cache waits where its vectors straddle no cache lines.
    const bool is_staged = size * kSizeOf<T> > 20 * kKiB;
    parallel_for(
        {count, size * kSizeOf<T> * transform_weight(factor_)}, [&](Index begin, Index end) {
            const Scratch<T> aligned(is_staged ? together * size : 0);
            for (Index first = begin; first < end; first += together) {
                const Index slabs = smaller(together, end - first);
                const Index next = first + slabs;
                auto ahead = look_ahead(in + next * size, smaller(slabs, end - next) * size);
                ahead.second = distance_in_bytes(in, out);
                T* between = is_staged ? aligned.data() : out + first * size;
                const T* from = in + first * size;
                if (power > 1 || is_staged) {
                    packed(from, between, {slabs * factor_.order, power, width}, 1, false);
                    from = between;
                }
                multiply(factor_, from, out + first * size, power * width, slabs, scale_, ahead);
            }
        });
}

template class SlabTransform<float>;
template class SlabTransform<double>;

}  // namespace jlfast

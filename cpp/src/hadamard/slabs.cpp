#include "hadamard/slabs.hpp"

#include "hadamard/passes.hpp"
#include "hadamard/small_matrices.hpp"
#include "kernels/dispatch.hpp"
#include "kernels/elements.hpp"
#include "runtime/parallel.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {

template <class T>
SlabTransform<T>::SlabTransform(Index n, T scale, bool transposed)
    : n_(n),
      factor_(small_factor_order(n)),
      scale_(scale),
      quads_(factor_ > 1 ? small_hadamard(factor_, transposed) : nullptr) {}

template <class T>
void SlabTransform<T>::operator()(Rows<const T> in, Rows<T> out, Index count, Index width) const {
    if (factor_ == 1) return hadamard_columns(in, out, {count, n_, width}, scale_);
    const bool packed = out.stride == width;
    if (packed && in.stride == 1 && width == 1 && count > 1 && n_ == factor_) {
        return side_by_side(in.data, out.data, count);
    }
    if (packed && in.stride == width && n_ * width * kSizeOf<T> <= kCacheBlockBytes) {
        return in_cache(in.data, out.data, count, width);
    }
    const Index power = n_ / factor_;
    hadamard_columns(in, out, {count * factor_, power, width}, T{1});
    const Index lines = packed ? 1 : power;
    const Index length = packed ? power * width : width;
    constexpr Index strip = 16 * kLine;
    const Index strips = ceil_div(length, strip);
    const auto multiply = kernels::active<kernels::OddFactor<T>>().multiply;
    const Index cost = factor_ * factor_ / 8 * smaller(strip, length) * kSizeOf<T>;
    parallel_for({count * lines * strips, cost}, [&](Index begin, Index end) {
        kernels::Lookahead none{};
        for (Index task = begin; task < end; ++task) {
            const Index line = task / strips;
            const Index column = task % strips * strip;
            T* data = out.data + (line / lines * n_ + line % lines) * out.stride + column;
            multiply(quads_, factor_, {data, power * out.stride}, smaller(strip, length - column),
                     1, scale_, none);
        }
    });
}

// Takes a few slabs through both factors, and fetches the next during the small one.
template <class T>
void SlabTransform<T>::in_cache(const T* in, T* out, Index count, Index width) const {
    const auto packed = kernels::active<kernels::Butterflies<T>>().packed;
    const auto multiply = kernels::active<kernels::OddFactor<T>>().multiply;
    const Index size = n_ * width;
    const Index power = n_ / factor_;
    // Narrow slabs go side by side in the small factor's strips of four cache lines.
    const Index in_strip = power * width < kLine ? 4 * kLine / (power * width) : 1;
    const Index together = round_up(larger(1, 6 * kKiB / (size * kSizeOf<T>)), in_strip);
    parallel_for({count, size * kSizeOf<T> * (2 + factor_ / 32)}, [&](Index begin, Index end) {
        for (Index first = begin; first < end; first += together) {
            const Index slabs = smaller(together, end - first);
            const Index next = first + slabs;
            auto ahead = look_ahead(in + next * size, smaller(slabs, end - next) * size);
            ahead.second = distance_in_bytes(in, out);
            packed(in + first * size, out + first * size, {slabs * factor_, power, width}, 1,
                   false);
            multiply(quads_, factor_, {out + first * size, power * width}, power * width, slabs,
                     scale_, ahead);
        }
    });
}

// Rows as short as the small factor are transposed a few at a time, while the next are fetched.
template <class T>
void SlabTransform<T>::side_by_side(const T* in, T* out, Index count) const {
    const auto transpose = kernels::active<kernels::Elements<T>>().transpose;
    const auto multiply = kernels::active<kernels::OddFactor<T>>().multiply;
    const Index together = 4 * kLine;
    parallel_for({count, n_ * kSizeOf<T> * (3 + factor_ / 32)}, [&](Index begin, Index end) {
        const Scratch<T> columns(n_ * together);
        for (Index first = begin; first < end; first += together) {
            const Index rows = smaller(together, end - first);
            auto ahead = look_ahead(out + first * n_, rows * n_);
            transpose({in + first * n_, n_}, {columns.data(), rows}, rows, n_, together * n_);
            multiply(quads_, factor_, {columns.data(), rows}, rows, 1, scale_, ahead);
            transpose({columns.data(), rows}, {out + first * n_, n_}, n_, rows, 0);
        }
    });
}

template class SlabTransform<float>;
template class SlabTransform<double>;

}  // namespace jlfast

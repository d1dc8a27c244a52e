// Rotates one vector of over 2048 values. Each window's first pass takes the coordinates from where
// they lie, so they need no pass of their own to be copied or shuffled.
#include <algorithm>

#include "hadamard/passes.hpp"
#include "kernels/dispatch.hpp"
#include "maps/rotation.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {

using kernels::Stages;

template <class T>
const T* Rotation::apply_gathering(const T* in, T* scratch, Stages last_stages,
                                   kernels::Lookahead& ahead) const {
    const auto gather_runs = kernels::active<kernels::Mixing<T>>().gather_runs;
    const Index start = body_ - back_;
    const Index head = start / kernels::kHeadUnit * kernels::kHeadUnit;
    T* current = scratch;
    T* spare = scratch + (back_ > 0 ? stride_ : 0);
    for (const Round& round : rounds_) {
        const std::uint32_t* starts = round.shuffle.empty() ? nullptr : round.shuffle.data();
        if (starts != nullptr) {
            gathered_hadamard({in, starts + start / run_, back_}, current + start, back_,
                              round.back_signs.data(), static_cast<T>(back_scale_), Stages::All,
                              ahead);
            gather_runs({in, 0}, {current + head, 0}, 1, starts + head / run_,
                        (start - head) / run_, run_);
        } else if (back_ > 0) {
            signed_hadamard<T>({in + start, 0}, {current + start, 0}, 1, back_,
                               round.back_signs.data(), static_cast<T>(back_scale_), ahead);
            std::copy(in + head, in + start, current + head);
        }
        std::copy(in + body_, in + d_, current + body_);
        swap_tail(current, 1);
        gathered_hadamard({in, starts, head}, current, front_, round.front_signs.data(),
                          static_cast<T>(front_scale_),
                          &round == &rounds_.back() ? last_stages : Stages::All, ahead);
        in = current;
        std::swap(current, spare);
    }
    return in;
}

// So few coordinates are wanted that the last stages within vectors are cheaper for them alone.
template <class T>
void Rotation::sample_gathering(Rows<const T> in, Index count,
                                const std::vector<std::uint32_t>& positions, T scale,
                                Rows<T> out) const {
    const auto& mixing = kernels::active<kernels::Mixing<T>>();
    const auto k = static_cast<Index>(positions.size());
    const Index in_front =
        std::lower_bound(positions.begin(), positions.end(), front_) - positions.begin();
    const Scratch<T> scratch(scratch_size());
    for (; count > 0; --count, in.data += in.stride, out.data += out.stride) {
        auto ahead = look_ahead(in.data + in.stride, count > 1 ? d_ : 0);
        const T* rotated = apply_gathering(in.data, scratch.data(), Stages::AcrossVectors, ahead);
        mixing.finish_and_sample(rotated, positions.data(), in_front, scale, out.data);
        mixing.sample(rotated, positions.data() + in_front, k - in_front, scale,
                      out.data + in_front);
    }
}

template const float* Rotation::apply_gathering(const float*, float*, Stages,
                                                kernels::Lookahead&) const;
template const double* Rotation::apply_gathering(const double*, double*, Stages,
                                                 kernels::Lookahead&) const;
template void Rotation::sample_gathering(Rows<const float>, Index,
                                         const std::vector<std::uint32_t>&, float,
                                         Rows<float>) const;
template void Rotation::sample_gathering(Rows<const double>, Index,
                                         const std::vector<std::uint32_t>&, double,
                                         Rows<double>) const;

}  // namespace jlfast

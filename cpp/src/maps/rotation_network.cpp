// The steps of a rotation, for vectors that lie side by side. They are those of `apply` and
// `invert`, in the same order, so that a vector's bits do not depend on its batch.
#include "maps/rotation.hpp"
#include "runtime/processor.hpp"

namespace jlfast {

// A network spares the shuffles, but takes a transposition for each array that is in C order. The
// longer the vectors, the more of its passes miss the L1 cache, which costs Skylake more than Zen.
template <class T>
bool Rotation::suits_network(const Source& in, const Source& out, bool adjoint) const {
    const Index lanes = Network<T>::lanes();
    const Index longest_elsewhere = back_ > 0 ? 8 * kKiB / kSizeOf<T> : 512;
    const Index longest = is_amd_processor() ? kLongestNetwork : longest_elsewhere;
    // Zen 3 shuffles so quickly that a network gains little, which empty lanes soon undo.
    const bool gains_little = d_ >= 512 && !(adjoint && out.is_column_major()) && is_zen_3();
    const Source& whole = adjoint ? out : in;
    const Source& reduced = adjoint ? in : out;
    // A short vector by itself is slow to permute or to transpose.
    const bool gains_much = d_ < 512 && (back_ > 0 || whole.is_column_major());
    const Index slots = round_up(in.rows, lanes);
    const Index most_empty = slots / (gains_much ? 2 : gains_little ? 16 : 4);
    if (d_ > longest || slots - in.rows > most_empty) return false;
    if (whole.is_column_major() && (reduced.is_column_major() || 2 * reduced.cols <= d_))
        return true;
    if (adjoint) return d_ < 2 * kKiB && (back_ > 0 || !gains_little);
    if (is_zen_3()) return back_ > 0 && d_ <= 1280;
    if (is_zen_5_or_later()) return back_ > 0 && d_ < 2 * kKiB;
    return back_ > 0 && d_ + reduced.cols <= (Network<T>::has_wide_slots() ? 2 : 1) * kKiB;
}

template <class T>
void Rotation::add_to(Network<T>& network) const {
    const Window front{0, front_};
    const Window back{body_ - back_, back_};
    for (const Round& round : rounds_) {
        if (back_ > 0) {
            network.gather_runs(round.shuffle, run_);
            network.scale(back, static_cast<T>(back_scale_), round.back_signs.data());
            network.transform(back);
            network.exchange({body_, d_ - body_}, back.start);
        }
        network.scale(front, static_cast<T>(front_scale_), round.front_signs.data());
        network.transform(front);
    }
}

template <class T>
void Rotation::add_inverse_to(Network<T>& network) const {
    const Window front{0, front_};
    const Window back{body_ - back_, back_};
    for (auto round = rounds_.rbegin(); round != rounds_.rend(); ++round) {
        network.transform(front);
        network.scale(front, static_cast<T>(front_scale_), round->front_signs.data());
        if (back_ == 0) continue;
        network.exchange({body_, d_ - body_}, back.start);
        network.transform(back);
        network.scale(back, static_cast<T>(back_scale_), round->back_signs.data());
        network.gather_runs(round->unshuffle, run_);
    }
}

template bool Rotation::suits_network<float>(const Source&, const Source&, bool) const;
template bool Rotation::suits_network<double>(const Source&, const Source&, bool) const;
template void Rotation::add_to(Network<float>&) const;
template void Rotation::add_to(Network<double>&) const;
template void Rotation::add_inverse_to(Network<float>&) const;
template void Rotation::add_inverse_to(Network<double>&) const;

}  // namespace jlfast

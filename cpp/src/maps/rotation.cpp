#include "maps/rotation.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "hadamard/passes.hpp"
#include "kernels/dispatch.hpp"
#include "kernels/mixing.hpp"
#include "kernels/random.hpp"
#include "runtime/parallel.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "sign bits are read as bytes of words");

std::vector<std::uint8_t> random_signs(RandomStream stream, Index count) {
    std::vector<std::uint32_t> words(count / 32);
    kernels::active<kernels::Random>().words(stream, 0, count / 32, words.data());
    const auto* bytes = reinterpret_cast<const std::uint8_t*>(words.data());
    return {bytes, bytes + count / 8};
}

// The Fisher-Yates shuffle.
std::vector<std::uint32_t> random_permutation(RandomStream stream, Index count) {
    std::vector<std::uint32_t> order(count);
    std::iota(order.begin(), order.end(), 0U);
    for (Index i = 1; i < count; ++i) std::swap(order[i], order[random_below(stream, i, i + 1)]);
    return order;
}

std::vector<std::uint32_t> inverse_permutation(const std::vector<std::uint32_t>& order) {
    std::vector<std::uint32_t> inverse(order.size());
    for (std::uint32_t i = 0; i < order.size(); ++i) inverse[order[i]] = i;
    return inverse;
}

// The more runs a window holds, the less its share of the energy varies. That matters most when
// the windows barely overlap.
Index run_length(Index d) {
    const Index front = floor_power_of_two(d);
    return std::clamp<Index>(front / (4 * d > 7 * front ? 256 : 128), 1, 16);
}

double unit_scale(Index n) { return 1 / std::sqrt(static_cast<double>(n)); }

// Copies the coordinates of `part`, and flips their signs. `signs` starts at the first of them.
template <class T>
void flip_part(Rows<T> from, Rows<T> to, Index count, Window part, const std::uint8_t* signs) {
    if (part.length == 0) return;
    constexpr Index unit = 16;
    const auto flip = kernels::active<kernels::Mixing<T>>().flip;
    parallel_for({part.length / unit, count * unit * kSizeOf<T>}, [&](Index begin, Index end) {
        const Index first = part.start + begin * unit;
        for (Index i = 0; i < count; ++i) {
            flip(from.data + i * from.stride + first, signs + begin * unit / 8,
                 (end - begin) * unit, to.data + i * to.stride + first);
        }
    });
}

template <class T>
void copy_part(Rows<const T> from, Rows<T> to, Index count, Index begin, Index end) {
    if (begin == end) return;
    // For longer pieces, memmove takes an instruction that is thirty times as slow on Zen 3, if
    // the target lies a few bytes further into its page than the source.
    if ((end - begin) * kSizeOf<T> > 2 * kKiB) {
        return copy(matrix_of(from, count, end).col_range(begin, end),
                    matrix_of(to, count, end).col_range(begin, end));
    }
    for (Index i = 0; i < count; ++i) {
        const T* vector = from.data + i * from.stride;
        std::copy(vector + begin, vector + end, to.data + i * to.stride + begin);
    }
}

}  // namespace

Rotation::Rotation(Index d, int rounds, RandomStream stream)
    : d_(d),
      front_(floor_power_of_two(d)),
      body_(d / 16 * 16),
      block_(d == front_ && rounds > 1 && d >= 8 * kKiB && d <= 128 * kKiB ? d / kBlocks : 0),
      stride_(round_up(position(d), 16)),
      run_(run_length(d)),
      front_scale_(unit_scale(front_)),
      rounds_(rounds) {
    if (d > front_) {
        // At least half of the back window overlaps the front, unless that takes a longer one.
        const Index least = larger(front_ / 4, kernels::kMinSignedLength);
        back_ = std::clamp(2 * ceil_power_of_two(d - front_), least, front_);
        back_scale_ = unit_scale(back_);
    }
    for (Round& round : rounds_) {
        const auto part = [&](std::uint32_t i) {
            return RandomStream{stream.seed, stream.kind, stream.part + i};
        };
        round.front_signs = random_signs(part(0), front_);
        round.back_signs = random_signs(part(1), back_);
        if (back_ > 0 && &round != &rounds_.front()) {
            round.shuffle = random_permutation(part(2), body_ / run_);
            round.unshuffle = inverse_permutation(round.shuffle);
            for (std::uint32_t& start : round.shuffle) start *= run_;
            for (std::uint32_t& start : round.unshuffle) start *= run_;
        }
        stream.part += 4;
    }
}

Index Rotation::batch(Index value_size) const { return larger(1, 10 * kKiB / (d_ * value_size)); }

Index Rotation::cost() const {
    return static_cast<Index>(rounds_.size()) * (front_ + back_) * (front_ <= 2048 ? 1 : 2);
}

template <class T>
void Rotation::permute(const std::vector<std::uint32_t>& order, Index count, T*& current,
                       T*& spare) const {
    const auto gather_runs = kernels::active<kernels::Mixing<T>>().gather_runs;
    // Threads share a long vector in groups of sixteen runs.
    const auto runs = static_cast<Index>(order.size());
    parallel_for({ceil_div(runs, 16), 32 * run_ * count * kSizeOf<T>}, [&](Index begin, Index end) {
        gather_runs({current, stride_}, {spare + 16 * begin * run_, stride_}, count,
                    order.data() + 16 * begin, smaller(16 * end, runs) - 16 * begin, run_);
    });
    copy_part<T>({current, stride_}, {spare, stride_}, count, body_, d_);
    std::swap(current, spare);
}

template <class T>
void Rotation::swap_tail(T* vectors, Index count) const {
    for (T* x = vectors; x < vectors + count * stride_ && body_ < d_; x += stride_) {
        std::swap_ranges(x + body_, x + d_, x + body_ - back_);
    }
}

template <class T>
void Rotation::sample(Rows<const T> in, Index count, const std::vector<std::uint32_t>& positions,
                      T scale, Rows<T> out) const {
    const auto k = static_cast<Index>(positions.size());
    // These two change the order of the stages, so they leave alone what a network might take.
    if (8 * k <= d_ && d_ > kLongestNetwork) {
        return block_ > 0 ? sample_blocks(in, count, positions, scale, out)
                          : sample_gathering(in, count, positions, scale, out);
    }
    const auto pick = kernels::active<kernels::Mixing<T>>().sample;
    const Index together = count > 1 ? smaller(count, batch(sizeof(T))) : 1;
    const Scratch<T> scratch(together * scratch_size());
    for (Index first = 0; first < count; first += together) {
        const Index rows = smaller(together, count - first);
        const Rows<const T> rotated = apply<T>({in.data + first * in.stride, in.stride}, rows,
                                               count - first - rows, scratch.data());
        for (Index i = 0; i < rows; ++i) {
            pick(rotated.data + i * rotated.stride, positions.data(), k, scale,
                 out.data + (first + i) * out.stride);
        }
    }
}

// Long vectors go one by one, so that each stays in cache.
template <class T>
Rows<const T> Rotation::apply(Rows<const T> in, Index count, Index following, T* scratch) const {
    if (count > 1 && batch(sizeof(T)) > 1) {
        const Index fetched = in.stride == d_ ? smaller(count, following) : 0;
        kernels::Lookahead ahead = look_ahead(in.data + count * d_, fetched * d_);
        return apply_together(in, count, scratch, ahead);
    }
    const Index size = scratch_size();
    const T* last = nullptr;
    for (Index row = 0; row < count; ++row, in.data += in.stride) {
        auto ahead = look_ahead(in.data + in.stride, row + 1 < count + following ? d_ : 0);
        last = apply_together(in, 1, scratch + row * size, ahead).data;
    }
    return {last - (count - 1) * size, size};
}

template <class T>
Rows<const T> Rotation::apply_together(Rows<const T> in, Index count, T* scratch,
                                       kernels::Lookahead& ahead) const {
    if (block_ > 0) return apply_in_blocks(in.data, scratch, ahead);
    if (count == 1 && back_ > 0 && run_ == kernels::kHeadRun)
        return {apply_gathering(in.data, scratch, kernels::Stages::All, ahead), stride_};
    if (rounds_.size() == 1 && back_ == 0 && d_ * kSizeOf<T> <= 128 * kKiB) {
        // The kernels fetch at the pace of two transforms, so for one they fetch two streams.
        ahead.second = (ahead.end - ahead.next) / 2;
        ahead.end -= ahead.second;
    }
    T* current = scratch;
    T* spare = scratch + count * stride_;
    const Index start = body_ - back_;
    for (const Round& round : rounds_) {
        if (!round.shuffle.empty()) {
            permute(round.shuffle, count, current, spare);
            in.data = current;
        }
        if (back_ > 0) {
            if (in.data != current) {
                copy_part(in, rows_in(current), count, 0, start);
                copy_part(in, rows_in(current), count, body_, d_);
            }
            signed_hadamard({in.data + start, in.stride}, rows_in(current + start), count, back_,
                            round.back_signs.data(), static_cast<T>(back_scale_), ahead);
            swap_tail(current, count);
            in = {current, stride_};
        }
        signed_hadamard(in, rows_in(current), count, front_, round.front_signs.data(),
                        static_cast<T>(front_scale_), ahead);
        in = {current, stride_};
    }
    return in;
}

// Each coordinate goes to `out` with its last flip, and is fetched during the transforms.
template <class T>
void Rotation::invert(T* scratch, Index count, Rows<T> out) const {
    T* current = scratch;
    T* spare = scratch + count * stride_;
    const Index start = body_ - back_;
    const Index span = (count - 1) * out.stride + d_;
    const bool fetches = span <= 2 * count * d_ && span * kSizeOf<T> <= 256 * kKiB;
    kernels::Lookahead ahead = look_ahead(out.data, fetches ? span : 0);
    const auto transform = [&](T* window, Index n, double scale) {
        signed_hadamard<T>({window, stride_}, rows_in(window), count, n, nullptr,
                           static_cast<T>(scale), ahead);
    };
    for (auto round = rounds_.rbegin(); round != rounds_.rend(); ++round) {
        const bool is_last = round + 1 == rounds_.rend();
        const Rows<T> rows = rows_in(current);
        const Index finished = is_last ? start : 0;
        const std::uint8_t* signs = round->front_signs.data();
        transform(current, front_, front_scale_);
        flip_part(rows, out, count, {0, finished}, signs);
        flip_part(rows, rows, count, {finished, front_ - finished}, signs + finished / 8);
        if (back_ == 0) continue;
        swap_tail(current, count);
        transform(current + start, back_, back_scale_);
        flip_part(rows, is_last ? out : rows, count, {start, back_}, round->back_signs.data());
        if (!round->unshuffle.empty()) permute(round->unshuffle, count, current, spare);
    }
    copy_part<T>({current, stride_}, out, count, body_, d_);
}

template void Rotation::swap_tail(float*, Index) const;
template void Rotation::swap_tail(double*, Index) const;
template Rows<const float> Rotation::apply(Rows<const float>, Index, Index, float*) const;
template Rows<const double> Rotation::apply(Rows<const double>, Index, Index, double*) const;
template void Rotation::sample(Rows<const float>, Index, const std::vector<std::uint32_t>&, float,
                               Rows<float>) const;
template void Rotation::sample(Rows<const double>, Index, const std::vector<std::uint32_t>&, double,
                               Rows<double>) const;
template void Rotation::invert(float*, Index, Rows<float>) const;
template void Rotation::invert(double*, Index, Rows<double>) const;

}  // namespace jlfast

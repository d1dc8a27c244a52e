// Rotates a long vector whose length is a power of two, as sixteen padded blocks. One pass across
// the blocks then ends a round and starts the next.
#include <algorithm>

#include "kernels/butterflies.hpp"
#include "kernels/dispatch.hpp"
#include "maps/rotation.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {

template <class T>
void Rotation::enter_blocks(const T* in, Index first, Index last, T* scratch,
                            kernels::Lookahead& ahead) const {
    const Index stride = block_ + kPadding;
    kernels::active<kernels::Butterflies<T>>().signed_rows(
        {in + first * block_, block_}, {scratch + first * stride, stride}, last - first, block_,
        {rounds_.front().front_signs.data() + first * block_ / 8, block_ / 8},
        static_cast<T>(front_scale_), ahead);
}

template <class T>
void Rotation::mix_blocks(T* scratch, Direction direction, kernels::Lookahead& ahead) const {
    const auto& butterflies = kernels::active<kernels::Butterflies<T>>();
    const Rows<T> blocks{scratch, block_ + kPadding};
    const Rows<const T> from{blocks.data, blocks.stride};
    const auto scale = static_cast<T>(front_scale_);
    const auto signs = [&](std::size_t round) {
        return rounds_[direction == Direction::Forward ? round : rounds_.size() - round]
            .front_signs.data();
    };
    for (std::size_t round = 1; round + 1 < rounds_.size(); ++round) {
        butterflies.tile(from, blocks, kBlocks, block_, 1, blocks, ahead);
        butterflies.signed_rows(from, blocks, kBlocks, block_, {signs(round), block_ / 8}, scale,
                                ahead);
    }
    kernels::active<kernels::Mixing<T>>().turn(blocks, block_, signs(rounds_.size() - 1), scale,
                                               ahead);
}

// So few coordinates are wanted that the last stages are cheaper for them alone. They are taken as
// soon as their block is ready, and the next vector enters the block while it is still in L1.
template <class T>
void Rotation::sample_blocks(Rows<const T> in, Index count,
                             const std::vector<std::uint32_t>& positions, T scale,
                             Rows<T> out) const {
    const auto& mixing = kernels::active<kernels::Mixing<T>>();
    const auto finish_block = kernels::active<kernels::Butterflies<T>>().packed_rows;
    const auto k = static_cast<Index>(positions.size());
    const Index stride = block_ + kPadding;
    const Index lanes = mixing.lanes;
    const Index together = std::clamp<Index>(8 * kKiB / (block_ * kSizeOf<T>), 1, kBlocks);
    const kernels::PackedShape vectors{together, block_ / lanes, lanes};
    const Scratch<T> scratch(scratch_size());
    kernels::Lookahead ahead{};
    enter_blocks(in.data, 0, kBlocks, scratch.data(), ahead);
    for (Index row = 0; row < count; ++row) {
        if (row + 1 < count) ahead = look_ahead(in.data + (row + 1) * in.stride, d_);
        mix_blocks(scratch.data(), Direction::Forward, ahead);
        for (Index block = together, done = 0, entered = 0; block <= kBlocks; block += together) {
            finish_block({scratch.data() + (block - together) * stride, stride}, vectors, ahead);
            Index ready = block == kBlocks ? k : done;
            while (ready + lanes <= k && positions[ready + lanes - 1] < block * stride)
                ready += lanes;
            mixing.finish_and_sample(scratch.data(), positions.data() + done, ready - done, scale,
                                     out.data + row * out.stride + done);
            done = ready;
            Index spent = entered;
            while (spent < block && (done == k || positions[done] >= (spent + 1) * stride)) ++spent;
            if (row + 1 < count) {
                enter_blocks(in.data + (row + 1) * in.stride, entered, spent, scratch.data(),
                             ahead);
            }
            entered = spent;
        }
    }
}

template <class T>
Rows<const T> Rotation::apply_in_blocks(const T* in, T* scratch, kernels::Lookahead& ahead) const {
    enter_blocks(in, 0, kBlocks, scratch, ahead);
    mix_blocks(scratch, Direction::Forward, ahead);
    kernels::active<kernels::Butterflies<T>>().packed_rows({scratch, block_ + kPadding},
                                                           {kBlocks, block_, 1}, ahead);
    return {scratch, stride_};
}

// Each block is filled just before its first stages, and leaves just after its last, while in L1.
template <class T>
void Rotation::spread(Rows<const T> in, Index count, const std::vector<std::uint32_t>& positions,
                      T scale, Rows<T> out) const {
    const auto transform = kernels::active<kernels::Butterflies<T>>().packed_rows;
    const auto& mixing = kernels::active<kernels::Mixing<T>>();
    const Index stride = block_ + kPadding;
    const T factor = scale * static_cast<T>(front_scale_);
    const Scratch<T> scratch(scratch_size());
    T* blocks = scratch.data();
    for (Index row = 0; row < count; ++row) {
        const T* value = in.data + row * in.stride;
        T* result = out.data + row * out.stride;
        kernels::Lookahead ahead = look_ahead(result, d_ * kSizeOf<T> <= 128 * kKiB ? d_ : 0);
        const std::uint32_t* position = positions.data();
        for (Index start = 0; start < kBlocks * stride; start += stride) {
            std::fill_n(blocks + start, block_, T{0});
            const std::uint32_t* end =
                std::lower_bound(position, positions.data() + positions.size(), start + stride);
            mixing.place(value, position, end - position, factor, blocks);
            value += end - position;
            position = end;
            transform({blocks + start, stride}, {1, block_, 1}, ahead);
        }
        mix_blocks(blocks, Direction::Backward, ahead);
        for (Index block = 0; block < kBlocks; ++block) {
            ahead = look_ahead(result + block * block_, block_);
            transform({blocks + block * stride, stride}, {1, block_, 1}, ahead);
            mixing.flip(blocks + block * stride,
                        rounds_.front().front_signs.data() + block * block_ / 8, block_,
                        result + block * block_);
        }
    }
}

template void Rotation::spread(Rows<const float>, Index, const std::vector<std::uint32_t>&, float,
                               Rows<float>) const;
template void Rotation::spread(Rows<const double>, Index, const std::vector<std::uint32_t>&, double,
                               Rows<double>) const;
template Rows<const float> Rotation::apply_in_blocks(const float*, float*,
                                                     kernels::Lookahead&) const;
template Rows<const double> Rotation::apply_in_blocks(const double*, double*,
                                                      kernels::Lookahead&) const;
template void Rotation::sample_blocks(Rows<const float>, Index, const std::vector<std::uint32_t>&,
                                      float, Rows<float>) const;
template void Rotation::sample_blocks(Rows<const double>, Index, const std::vector<std::uint32_t>&,
                                      double, Rows<double>) const;

}  // namespace jlfast

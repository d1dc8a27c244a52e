// A fast random rotation of any dimension, made of sign flips and Hadamard transforms.
//
// A round flips signs and transforms a window of coordinates. If d is a power of two, that
// window is all of them. Otherwise there are two overlapping windows:
//
//     |<------------ front: the largest power of two ------------>|
//                                     |<----- back ------------------------->|<- tail ->|
//
// The back window goes first. It ends at a multiple of 16, which keeps its vectors aligned, and
// the tail beyond trades places with the start of the back window before the front one runs.
// Between rounds, short runs of coordinates are shuffled, so that each window gets its share of
// the energy. These choices define the matrices of SRHT and FJLT: none may change.
#pragma once

#include <cstdint>
#include <vector>

#include "arrays/matrix.hpp"
#include "kernels/butterflies.hpp"
#include "kernels/mixing.hpp"
#include "maps/network.hpp"
#include "runtime/philox.hpp"

namespace jlfast {

class Rotation {
public:
    static constexpr Index kMinDimension = 128;
    static constexpr Index kMaxDimension = Index{1} << 30;

    // Uses the parts of the stream from `stream.part` up to `stream.part + 4 * rounds`.
    Rotation(Index d, int rounds, RandomStream stream);

    // How many vectors to rotate at once: enough to spread the cost of the calls, within L1.
    [[nodiscard]] Index batch(Index value_size) const;

    // Values of scratch that each of them needs.
    [[nodiscard]] Index scratch_size() const { return stride_ * (back_ > 0 ? 2 : 1); }

    // Values that could be streamed while one vector is rotated.
    [[nodiscard]] Index cost() const;

    // Where a coordinate stands in the results of `apply`.
    [[nodiscard]] Index position(Index coordinate) const {
        return block_ > 0 ? coordinate + coordinate / block_ * kPadding : coordinate;
    }

    // Rotates `count` vectors, and returns where in `scratch` the results are. Meanwhile it starts
    // to fetch the `following` vectors, which lie beyond them.
    template <class T>
    Rows<const T> apply(Rows<const T> in, Index count, Index following, T* scratch) const;

    // Rotates `count` vectors, and writes `scale` times their values at ascending `positions`.
    template <class T>
    void sample(Rows<const T> in, Index count, const std::vector<std::uint32_t>& positions, T scale,
                Rows<T> out) const;

    // Whether vectors are kept in blocks, so that `spread` can take them.
    [[nodiscard]] bool has_blocks() const { return block_ > 0; }

    // The transpose of `sample`. It is quicker than `invert`, and rounds differently.
    template <class T>
    void spread(Rows<const T> in, Index count, const std::vector<std::uint32_t>& positions, T scale,
                Rows<T> out) const;

    // Where in `scratch` the vectors for `invert` must be put.
    template <class T>
    Rows<T> rows_in(T* scratch) const {
        return {scratch, stride_};
    }

    template <class T>
    void invert(T* scratch, Index count, Rows<T> out) const;

    // Whether a product is quicker in panels, through a network with the steps below.
    template <class T>
    [[nodiscard]] bool suits_network(const Source& in, const Source& out, bool adjoint) const;

    template <class T>
    void add_to(Network<T>& network) const;
    template <class T>
    void add_inverse_to(Network<T>& network) const;

private:
    // Gaps between blocks spread them over the cache's sets, so that one pass can join sixteen.
    static constexpr Index kPadding = 16;
    static constexpr Index kBlocks = kernels::kTurnRows;
    static constexpr Index kLongestNetwork = 4 * kKiB;

    enum class Direction : std::uint8_t { Forward, Backward };

    struct Round {
        std::vector<std::uint8_t> front_signs;
        std::vector<std::uint8_t> back_signs;
        std::vector<std::uint32_t> shuffle;  // Where each run is taken from, before the round.
        std::vector<std::uint32_t> unshuffle;
    };

    // Takes all the vectors through each step in turn. If they are kept in blocks, there is one.
    template <class T>
    Rows<const T> apply_together(Rows<const T> in, Index count, T* scratch,
                                 kernels::Lookahead& ahead) const;
    template <class T>
    const T* apply_gathering(const T* in, T* scratch, kernels::Stages last_stages,
                             kernels::Lookahead& ahead) const;
    template <class T>
    void sample_gathering(Rows<const T> in, Index count,
                          const std::vector<std::uint32_t>& positions, T scale, Rows<T> out) const;
    // The first round's stages within some of the blocks.
    template <class T>
    void enter_blocks(const T* in, Index first, Index last, T* scratch,
                      kernels::Lookahead& ahead) const;
    // All that follows, but for the last round's stages within the blocks.
    template <class T>
    void mix_blocks(T* scratch, Direction direction, kernels::Lookahead& ahead) const;
    template <class T>
    Rows<const T> apply_in_blocks(const T* in, T* scratch, kernels::Lookahead& ahead) const;
    template <class T>
    void sample_blocks(Rows<const T> in, Index count, const std::vector<std::uint32_t>& positions,
                       T scale, Rows<T> out) const;
    template <class T>
    void permute(const std::vector<std::uint32_t>& order, Index count, T*& current,
                 T*& spare) const;
    template <class T>
    void swap_tail(T* vectors, Index count) const;

    Index d_;
    Index front_;
    Index body_;   // d without the tail.
    Index block_;  // The length of the padded blocks, or 0 if vectors are kept in one piece.
    Index stride_;
    Index back_ = 0;
    Index run_;
    double front_scale_;
    double back_scale_ = 0;
    std::vector<Round> rounds_;
};

}  // namespace jlfast

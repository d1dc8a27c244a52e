#include "maps/network.hpp"

#include <algorithm>
#include <numeric>

namespace jlfast {

using kernels::Slot;

Coordinates all_coordinates(Index size) {
    Coordinates all(size);
    std::iota(all.begin(), all.end(), 0U);
    return all;
}

template <class T>
Network<T>::Network(Index size, const Coordinates& inputs)
    : kernel_(&kernels::active<kernels::Networks<T>>()), places_(size) {
    Index taken = 0;
    const auto next_place = [&] { return Place{static_cast<Slot>(kernel_->lanes * taken++), 1}; };
    for (const std::uint32_t input : inputs) places_[input] = next_place();
    for (Place& place : places_) {
        if (place.factor == 0) place = next_place();
    }
}

template <class T>
void Network<T>::scale(Window window, T factor, const std::uint8_t* signs) {
    const T factors[] = {factor, -factor};
    for (Index i = 0; i < window.length; ++i) {
        const int sign = signs != nullptr ? (signs[i >> 3] >> (i & 7)) & 1 : 0;
        places_[window.start + i].factor = factors[sign];
    }
}

template <class T>
void Network<T>::transform(Window window) {
    const int all = floor_log2(window.length);
    for (int done = 0, bits = 0; done < all; done += bits) {
        bits = static_cast<int>(ceil_div(all - done, ceil_div(all - done, kernel_->most_bits)));
        add_pass(window, done, bits);
    }
}

// Later passes take one result from each of many groups. Left in place, those would share a few of
// the cache's sets, so each group of the first pass turns its results by a different amount.
template <class T>
void Network<T>::add_pass(Window window, int first_bit, int bits) {
    const Index size = Index{1} << bits;
    const Index distance = Index{1} << first_bit;
    const Index slots_in_line = kCacheLine / (kernel_->lanes * kSizeOf<T>);
    const bool is_first = first_bit == 0;
    const auto from = static_cast<Index>(slots_.size());
    const Index to = from + (is_first ? window.length : 0);
    const auto factors = static_cast<Index>(factors_.size());
    passes_.push_back({bits, window.length / size, from, to, is_first ? factors : -1});
    slots_.resize(to + window.length);
    factors_.resize(factors + (is_first ? window.length : 0));
    for (Index group = 0, at = 0; at < window.length; ++group, at += size) {
        const Index low = group & (distance - 1);
        Place* members = &places_[window.start + (group - low) * size + low];
        for (Index i = 0; i < size; ++i) slots_[from + at + i] = members[i * distance].slot;
        const Index turn = (group + (group >> bits)) * slots_in_line;
        for (Index i = 0; is_first && i < size; ++i) {
            factors_[factors + at + i] = members[i].factor;
            members[i] = {slots_[from + at + ((i + turn) & (size - 1))], 1};
            slots_[to + at + i] = members[i].slot;
        }
    }
    visits_ += window.length;
}

template <class T>
void Network<T>::gather_runs(const Coordinates& starts, Index length) {
    const std::vector<Place> before = places_;
    auto next = places_.begin();
    for (const std::uint32_t start : starts) next = std::copy_n(&before[start], length, next);
}

template <class T>
void Network<T>::exchange(Window window, Index other_start) {
    const auto first = places_.begin() + window.start;
    std::swap_ranges(first, first + window.length, places_.begin() + other_start);
}

template <class T>
void Network<T>::finish(const Coordinates& outputs) {
    output_slots_.reserve(outputs.size());
    output_factors_.reserve(outputs.size());
    for (const std::uint32_t output : outputs) {
        output_slots_.push_back(places_[output].slot);
        output_factors_.push_back(places_[output].factor);
    }
    places_ = std::vector<Place>();
    // A map keeps its networks, and growth has left up to half of each table spare.
    slots_.shrink_to_fit();
    factors_.shrink_to_fit();
}

template <class T>
void Network<T>::apply(T* slots, const kernels::UpcomingPair& upcoming, Window outputs,
                       kernels::Rows<T> out) const {
    const auto count = static_cast<Index>(passes_.size());
    kernel_->run({passes_.data(), count, visits_, slots_.data(), factors_.data()}, slots, upcoming);
    kernel_->pick(slots, &output_slots_[outputs.start], &output_factors_[outputs.start],
                  outputs.length, out);
}

template class Network<float>;
template class Network<double>;

}  // namespace jlfast

// A product of scalings, permutations and Hadamard stages, compiled to tables for one precision and
// instruction set. It rounds as those steps do when they are taken one by one.
#pragma once

#include <cstdint>
#include <iterator>
#include <tuple>
#include <vector>

#include "jlfast/runtime.hpp"
#include "kernels/dispatch.hpp"
#include "kernels/network.hpp"
#include "runtime/integers.hpp"
#include "runtime/lazy.hpp"

namespace jlfast {

// Some adjacent coordinates.
struct Window {
    Index start;
    Index length;
};

using Coordinates = std::vector<std::uint32_t>;

Coordinates all_coordinates(Index size);

template <class T>
class Network {
public:
    // The vectors in a panel.
    static Index lanes() { return kernels::active<kernels::Networks<T>>().lanes; }
    static bool has_wide_slots() { return lanes() * kSizeOf<T> >= kCacheLine; }

    // Slot i starts with coordinate inputs[i]. The slots that follow start with the others.
    Network(Index size, const Coordinates& inputs);

    // Multiplies by `factor`, and negates where `signs`, which may be null, has a bit set. A
    // coordinate must be transformed before it is scaled again.
    void scale(Window window, T factor, const std::uint8_t* signs = nullptr);

    // The unscaled Hadamard transform of a window whose length is a power of two.
    void transform(Window window);

    // Run i becomes the `length` coordinates from starts[i] on.
    void gather_runs(const Coordinates& starts, Index length);

    void exchange(Window window, Index other_start);

    // The last step: output i is coordinate outputs[i].
    void finish(const Coordinates& outputs);

    // Takes one panel through the steps, and writes some of its outputs.
    void apply(T* slots, const kernels::UpcomingPair& upcoming, Window outputs,
               kernels::Rows<T> out) const;

    // Of that, as in Workload.
    [[nodiscard]] Index cost() const { return visits_ * kCacheLine / 2; }

private:
    // Where a coordinate lies, and the factor that it has yet to be given.
    struct Place {
        kernels::Slot slot;
        T factor;
    };

    void add_pass(Window window, int first_bit, int bits);

    const kernels::Networks<T>* kernel_;
    Index visits_ = 0;
    std::vector<Place> places_;
    std::vector<kernels::NetworkPass> passes_;
    std::vector<kernels::Slot> slots_;
    std::vector<T> factors_;
    Coordinates output_slots_;
    std::vector<T> output_factors_;
};

// A map's networks, each made on first use.
class KeptNetworks {
public:
    template <class T, class Build>
    [[nodiscard]] const Network<T>& get(bool adjoint, Build build) const {
        const auto isa = static_cast<std::size_t>(active_isa());
        return std::get<Variants<T>>(variants_).networks[isa][adjoint ? 1 : 0].get(build);
    }

private:
    template <class T>
    struct Variants {
        Lazy<Network<T>> networks[std::size(kAllIsas)][2];
    };
    std::tuple<Variants<float>, Variants<double>> variants_;
};

}  // namespace jlfast

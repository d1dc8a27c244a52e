// The kernels that the others lean on.
#include "arrays/matrix.hpp"
#include "kernels/dispatch.hpp"
#include "kernels/random.hpp"
#include "kernels/reductions.hpp"
#include "support.hpp"

namespace jlfast::bench {
namespace {

constexpr Index kSide = 240;

// The arguments are a DType, and whether to transpose.
Index convert(benchmark::State& state) {
    const auto dtype = static_cast<DType>(state.range(0));
    const std::vector<char> in(kSide * kSide * size_of(dtype));
    std::vector<float> out(kSide * kSide);
    const Source source{in.data(),     dtype, false, kSide, kSide, kSide * size_of(dtype),
                        size_of(dtype)};
    const Target target = matrix_of<float>({out.data(), kSide}, kSide, kSide);
    repeat(state, [&] { copy(state.range(1) != 0 ? source.transposed() : source, target); });
    return kSide * kSide;
}

Index finite(benchmark::State& state) {
    const std::vector<float> x(state.range(0));
    repeat(state, [&] { benchmark::DoNotOptimize(all_finite(view(x.data(), {state.range(0)}))); });
    return state.range(0);
}

Index distance(benchmark::State& state) {
    const Index d = state.range(0);
    const std::vector<double> x(2 * d);
    const auto kernel = kernels::active<kernels::Reductions<double>>().squared_distance;
    repeat(state, [&] { benchmark::DoNotOptimize(kernel(x.data(), x.data() + d, d, 1)); });
    return d;
}

template <class T, auto generator>
Index generate(benchmark::State& state) {
    std::vector<T> out(state.range(0));
    const auto kernel = kernels::active<kernels::Random>().*generator;
    repeat(state, [&] {
        if constexpr (std::is_same_v<T, float>) kernel({1, 2, 3}, 0, state.range(0), 1, out.data());
        if constexpr (!std::is_same_v<T, float>) kernel({1, 2, 3}, 0, state.range(0), out.data());
    });
    return state.range(0);
}

constexpr auto code(DType dtype) { return static_cast<std::int64_t>(dtype); }

const bool registered =
    on_each_isa("convert", convert,
                {{code(DType::UInt8), 0}, {code(DType::Float16), 0}, {code(DType::Float32), 1}}) &&
    on_each_isa("all_finite", finite, {{65536}}) && on_each_isa("distance", distance, {{1024}}) &&
    on_each_isa("words", generate<std::uint32_t, &kernels::Random::words>, {{4096}}) &&
    on_each_isa("normals", generate<float, &kernels::Random::normals>, {{4096}});

}  // namespace
}  // namespace jlfast::bench

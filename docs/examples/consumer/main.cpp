#include <fstream>
#include <jlfast/jlfast.hpp>
#include <numeric>
#include <string>
#include <vector>

namespace jl = jlfast;

template <class T>
void write(const std::string& path, const std::vector<T>& values) {
    std::ofstream(path, std::ios::binary)
        .write(reinterpret_cast<const char*>(values.data()), values.size() * sizeof(T));
}

int main() {
    constexpr jl::Index n = 10, d = 768, k = 64;
    constexpr std::uint64_t seed = 7;
    std::vector<float> x(n * d), y(n * k);
    std::iota(x.begin(), x.end(), 0.0F);
    const auto points = jl::view(x.data(), {n, d});
    jl::fwht(points, points, {/*axis=*/-1, jl::Norm::Ortho});

    const std::vector<jl::Map> maps{jl::SRHT(k, d, seed),       jl::SparseSign(k, d, seed),
                                    jl::Gaussian(k, d, seed),   jl::Rademacher(k, d, seed),
                                    jl::Achlioptas(k, d, seed), jl::FJLT(k, d, seed)};
    std::vector<double> matrix(k * d);
    for (const jl::Map& map : maps) {
        const std::string name = jl::family_name(map.spec().family);
        map.transform(points, jl::view(y.data(), {n, k}));
        write(name + ".points", y);
        map.to_dense(jl::view(matrix.data(), {k, d}));
        write(name + ".matrix", matrix);
    }

    jl::KeyList words;
    for (const char* word : {"to", "be", "or", "not", "to", "be"}) words.add(word);
    jl::CountMin counts({/*width=*/1024, /*depth=*/5});
    counts.update(words);
    counts.save("words.sketch");  // for jlfast.stream.load
}

// Counts allocations by replacing operator new for the whole test program.
#include <atomic>
#include <cstdlib>
#include <new>
#include <thread>

#include "support.hpp"

namespace {

std::atomic<long> allocations{0};

void* counted(std::size_t bytes, std::size_t alignment) {
    ++allocations;
    void* memory = nullptr;
    if (posix_memalign(&memory, alignment, bytes + (bytes == 0)) != 0) throw std::bad_alloc();
    return memory;
}

}  // namespace

void* operator new(std::size_t bytes) { return counted(bytes, alignof(std::max_align_t)); }
void* operator new(std::size_t bytes, std::align_val_t alignment) {
    return counted(bytes, static_cast<std::size_t>(alignment));
}
[[gnu::noinline]] void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, std::size_t) noexcept { operator delete(memory); }
void operator delete(void* memory, std::align_val_t) noexcept { operator delete(memory); }

namespace jlfast::test {
namespace {

template <class Work>
long allocations_in(const Work& work) {
    const long before = allocations;
    work();
    return allocations - before;
}

template <class Work>
long allocations_on_repeating(const Work& work) {
    set_num_threads(1);
    work();
    return allocations_in(work);
}

TEST(Allocations, TheCountSeesScratchMemory) {
    const SRHT map(4, Index{1} << 15, 0);
    std::vector<float> x(map.cols() + 4);
    long seen = 0;
    const auto project = [&] {
        map.transform(view(x.data() + 4, {map.cols()}), view(x.data(), {4}));
    };
    std::thread([&] { seen = allocations_in(project); }).join();
    EXPECT_GT(seen, 0);
}

TEST(Allocations, NoneInRepeatedTransforms) {
    std::vector<float> x(Index{3} << 17);
    const auto work = [&] {
        for (const auto& array : {view(x.data(), {3, 1 << 17}), view(x.data(), {512, 768})}) {
            fwht(array, array);
        }
        const auto matrix = view(x.data(), {1024, 384});
        fwht(matrix, matrix, {0});
        ifwht(matrix, matrix, {0, Norm::Ortho, Order::Sequency});
    };
    EXPECT_EQ(allocations_on_repeating(work), 0);
}

TEST(Allocations, NoneInRepeatedProducts) {
    constexpr Index n = 40;
    constexpr Index k = 60;
    for (const Index d : {100, 800, 1000, 8192}) {
        std::vector<float> x(n * d);
        std::vector<float> y(n * k);
        std::vector<float> entries(k * d);
        const std::vector<std::uint8_t> bytes(n * d);
        std::vector<Index> starts(d + 1, 1);
        starts[0] = 0;
        const auto sparse = [&](SparseFormat format, Index lines) {
            const ArrayView value = view(x.data(), {1});
            return SparseView{format, n, d, {starts.data(), lines + 1}, {starts.data(), 1}, value};
        };
        const auto out = view(y.data(), {n, k});
        for (const Map& map : every_kind(k, d, 0)) {
            const auto work = [&] {
                map.transform(view(x.data(), {n, d}), out);
                EXPECT_TRUE(map.transform_finite(transposed(view(bytes.data(), {d, n})), out));
                map.transform(sparse(SparseFormat::Csr, n), out);
                map.transform(sparse(SparseFormat::Csc, d), out);
                map.columns(1, d).adjoint(out, view(x.data(), {n, d - 1}));
                map.to_dense(view(entries.data(), {k, d}));
            };
            EXPECT_EQ(allocations_on_repeating(work), 0) << family_name(map.spec().family) << d;
        }
    }
}

TEST(Allocations, NoneForAVeryLongVector) {
    const SRHT map(8, Index{1} << 23, 0);
    const std::vector<float> x(map.cols());
    std::vector<float> y(8);
    const auto work = [&] { map.transform(view(x.data(), {map.cols()}), view(y.data(), {8})); };
    EXPECT_EQ(allocations_on_repeating(work), 0);
}

TEST(Allocations, NoneInRepeatedCounting) {
    CountSketch sketch({256, 3});
    const std::vector<int> keys(100000, 1);
    std::vector<std::int64_t> counts(keys.size());
    const auto work = [&] {
        for (const Index size : {1, 1000, 100000}) sketch.update(view(keys.data(), {size}));
        sketch.update(Keys::one("a key of many bytes"));
        sketch.estimate(view(keys.data(), {1000}), counts.data());
    };
    EXPECT_EQ(allocations_on_repeating(work), 0);
}

// A worker allocates only when it first takes part, which may be during any call.
TEST(Allocations, WorkersKeepTheirScratchToo) {
    set_num_threads(2);
    const SRHT map(64, 4096, 0);
    const std::vector<float> x(Index{64} * 4096);
    std::vector<float> y(Index{64} * 64);
    const auto work = [&] {
        for (int i = 0; i < 100; ++i) {
            map.transform(view(x.data(), {64, 4096}), view(y.data(), {64, 64}));
        }
    };
    EXPECT_LT(allocations_in(work), 30);
}

}  // namespace
}  // namespace jlfast::test

#include <cmath>
#include <limits>
#include <thread>

#include "support.hpp"

namespace jlfast::test {
namespace {

JLFAST_ON_EACH_ISA(Sketches);

std::unique_ptr<Sketch> fixture(const std::string& name) {
    return Sketch::load(JLFAST_FIXTURES "/version1/" + name + ".sketch");
}

// Python wrote the fixtures, from the input in tests/test_stream_storage.py.
TEST_P(Sketches, HaveTheSameBytesAsPythons) {
    KeyList keys;
    for (const Key key :
         {Key("to", KeyType::Text), Key("be", KeyType::Text), Key(std::string_view("\xff")),
          Key(-7), Key(~std::uint64_t{0}), Key("to", KeyType::Text)}) {
        keys.add(key);
    }
    CountMin count_min({11, 3}, 5);
    count_min.update(keys);
    EXPECT_EQ(count_min.to_bytes(), fixture("count_min")->to_bytes());

    CountSketch<double> count_sketch({11, 3}, 5);
    count_sketch.update(keys, 0.5);
    EXPECT_EQ(count_sketch.to_bytes(), fixture("count_sketch")->to_bytes());

    FrequentItems items(2);
    const std::vector<std::int64_t> weights{9, 1, 8, 7, 2, 1};
    items.update(keys, {weights.data(), 6});
    EXPECT_EQ(items.to_bytes(), fixture("frequent_items")->to_bytes());
    EXPECT_EQ(items.top(1).keys[0].bytes, "to");

    const std::vector<int> rows{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11};
    MatrixSketch product(SparseSign(6, 99, 5, 4), 3);
    product.update_rows(7, view(rows.data(), {4, 3}));
    EXPECT_EQ(product.to_bytes(), fixture("matrix_sketch")->to_bytes());

    FrequentDirections directions(2, 3);
    directions.update(view(rows.data(), {4, 3}), {});
    EXPECT_EQ(directions.to_bytes(), fixture("frequent_directions")->to_bytes());
}

TEST_P(Sketches, CountLoneKeysAsTheyDoAList) {
    KeyList list;
    CountSketch one_by_one({11, 4}, 5);
    for (const Key key : {Key(""), Key("to"), Key("8 bytes."), Key("a few more bytes"), Key(0),
                          Key(-7), Key(~std::uint64_t{0}), Key("to", KeyType::Text)}) {
        list.add(key);
        one_by_one.update(Keys::one(key), 3);
    }
    CountSketch together({11, 4}, 5);
    together.update(list, 3);
    EXPECT_EQ(one_by_one.counters(), together.counters());
    std::vector<std::int64_t> expected(list.size());
    together.estimate(list, expected.data());
    for (Index i = 0; i < list.size(); ++i) {
        std::int64_t count = 0;
        together.estimate(Keys::one(list[i]), &count);
        EXPECT_EQ(count, expected[i]);
    }
}

TEST(Sketch, FrequentDirectionsShrinksByTheNextSingularValue) {
    // These rows are orthogonal already, so there is nothing to decompose.
    const std::vector<double> rows{3, 0, 0, 0, 5, 0, 0, 0, 4};
    const auto leave = [](double*, Index, Index) {};
    FrequentDirections sketch(2, 3);
    sketch.update(view(rows.data(), {3, 3}), leave);
    const auto value = sketch.value(leave);
    EXPECT_DOUBLE_EQ(value[1], 4);
    EXPECT_DOUBLE_EQ(value[5], std::sqrt(7.0));
}

TEST(Sketch, FrequentDirectionsOutlivesAnyException) {
    struct Foreign {};
    const std::vector<double> rows{3, 0, 0, 0, 5, 0, 0, 0, 4};
    const auto fail = [](double*, Index, Index) { throw Foreign{}; };
    FrequentDirections sketch(1, 3);
    EXPECT_THROW(sketch.update(view(rows.data(), {3, 3}), fail), Foreign);
    sketch.update(view(rows.data(), {1, 3}), fail);
    EXPECT_EQ(sketch.value(fail), (std::vector<double>{3, 0, 0}));
}

TEST(Sketch, ThreadsAllCountAndOverflowThrows) {
    CountMin sketch({64, 3});
    const std::vector<std::uint16_t> keys(1000, 7);
    std::vector<std::thread> threads;
    for (const Index size : {1, 1000, 1, 1000}) {
        threads.emplace_back([&, size] {
            for (int i = 0; i < 100; ++i) sketch.update(view(keys.data(), {size}));
        });
    }
    for (auto& thread : threads) thread.join();
    const Keys seven = view(keys.data(), {1});
    EXPECT_THROW(sketch.update(seven, std::numeric_limits<std::int64_t>::max()),
                 std::overflow_error);
    EXPECT_THROW(sketch.merge(CountMin({64, 3}, 1)), std::invalid_argument);
    std::int64_t count = 0;
    sketch.estimate(seven, &count);
    EXPECT_EQ(count, 200200);
}

}  // namespace
}  // namespace jlfast::test

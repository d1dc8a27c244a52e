// Turns a list of entries into a CSR matrix.
//
// One pass over memory deals the entries into bands of rows that fit the cache. Each band then
// takes a radix sort. Both are stable, so the result does not depend on the threads.
#include <algorithm>
#include <array>
#include <atomic>
#include <cstring>
#include <utility>

#include "arrays/sparse.hpp"
#include "runtime/parallel.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

using Key = std::uint64_t;
using RowInBand = std::uint16_t;

constexpr Index kBandEntries = 8192;
// More would be too many streams of writes for the cache.
constexpr Index kMostBands = 2048;
constexpr int kMostDigitBits = 12;
constexpr Index kFewEntries = 24;
constexpr Index kScanCost = 8;
constexpr Index kDealCost = 32;
constexpr Index kSortCost = 64;

int bits_for(Index size) { return size > 1 ? floor_log2(size - 1) + 1 : 0; }

// Takes the ends of the rows that have entries, and zeros, and gives the others their ends too.
void fill_empty_rows(Index* ends, Index rows, Index start) {
    for (Index row = 0; row < rows; ++row) ends[row] = start = larger(start, ends[row]);
}

template <class Value>
struct Entry {
    Key key;
    Value value;
};

// Sorts by the keys' bits from `low` to `high`, and returns the array that holds the result.
template <class E>
E* radix_sort(E* entries, E* spare, Index count, int low, int high) {
    if (count <= kFewEntries) {
        for (Index i = 1; i < count; ++i) {
            for (E* at = entries + i; at > entries && at[-1].key > at->key; --at)
                std::swap(at[-1], *at);
        }
        return entries;
    }
    const Index most_bits = smaller(floor_log2(count), kMostDigitBits);
    const Scratch<Index> places(Index{1} << most_bits);
    for (Index passes = ceil_div(high - low, most_bits); passes > 0; --passes) {
        const auto bits = static_cast<int>(ceil_div(high - low, passes));
        const Index digits = Index{1} << bits;
        const auto place_of = [=, place = places.data()](const E& entry) -> Index& {
            return place[(entry.key >> low) & (digits - 1)];
        };
        std::fill_n(places.data(), digits, 0);
        for (Index i = 0; i < count; ++i) ++place_of(entries[i]);
        for (Index digit = 0, place = 0; digit < digits; ++digit)
            place += std::exchange(places[digit], place);
        for (Index i = 0; i < count; ++i) spare[place_of(entries[i])++] = entries[i];
        std::swap(entries, spare);
        low += bits;
    }
    return entries;
}

// `Value` only has the size of the values, which are never looked at.
template <class Column, class Value>
class Sorter {
public:
    Sorter(const CooView& matrix, const Column* columns, const SortedEntries& out)
        : matrix_(matrix),
          given_columns_(columns),
          stored_(matrix.row_of.size()),
          column_bits_(bits_for(matrix.cols)),
          row_bits_(row_bits_of(matrix, columns)),
          bands_(ceil_div(matrix.rows, Index{1} << row_bits_)),
          band_starts_(bands_ + 1),
          rows_(stored_),
          starts_(out.starts),
          columns_(static_cast<Column*>(out.columns)),
          values_(static_cast<Value*>(out.values)) {}

    // Returns whether some place has several entries.
    bool sort() const {
        deal();
        starts_[0] = 0;
        std::atomic<bool> repeats{false};
        const Index cost = (kSortCost * stored_ + kSizeOf<Index> * matrix_.rows) / bands_;
        parallel_for({bands_, cost, 0, false}, [&](Index begin, Index end) {
            for (Index band = begin; band < end; ++band) {
                if (sort_band(band)) repeats = true;
            }
        });
        return repeats;
    }

private:
    static int row_bits_of(const CooView& matrix, const Column* columns) {
        const Index stored = matrix.row_of.size();
        // Then dealing is all the sort that it takes.
        if (matrix.rows <= kMostBands && std::is_sorted(columns, columns + stored)) return 0;
        const Index bands = std::clamp<Index>(stored / kBandEntries, 1, kMostBands);
        // A row's place in its band must fit a RowInBand, and a key beside the column.
        return std::min({bits_for(ceil_div(matrix.rows, bands)), 16, 64 - bits_for(matrix.cols)});
    }

    void deal() const {
        const Index parts = is_worth_sharing(kDealCost * static_cast<double>(stored_))
                                ? std::clamp<Index>(stored_ / (8 * bands_), 1, threads_at_hand())
                                : 1;
        const Index stride = round_up(bands_, kCacheLine);
        const Scratch<Index> places(parts * stride);
        const auto for_each_part = [&](auto f) {
            parallel_for({parts, kDealCost * stored_ / parts, 0, false}, [&](Index i, Index end) {
                for (; i < end; ++i)
                    f(&places[i * stride], stored_ * i / parts, stored_ * (i + 1) / parts);
            });
        };
        for_each_part(
            [&, rows = matrix_.row_of, shift = row_bits_](Index* counts, Index i, Index end) {
                std::fill_n(counts, bands_, 0);
                for (; i < end; ++i) ++counts[rows[i] >> shift];
            });
        for (Index band = 0, place = 0; band < bands_; ++band) {
            band_starts_[band] = place;
            for (Index part = 0; part < parts; ++part)
                place += std::exchange(places[part * stride + band], place);
        }
        band_starts_[bands_] = stored_;
        for_each_part([&](Index* next, Index begin, Index end) { move(next, begin, end); });
    }

    void move(Index* places, Index begin, Index end) const {
        // Copies, since the stores might otherwise change the members.
        const IndexSpan row_of = matrix_.row_of;
        const Column* const given_columns = given_columns_;
        const char* const given_values = static_cast<const char*>(matrix_.values.data);
        const Index step = matrix_.values.strides[0];
        const int shift = row_bits_;
        RowInBand* const rows = rows_.data();
        Column* const columns = columns_;
        Value* const values = values_;
        for (Index i = begin; i < end; ++i) {
            const Index row = row_of[i];
            const Index place = places[row >> shift]++;
            const Index later = smaller(place + 16, stored_ - 1);
            __builtin_prefetch(columns + later);
            __builtin_prefetch(values + later);
            rows[place] = static_cast<RowInBand>(row & ((Index{1} << shift) - 1));
            columns[place] = given_columns[i];
            std::memcpy(values + place, given_values + i * step, sizeof(Value));
        }
    }

    bool sort_band(Index band) const {
        const Index first = band_starts_[band];
        const Index count = band_starts_[band + 1] - first;
        const RowInBand* const rows = rows_.data() + first;
        Column* const columns = columns_ + first;
        Value* const values = values_ + first;
        const int shift = column_bits_;
        const bool columns_ascend = std::is_sorted(columns, columns + count);
        if (columns_ascend && row_bits_ == 0) {
            starts_[band + 1] = first + count;
            return std::adjacent_find(columns, columns + count) != columns + count;
        }

        const Scratch<Entry<Value>> room(2 * count);
        Entry<Value>* entries = room.data();
        for (Index i = 0; i < count; ++i)
            entries[i] = {Key{rows[i]} << shift | static_cast<Key>(columns[i]), values[i]};
        const int low = columns_ascend ? shift : 0;
        entries = radix_sort(entries, entries + count, count, low, shift + row_bits_);

        const Index height = smaller(Index{1} << row_bits_, matrix_.rows - (band << row_bits_));
        Index* const ends = starts_ + (band << row_bits_) + 1;
        std::fill_n(ends, height, 0);
        bool repeats = false;
        for (Index i = 0; i < count; ++i) {
            const Key key = entries[i].key;
            repeats |= i > 0 && key == entries[i - 1].key;
            ends[key >> shift] = first + i + 1;
            columns[i] = static_cast<Column>(key & ((Key{1} << shift) - 1));
            values[i] = entries[i].value;
        }
        fill_empty_rows(ends, height, first);
        return repeats;
    }

    const CooView& matrix_;
    const Column* given_columns_;
    Index stored_;
    int column_bits_;
    int row_bits_;
    Index bands_;
    Scratch<Index> band_starts_;
    Scratch<RowInBand> rows_;
    Index* starts_;
    Column* columns_;
    Value* values_;
};

template <Index size = 1, class Column>
bool sort_values(const CooView& matrix, const Column* columns, const SortedEntries& out) {
    if constexpr (size < 16) {
        if (size < size_of(matrix.values.dtype)) return sort_values<2 * size>(matrix, columns, out);
    }
    return Sorter<Column, std::array<char, size>>(matrix, columns, out).sort();
}

// Whether each entry from `begin` to `end` comes before the next.
template <class Row, class Column>
bool precede(const Row* rows, const Column* columns, Index begin, Index end) {
    constexpr Index stretch = 1024;
    for (; begin < end; begin += stretch) {
        Row signs = 0;
        for (Index i = begin, stop = smaller(begin + stretch, end); i < stop; ++i)
            signs |= rows[i + 1] - rows[i] - Row{columns[i + 1] <= columns[i]};
        if (signs < 0) return false;
    }
    return true;
}

bool is_strictly_sorted(const CooView& matrix) {
    std::atomic<bool> is_sorted{true};
    parallel_for({larger(matrix.row_of.size() - 1, 0), kScanCost}, [&](Index begin, Index end) {
        matrix.row_of.visit([&](const auto* rows) {
            matrix.column_of.visit([&](const auto* columns) {
                if (!precede(rows, columns, begin, end)) is_sorted = false;
            });
        });
    });
    return is_sorted;
}

void find_starts(const CooView& sorted, Index* starts) {
    std::fill_n(starts, sorted.rows + 1, 0);
    const Index stored = sorted.row_of.size();
    parallel_for({stored, kScanCost}, [=, rows = sorted.row_of](Index i, Index end) {
        // A row is left to the range in which it ends.
        while (end > i && end < stored && rows[end - 1] == rows[end]) --end;
        for (; i < end; ++i) starts[rows[i] + 1] = i + 1;
    });
    fill_empty_rows(starts + 1, sorted.rows, 0);
}

}  // namespace

Sorting sort_entries(const CooView& matrix, const SortedEntries& out) {
    validate(matrix);
    if (is_strictly_sorted(matrix)) {
        find_starts(matrix, out.starts);
        return Sorting::NotNeeded;
    }
    bool repeats = false;
    matrix.column_of.visit(
        [&](const auto* columns) { repeats = sort_values(matrix, columns, out); });
    return repeats ? Sorting::LeftDuplicates : Sorting::Done;
}

}  // namespace jlfast

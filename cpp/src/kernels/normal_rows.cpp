#include "kernels/normal_rows.hpp"

#include "kernels/packs.hpp"

namespace jlfast::kernels {
namespace {

// Shorter rows keep their entries in registers between the two sweeps.
constexpr int kLongRow = 9;
constexpr Index kAhead = 512;

template <int width, int pack = smaller(width, kLanes<double>)>
using Problems = Strip<double, pack, width / pack>;

template <class Values>
JLFAST_INLINE Values times(Values left, const Values& right) {
    const auto* factor = right.values;
    JLFAST_UNROLL
    for (auto& pack : left.values) pack *= *factor++;
    return left;
}

template <int width>
struct RowSums {
    using Values = Problems<width>;

    const std::uint32_t* columns;
    const double* values;
    double* table;
    Values squares;

    [[nodiscard]] JLFAST_INLINE double* named(Index entry) const {
        return table + 2 * Index{width} * columns[entry];
    }

    // The loads at random places leave the processor no room to run ahead in these two streams.
    JLFAST_INLINE void fetch_beyond(Index entry) const {
        __builtin_prefetch(values + entry + kAhead, 0, 2);
        __builtin_prefetch(columns + entry + kAhead, 0, 2);
    }

    JLFAST_INLINE void end_row(const Values& dot, Index length) {
        squares.add(times(dot, dot), 1);
        columns += length;
        values += length;
    }

    template <int length>
    JLFAST_INLINE void add_short_row() {
        double* places[length];
        double weights[length];
        Values dot{};
        fetch_beyond(0);
        JLFAST_UNROLL
        for (int i = 0; i < length; ++i) {
            places[i] = named(i);
            weights[i] = values[i];
            dot.add(Values::from(places[i]), weights[i]);
        }
        JLFAST_UNROLL
        for (int i = 0; i < length; ++i)
            Values::from(places[i] + width).add(dot, weights[i]).write(places[i] + width);
        end_row(dot, length);
    }

    JLFAST_INLINE void add_long_row(Index length) {
        // One chain of additions would set the pace.
        Values dots[4] = {};
        Index at = 0;
        for (; at + 4 <= length; at += 4) {
            fetch_beyond(at);
            JLFAST_UNROLL
            for (int i = 0; i < 4; ++i) dots[i].add(Values::from(named(at + i)), values[at + i]);
        }
        for (; at < length; ++at) dots[0].add(Values::from(named(at)), values[at]);
        const Values dot = dots[0].add(dots[1], 1).add(dots[2].add(dots[3], 1), 1);
#pragma GCC unroll 4
        for (Index i = 0; i < length; ++i) {
            double* sums = named(i) + width;
            Values::from(sums).add(dot, values[i]).write(sums);
        }
        end_row(dot, length);
    }
};

template <int width>
void add_runs(const RowRuns rows, double* table, double* squares) {
    RowSums<width> sums{rows.columns, rows.values, table, {}};
    for (Index i = 0; i < rows.count; ++i) {
        const RowRun run = rows.runs[i];
        with_constant<1, kLongRow>(run.length, [&](auto constant) __attribute__((always_inline)) {
            constexpr int length = decltype(constant)::value;
            for (Index row = 0; row < run.rows; ++row) {
                if constexpr (length < kLongRow) {
                    sums.template add_short_row<length>();
                } else {
                    sums.add_long_row(run.length);
                }
            }
        });
    }
    sums.squares.write(squares);
}

template <int width>
void turn_columns(const DescentColumns columns, const double* fresh, const double* kept,
                  double* squares) {
    using Values = Problems<width>;
    const Values of_residual = Values::from(fresh);
    const Values of_direction = Values::from(kept);
    Values sum{};
    for (Index j = 0; j < columns.count; ++j) {
        double* place = columns.table + 2 * j * width;
        const Values direction =
            times(of_direction, Values::from(place))
                .add(times(of_residual, Values::from(columns.residual + j * width)),
                     columns.scales[j]);
        direction.write(place);
        Values{}.write(place + width);
        sum.add(times(direction, direction), 1);
    }
    sum.write(squares);
}

template <int width>
void advance_columns(const DescentColumns columns, unsigned tables, Index table_stride,
                     double shift, const double* lengths, double* squares) {
    using Values = Problems<width>;
    const Values length = Values::from(lengths);
    Index offsets[32];
    int others = 0;
    for (unsigned rest = tables - 1; rest != 0; rest &= rest - 1)
        offsets[others++] = __builtin_ctz(rest) * table_stride + width;
    Values sum{};
    for (Index j = 0; j < columns.count; ++j) {
        const double* place = columns.table + 2 * j * width;
        const Values direction = Values::from(place);
        Values product = Values::from(place + width).add(direction, shift);
        for (int i = 0; i < others; ++i) product.add(Values::from(place + offsets[i]), 1);
        double* x = columns.x + j * width;
        Values::from(x).add(times(length, direction), 1).write(x);
        const Values residual = Values::from(columns.residual + j * width)
                                    .add(times(length, product), -columns.scales[j]);
        residual.write(columns.residual + j * width);
        sum.add(times(residual, residual), 1);
    }
    sum.write(squares);
}

void turn(const DescentColumns& columns, const double* fresh, const double* kept, double* squares) {
    with_pack_width<double, 8, 2>(columns.width, [&](auto width) {
        turn_columns<decltype(width)::value>(columns, fresh, kept, squares);
    });
}

void add(const RowRuns& rows, Index width, double* table, double* squares) {
    with_pack_width<double, 8, 2>(
        width, [&](auto constant) { add_runs<decltype(constant)::value>(rows, table, squares); });
}

void advance(const DescentColumns& columns, unsigned tables, Index table_stride, double shift,
             const double* lengths, double* squares) {
    with_pack_width<double, 8, 2>(columns.width, [&](auto width) {
        advance_columns<decltype(width)::value>(columns, tables, table_stride, shift, lengths,
                                                squares);
    });
}

}  // namespace

JLFAST_EXPORT_KERNELS(NormalRows, {turn, add, advance})

}  // namespace jlfast::kernels

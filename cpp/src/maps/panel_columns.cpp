#include "maps/panel_columns.hpp"

#include <algorithm>
#include <functional>

#include "kernels/dispatch.hpp"
#include "maps/panels.hpp"
#include "runtime/processor.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

constexpr Index kLongestPieceBytes = 8 * kKiB;
constexpr Index kConvertedInputs = 16;

// Loads wait for recent stores at the same place in another page, and columns are often whole
// pages apart. This finds the line in `room` that lies `lead` further into a page than `other`.
template <class T>
T* place_in_page(T* room, const void* other, Index lead) {
    const Index gap = (distance_in_bytes(room, other) + lead) & (kPage - kCacheLine);
    return room + gap / kSizeOf<T>;
}

// For the same reason, neighbouring rows of sums lie further apart in their pages than the three
// vectors that the kernel takes from each. An odd multiple of four lines does that for 16 rows.
template <class T>
Index stride_of_sums(Index count) {
    constexpr Index apart = 4 * kCacheLine / kSizeOf<T>;
    return count < 4 * apart ? padded_stride<T>(count) : (ceil_div(count, apart) | 1) * apart;
}

// Sets `sums` to the sums over one run of inputs. `in` has a row for each input, and the next
// run starts at `following`, unless that is null.
template <class T>
void sum_run(const Source& in, const char* following, const T* weights, Index stride, Rows<T> sums,
             Index outputs) {
    const auto extend = kernels::active<kernels::Panel<T>>().extend_side_by_side;
    // Short rows are converted quickest without gaps, and many at a time.
    const bool are_short = in.cols < 64;
    const Index width = are_short ? in.cols : sums.stride;
    const Index step = in.has_rows_of<T>() ? in.rows : kConvertedInputs * (are_short ? 4 : 1);
    const Scratch<T> room(kPage / kSizeOf<T> + (in.has_rows_of<T>() ? 0 : step * width));
    T* converted = place_in_page(room.data(), sums.data, -2 * kKiB);
    std::fill_n(sums.data, outputs * sums.stride, T{0});
    for (Index i = 0; i < in.rows; i += step) {
        const Source part = in.row_range(i, smaller(i + step, in.rows));
        extend(readable_rows<T>(part, {converted, width}), {weights + i * stride, stride}, sums,
               {in.cols, part.rows, outputs},
               in.has_rows_of<T>() ? reinterpret_cast<const T*>(following) : nullptr);
    }
}

// Adds the sums over each run of inputs to `totals`, in order. Unless `accumulate`, the first sets
// them. Threads share `together` runs at a time, for each of which `spare` has a row.
template <class T>
void sum_runs(const Source& in, const char* following, Rows<const T> panel, Rows<T> totals,
              Index outputs, bool accumulate, Index depth, Rows<T> spare, Index together) {
    const Index size = outputs * totals.stride;
    const Index runs = ceil_div(in.rows, depth);
    const Index cost = in.cols * vector_cost<T>(depth, outputs);
    const auto sums_of = [&](Index run) {
        return run == 0 && !accumulate ? totals.data : spare.data + run % together * spare.stride;
    };
    for (Index first = 0; first < runs; first += together) {
        const Index count = smaller(together, runs - first);
        parallel_for({count, cost, 0, false}, [&](Index begin, Index end) {
            for (Index run = first + begin; run < first + end; ++run) {
                const Index i = run * depth;
                const char* next = run + 1 < runs ? in.panel(run + 1, depth).data : following;
                sum_run<T>(in.panel(run, depth), next, panel.data + i * panel.stride, panel.stride,
                           {sums_of(run), totals.stride}, outputs);
            }
        });
        for (Index run = first; run < first + count; ++run) {
            const T* sums = sums_of(run);
            if (sums == totals.data) continue;
            std::transform(sums, sums + size, totals.data, totals.data, std::plus<>());
        }
    }
}

// Cut among threads, columns stream badly in pieces of up to this many values. The more work each
// value takes, the less that shows.
template <class T>
Index short_piece(const Source& in, Index outputs) {
    if (outputs > 4 * kMaxStreamingOutputs) return 0;
    if (outputs > kMaxStreamingOutputs) return 4 * kCacheLine / kSizeOf<T>;
    return in.transposed().has_rows_of<T>() ? 128 * (kMaxStreamingOutputs / outputs) : 128;
}

// How much a band's sums may take. Long pieces of the input stream best, but with many outputs,
// Intel's cores lose more by passing the sums through the L2 cache.
Index bytes_of_sums(Index outputs) {
    return outputs >= 16 && !is_amd_processor() ? 24 * kKiB : 128 * kKiB;
}

}  // namespace

// A band of vectors fills the lanes, and its sums stay in cache while the inputs stream past.
template <class T>
void apply_to_columns(const Source& in, Rows<const T> panel, const Target& out,
                      const Product& product, bool accumulate, Index depth) {
    constexpr Index line = kCacheLine / kSizeOf<T>;
    const Index most = smaller(bytes_of_sums(out.cols) / out.cols, kLongestPieceBytes) / kSizeOf<T>;
    const bool is_shared =
        is_worth_sharing(static_cast<double>(in.rows * vector_cost<T>(in.cols, out.cols)));
    const Index threads = is_shared ? threads_at_hand() : 1;
    const Index runs = ceil_div(in.cols, depth);
    const bool cuts_badly = in.rows <= smaller(most, short_piece<T>(in, out.cols) * threads);
    const bool is_balanced = runs >= 2 * threads || in.cols % (threads * depth) == 0;
    const bool shares_runs = threads > 1 && cuts_badly && is_balanced;
    const Index bands = shares_runs ? 1 : round_up(ceil_div(in.rows, most), threads);
    const Index height = round_up(ceil_div(in.rows, bands), line);
    const Index stride = stride_of_sums<T>(height);
    constexpr Index page = kPage / kSizeOf<T>;
    const Index size = round_up(out.cols * stride, shares_runs ? line : page);
    const Index together = shares_runs ? runs : 1;
    const Workload work{ceil_div(in.rows, height), height * vector_cost<T>(in.cols, out.cols),
                        (1 + together) * size * kSizeOf<T>, false};
    parallel_for(work, [&](Index first_band, Index end_band) {
        const Scratch<T> scratch(page + (1 + together) * size);
        for (Index row = first_band * height; row < end_band * height; row += height) {
            const Target band = out.row_range(row, smaller(row + height, in.rows));
            const Source inputs = in.row_range(row, row + band.rows).transposed();
            T* totals = place_in_page(scratch.data(), inputs.data, kKiB);
            const Target results = matrix_of<T>({totals, stride}, out.cols, band.rows).transposed();
            if (accumulate) {
                std::fill_n(totals, size, T{0});
                copy(band, results);
            }
            const Source next = in.panel(row / height + 1, height);
            sum_runs<T>(inputs, next.rows > 0 ? next.data : nullptr, panel, {totals, stride},
                        out.cols, accumulate, depth, {totals + size, size}, together);
            product.inspect(results);
            copy(results, band);
        }
    });
}

template void apply_to_columns(const Source&, Rows<const float>, const Target&, const Product&,
                               bool, Index);
template void apply_to_columns(const Source&, Rows<const double>, const Target&, const Product&,
                               bool, Index);

}  // namespace jlfast

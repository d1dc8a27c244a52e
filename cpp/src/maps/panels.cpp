#include "maps/panels.hpp"

#include <algorithm>
#include <functional>

#include "kernels/dispatch.hpp"
#include "kernels/panel.hpp"
#include "maps/row_blocks.hpp"

namespace jlfast {
namespace {

using kernels::kPanelDepth;

// With more outputs, transposing column-major vectors costs little beside the arithmetic.
constexpr Index kMaxSideBySideOutputs = 64;
constexpr Index kSumBytes = 128 * kKiB;
constexpr Index kLongestPieceBytes = 8 * kKiB;
constexpr Index kConvertedInputs = 16;

template <class T>
Index vector_cost(Index inputs, Index outputs) {
    return (inputs + outputs + inputs * outputs / 32) * kSizeOf<T>;
}

template <class T, class Input>
void apply_to_rows(const Input& in, Rows<const T> panel, const Target& out, const Product& product,
                   bool accumulate) {
    const auto& kernel = kernels::active<kernels::Panel<T>>();
    VectorWork work{in.cols, out.cols, 0, 0, vector_cost<T>(in.cols, out.cols), 0, accumulate};
    const bool is_narrow = 2 * out.cols <= kernel.lanes;
    if (is_narrow) work.together = kernel.lanes;
    for_each_row_block<T>(in, out, product, work, [&](Rows<const T> x, Rows<T> y, Index count) {
        const Index done = is_narrow ? count / kernel.lanes * kernel.lanes : 0;
        if (done > 0) kernel.apply_narrow(x, panel, y, {done, in.cols, out.cols}, accumulate);
        for (Index i = 0; i < in.cols && done < count; i += kPanelDepth) {
            kernel.apply(
                {x.data + done * x.stride + i, x.stride},
                {panel.data + i * panel.stride, panel.stride}, {y.data + done * y.stride, y.stride},
                {count - done, smaller(kPanelDepth, in.cols - i), out.cols}, accumulate || i > 0);
        }
    });
}

// Sets `sums` to the sums over one run of inputs. `in` has a row for each input.
template <class T>
void sum_run(const Source& in, const T* weights, Index stride, Rows<T> sums, Index outputs) {
    const auto extend = kernels::active<kernels::Panel<T>>().extend_side_by_side;
    const Index step = in.has_rows_of<T>() ? in.rows : kConvertedInputs;
    const Scratch<T> converted(in.has_rows_of<T>() ? 0 : step * sums.stride);
    std::fill_n(sums.data, outputs * sums.stride, T{0});
    for (Index i = 0; i < in.rows; i += step) {
        const Source part = in.row_range(i, smaller(i + step, in.rows));
        extend(readable_rows<T>(part, {converted.data(), sums.stride}),
               {weights + i * stride, stride}, sums, {in.cols, part.rows, outputs});
    }
}

// A band of vectors fills the lanes, and its sums stay in cache while the inputs stream past.
template <class T>
void apply_to_columns(const Source& in, Rows<const T> panel, const Target& out,
                      const Product& product, bool accumulate) {
    constexpr Index line = kCacheLine / kSizeOf<T>;
    const Index most = smaller(kSumBytes / out.cols, kLongestPieceBytes) / kSizeOf<T>;
    const bool is_shared =
        is_worth_sharing(static_cast<double>(in.rows * vector_cost<T>(in.cols, out.cols)));
    const Index bands = round_up(ceil_div(in.rows, most), is_shared ? num_threads() : 1);
    const Index height = round_up(ceil_div(in.rows, bands), line);
    const Index stride = padded_stride<T>(height);
    const Index size = out.cols * stride;
    const Workload work{ceil_div(in.rows, height), height * vector_cost<T>(in.cols, out.cols),
                        2 * size * kSizeOf<T>, false};
    parallel_for(work, [&](Index first_band, Index end_band) {
        const Scratch<T> scratch(2 * size);
        T* totals = scratch.data();
        T* run = totals + size;
        for (Index row = first_band * height; row < end_band * height; row += height) {
            const Target band = out.row_range(row, smaller(row + height, in.rows));
            const Source inputs = in.row_range(row, row + band.rows).transposed();
            const Target results = matrix_of<T>({totals, stride}, out.cols, band.rows).transposed();
            if (accumulate) {
                std::fill_n(totals, size, T{0});
                copy(band, results);
            }
            for (Index i = 0; i < in.cols; i += kPanelDepth) {
                const bool adds = accumulate || i > 0;
                sum_run<T>(inputs.row_range(i, smaller(i + kPanelDepth, in.cols)),
                           panel.data + i * panel.stride, panel.stride,
                           {adds ? run : totals, stride}, out.cols);
                if (adds) std::transform(run, run + size, totals, totals, std::plus<>());
            }
            product.inspect(results);
            copy(results, band);
        }
    });
}

}  // namespace

template <class T, class Input>
void apply_panel(const Input& in, Rows<const T> panel, const Target& out, const Product& product,
                 bool accumulate) {
    if constexpr (std::is_same_v<Input, Source>) {
        const bool fills_lanes = in.rows * kSizeOf<T> >= kCacheLine;
        if (in.is_column_major() && fills_lanes && out.cols <= kMaxSideBySideOutputs) {
            return apply_to_columns(in, panel, out, product, accumulate);
        }
    }
    apply_to_rows(in, panel, out, product, accumulate);
}

template void apply_panel(const Source&, Rows<const float>, const Target&, const Product&, bool);
template void apply_panel(const Source&, Rows<const double>, const Target&, const Product&, bool);
template void apply_panel(const SparseSource&, Rows<const float>, const Target&, const Product&,
                          bool);
template void apply_panel(const SparseSource&, Rows<const double>, const Target&, const Product&,
                          bool);

}  // namespace jlfast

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
constexpr Index kConvertedStretch = 16 * kPanelDepth;

template <class T>
Index vector_cost(Index inputs, Index outputs) {
    return (inputs + outputs + inputs * outputs / 32) * kSizeOf<T>;
}

// So few outputs would leave most lanes empty, so vectors go across the lanes instead.
template <class T>
bool are_few(Index outputs) {
    return 2 * outputs <= kernels::active<kernels::Panel<T>>().lanes;
}

template <class T>
void apply_to_block(Rows<const T> x, Rows<const T> panel, Rows<T> y, kernels::PanelShape shape,
                    bool accumulate) {
    const auto& kernel = kernels::active<kernels::Panel<T>>();
    const auto [count, inputs, outputs] = shape;
    const Index done = are_few<T>(outputs) ? count / kernel.lanes * kernel.lanes : 0;
    if (done > 0) kernel.apply_narrow(x, panel, y, {done, inputs, outputs}, accumulate);
    for (Index i = 0; i < inputs && done < count; i += kPanelDepth) {
        kernel.apply(
            {x.data + done * x.stride + i, x.stride}, {panel.data + i * panel.stride, panel.stride},
            {y.data + done * y.stride, y.stride},
            {count - done, smaller(kPanelDepth, inputs - i), outputs}, accumulate || i > 0);
    }
}

template <class T, class Input>
void apply_to_rows(const Input& in, Rows<const T> panel, const Target& out, const Product& product,
                   bool accumulate) {
    VectorWork work{in.cols, out.cols, 0, 0, vector_cost<T>(in.cols, out.cols), 0, accumulate};
    if (are_few<T>(out.cols)) work.together = kernels::active<kernels::Panel<T>>().lanes;
    for_each_row_block<T>(in, out, product, work, [&](Rows<const T> x, Rows<T> y, Index count) {
        apply_to_block(x, panel, y, {count, in.cols, out.cols}, accumulate);
    });
}

// Converted whole, a long vector for each lane would outgrow the L2 cache.
template <class T>
void convert_in_stretches(const Source& in, Rows<const T> panel, const Target& out,
                          const Product& product, bool accumulate) {
    const Index lanes = kernels::active<kernels::Panel<T>>().lanes;
    const Index stride = padded_stride<T>(kConvertedStretch);
    const auto apply = [&](Index first, Rows<T> y, Index count) {
        const Scratch<T> converted(lanes * stride);
        for (Index row = first; row < first + count; row += lanes, y.data += lanes * y.stride) {
            const Source rows = in.row_range(row, smaller(row + lanes, first + count));
            for (Index i = 0; i < in.cols; i += kConvertedStretch) {
                const Source part = rows.col_range(i, smaller(i + kConvertedStretch, in.cols));
                apply_to_block(readable_rows<T>(part, {converted.data(), stride}),
                               {panel.data + i * panel.stride, panel.stride}, y,
                               {part.rows, part.cols, out.cols}, accumulate || i > 0);
            }
        }
    };
    for_each_output_block<T>(out, product, vector_cost<T>(in.cols, out.cols), accumulate, apply,
                             lanes);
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
        const bool is_long = in.cols >= 2 * kConvertedStretch;
        if (!in.template has_rows_of<T>() && is_long && are_few<T>(out.cols)) {
            return convert_in_stretches(in, panel, out, product, accumulate);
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

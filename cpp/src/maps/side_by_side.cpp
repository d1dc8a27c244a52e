#include "maps/side_by_side.hpp"

#include <algorithm>

#include "kernels/dispatch.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

// Column-major arrays are read and written in pieces of this length, for several panels at once.
constexpr Index kPieceBytes = 4 * kCacheLine;
constexpr Index kConvertedColumns = 64;
// Smaller arrays are likely in cache.
constexpr Index kMinFetchedBytes = kMiB;

template <class T>
void lay_in_panels(const Source& in, const PanelWork& work, Rows<T> panels) {
    const auto& kernel = kernels::active<kernels::Networks<T>>();
    const Index lanes = kernel.lanes;
    const Index count = ceil_div(in.rows, lanes);
    for (T* panel = panels.data; panel < panels.data + count * panels.stride;
         panel += panels.stride) {
        std::fill_n(panel, work.in_offset * lanes, T{0});
        std::fill(panel + (work.in_offset + in.cols) * lanes, panel + work.slots * lanes, T{0});
    }
    panels.data += work.in_offset * lanes;
    if (!in.is_column_major()) {
        for (Index i = 0; i < count; ++i, panels.data += panels.stride) {
            const Source vectors = in.panel(i, lanes);
            if (vectors.rows < lanes) std::fill_n(panels.data, in.cols * lanes, T{0});
            copy(vectors, matrix_of<T>({panels.data, lanes}, in.cols, vectors.rows).transposed());
        }
        return;
    }
    const Source columns = in.transposed();
    const Index step = columns.has_rows_of<T>() ? in.cols : kConvertedColumns;
    const Scratch<T> converted(kConvertedColumns * count * lanes);
    for (Index j = 0; j < in.cols; j += step) {
        const Source part = columns.row_range(j, smaller(j + step, in.cols));
        kernel.deal(readable_rows<T>(part, {converted.data(), count * lanes}), part.rows, in.rows,
                    {panels.data + j * lanes, panels.stride});
    }
}

// One of `count` parts of the memory.
kernels::Upcoming share_of(const Source& matrix, Index number, Index count) {
    const Source lines = matrix.is_column_major() ? matrix.transposed() : matrix;
    return memory_of(lines.panel(number, ceil_div(lines.rows, count)));
}

}  // namespace

template <class T>
void for_each_panel(const Source& in, const Target& out, const Product& product,
                    const PanelWork& work, PanelFunction<T> apply) {
    const Index lanes = kernels::active<kernels::Networks<T>>().lanes;
    const Index panels = ceil_div(in.rows, lanes);
    const bool in_pieces = in.is_column_major() || out.is_column_major();
    const Index most = in_pieces ? kPieceBytes / (lanes * kSizeOf<T>) : 1;
    const bool is_shared = is_worth_sharing(static_cast<double>(panels * work.cost));
    const Index together = smaller(most, ceil_div(panels, is_shared ? threads_at_hand() : 1));
    const Index height = together * lanes;
    const Index stride = padded_stride<T>(work.slots * lanes);
    const Index size = together * stride + out.cols * height;
    const bool fetches = in.rows * (in.cols + out.cols) * kSizeOf<T> >= kMinFetchedBytes;
    const Workload blocks{ceil_div(panels, together), together * work.cost, size * kSizeOf<T>,
                          false};
    parallel_for(blocks, [&](Index begin, Index end) {
        const Scratch<T> scratch(size);
        T* results = scratch.data() + together * stride;
        for (Index block = begin; block < end; ++block) {
            const Target target = out.panel(block, height);
            const Source next = in.panel(block + 1, height);
            const Index count = ceil_div(target.rows, lanes);
            lay_in_panels<T>(in.panel(block, height), work, {scratch.data(), stride});
            for (Index i = 0; i < count; ++i) {
                kernels::UpcomingPair upcoming{};
                if (fetches && block + 1 < end) upcoming.in = share_of(next, i, count);
                if (fetches) upcoming.out = share_of(target, i, count);
                apply(scratch.data() + i * stride, upcoming, {results + i * lanes, height});
            }
            const Source done = matrix_of<T>({results, height}, out.cols, target.rows);
            product.inspect(done);
            copy(done.transposed(), target);
        }
    });
}

template void for_each_panel(const Source&, const Target&, const Product&, const PanelWork&,
                             PanelFunction<float>);
template void for_each_panel(const Source&, const Target&, const Product&, const PanelWork&,
                             PanelFunction<double>);

}  // namespace jlfast

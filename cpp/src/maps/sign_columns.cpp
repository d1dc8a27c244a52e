#include "maps/sign_columns.hpp"

#include <algorithm>

#include "kernels/dispatch.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

constexpr Index kTileBytes = 128 * kKiB;
// Columns that lie further apart are quicker to copy than to fetch and read in place.
constexpr Index kNearBytes = 2 * kKiB;

}  // namespace

template <class T>
void apply_signs_to_columns(const Source& in, kernels::SignWords signs, Index skipped, T scale,
                            Rows<T> out, Index outputs, bool accumulate) {
    const auto& table = kernels::active<kernels::PackedSigns<T>>();
    const Index step = table.words_per_chunk * 32 / signs.bits;
    const Index width = smaller(step, in.cols);
    const Index most = kTileBytes / (width * kSizeOf<T>);
    const bool are_near = std::abs(in.col_stride) <= kNearBytes;
    // Whole columns stream best, so they may fill a larger tile.
    const Index bands = are_near && in.rows <= 3 * most ? 1 : ceil_div(in.rows, most);
    const Index height = round_up(ceil_div(in.rows, bands), table.side_by_side);
    const Scratch<T> room(width * height);
    const Rows<T> spare{room.data(), height};
    for (Index row = 0; row < in.rows; row += height, out.data += height * out.stride) {
        const Source band = in.panel(row / height, height);
        const auto tile_at = [&](Index at) {
            return band.col_range(std::clamp<Index>(at, 0, in.cols), smaller(at + step, in.cols));
        };
        kernels::SignWords words = signs;
        // Tiles end where the kernel's chunks do, which count from the first word's start.
        for (Index at = -skipped; at < in.cols; at += step) {
            const Source tile = tile_at(at);
            Rows<const T> columns{spare.data, spare.stride};
            if (are_near) columns = readable_rows<T>(tile.transposed(), spare);
            if (!are_near) copy(tile.transposed(), matrix_of(spare, tile.cols, tile.rows));
            table.on_columns[signs.bits - 1](
                columns, words, larger(-at, 0), scale, out, {tile.rows, tile.cols, outputs},
                accumulate || at > 0,
                are_near ? memory_of(tile_at(at + step)) : kernels::Upcoming{});
            words.words.data += table.words_per_chunk * words.words.stride;
        }
    }
}

template void apply_signs_to_columns(const Source&, kernels::SignWords, Index, float, Rows<float>,
                                     Index, bool);
template void apply_signs_to_columns(const Source&, kernels::SignWords, Index, double, Rows<double>,
                                     Index, bool);

}  // namespace jlfast

#include "maps/row_blocks.hpp"

#include "runtime/processor.hpp"

namespace jlfast::row_blocks {
namespace {

constexpr Index kLongBytes = 64 * kKiB;
constexpr Index kRoomBytes = 32 * kMiB;

// Up to 2^20 values, the room and the threads' own scratch keep to one budget. Longer vectors get
// half a cache line of each column, since each block of them passes over the whole array.
Index room_for(Index length, Index scratch_bytes) {
    if (length <= kMiB) return smaller(kRoomBytes, 48 * kMiB - scratch_bytes);
    return smaller(length * kCacheLine / 2, 8 * kRoomBytes);
}

}  // namespace

// Longer pieces come quicker, but on Intel's servers, spilling to the L3 cache costs more than two
// lines lose. On Skylake, it costs more than a single line loses. On Zen 3, large blocks push each
// other out of the L3 cache.
template <class T>
Index lines_per_piece(const Source& in, Index bytes) {
    if (!in.is_column_major() || !in.transposed().has_rows_of<T>()) return kMostLines;
    // A piece that starts inside a line reaches into one more, so short ones waste the most.
    if (!rows_into_line<T>(in))
        return bytes >= 3 * kMiB && is_zen_3() && threads_at_hand() > 1 ? 1 : kMostLines;
    if (bytes >= kMiB && is_zen_3()) return 2;
    const Index in_l2 = floor_power_of_two(larger(1, 5 * kMiB / 4 / (bytes + 1)));
    if (is_amd_processor() || (in_l2 == 1 && !is_skylake_server())) return kMostLines;
    return smaller(in_l2, kMostLines);
}

template <class T>
JointStaging plan_joint_staging(const Source& in, const Target& out, const VectorWork& work) {
    const Index staged_in = is_usable<T>(in, work.in_length) ? 0 : work.in_length;
    const Index staged_out = is_usable<T>(out, work.out_length) ? 0 : work.out_length;
    const bool takes_in = staged_in * kSizeOf<T> >= kLongBytes && in.cols == staged_in;
    // Threads that wrote to the same lines would lose far more than those that read them.
    const Index least_out = out.is_column_major() ? kPage : kLongBytes;
    const bool takes_out =
        staged_out * kSizeOf<T> >= least_out && out.cols == staged_out && work.may_overwrite;
    const bool transposes_out = takes_out && out.is_column_major();
    if (!(takes_in && in.is_column_major()) && !transposes_out) return {};

    const Index length = larger(takes_in ? staged_in : 0, takes_out ? staged_out : 0);
    const Index left_to_threads = (takes_in ? 0 : staged_in) + (takes_out ? 0 : staged_out);
    const Index bytes = length * kSizeOf<T>;
    const Index threads = threads_at_hand();
    // In a shared loop, each thread would take a room. A lone one gains only in height.
    if (4 * left_to_threads > length || threads < num_threads() || (threads == 1 && bytes < kMiB))
        return {};

    const Index room = room_for(length, threads * work.scratch_bytes);
    const Index height = smaller(in.rows, floor_power_of_two(larger(1, room / bytes)));
    // Reading narrow values twice costs less than a large room, if a thread's own block is small.
    const Index value_size = bytes > 256 * kKiB && !takes_out ? size_of(in.dtype) : kSizeOf<T>;
    const Index lines = transposes_out ? kMostLines : 2;
    const bool are_short = height * value_size <= threads * lines * kCacheLine;
    const Index least = larger(threads, bytes < kMiB && !transposes_out ? 4 : 2);
    if (height < least || !are_short) return {};
    return {height, length, takes_in, takes_out};
}

template Index lines_per_piece<float>(const Source&, Index);
template Index lines_per_piece<double>(const Source&, Index);
template JointStaging plan_joint_staging<float>(const Source&, const Target&, const VectorWork&);
template JointStaging plan_joint_staging<double>(const Source&, const Target&, const VectorWork&);

}  // namespace jlfast::row_blocks

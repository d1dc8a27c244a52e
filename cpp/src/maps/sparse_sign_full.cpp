// A SparseSign map of a few rows, applied as a dense matrix. The sums then stay in registers.
#include <algorithm>

#include "kernels/dispatch.hpp"
#include "kernels/panel.hpp"
#include "maps/panels.hpp"
#include "maps/sparse_sign.hpp"
#include "maps/stretches.hpp"
#include "runtime/parallel.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

// Whole runs of `apply_panel`, so that cutting the map changes no bit.
constexpr Index kPanelColumns = 64 * kernels::kPanelDepth;
constexpr Index kBatch = 256;
constexpr Index kEntryCost = 16;
constexpr Index kScaledTogether = 64 * kKiB;

// Writes one column of a map without zeros in each packed row of `panel`.
template <class T>
void write_columns(const SparseSignKind& kind, Index first_column, Index count, T* panel) {
    const Index k = kind.k();
    const auto magnitude = static_cast<T>(kind.magnitude());
    parallel_for({ceil_div(count, kBatch), kBatch * k * kEntryCost}, [&](Index begin, Index end) {
        const Scratch<kernels::Code> codes(k * kBatch);
        const Scratch<T> entries(k * kBatch);
        for (Index at = begin * kBatch; at < end * kBatch; at += kBatch) {
            const Index columns = smaller(kBatch, count - at);
            kind.adjacent_codes(first_column + at, columns, kind.all_blocks(),
                                {codes.data(), columns});
            std::transform(codes.data(), codes.data() + k * columns, entries.data(),
                           [magnitude](kernels::Code code) {
                               return magnitude *
                                      static_cast<T>(1 - 2 * static_cast<int>(code & 1));
                           });
            copy(matrix_of<const T>({entries.data(), columns}, k, columns).transposed(),
                 matrix_of<T>({panel + at * k, k}, columns, k));
        }
    });
}

// The map's first columns, as a panel.
template <class T>
std::vector<T> first_columns(const SparseSignKind& kind, Index count) {
    const Index k = kind.k();
    auto columns = zeros_on_huge_pages<T>(count * k + kPanelRoom<T>);
    if (kind.nnz() == k) {
        write_columns(kind, 0, count, columns.data());
    } else {
        kind.entries(matrix_of<T>({columns.data(), k}, count, k).transposed(), 0);
    }
    return columns;
}

// Calls f(begin, end) on each stretch of rows that all hold NaN or infinity.
template <class F>
void for_each_non_finite_stretch(const Source& vectors, F f) {
    for (Index begin = 0; begin < vectors.rows; ++begin) {
        Index end = begin;
        while (end < vectors.rows && !all_finite(vectors.row_range(end, end + 1))) ++end;
        if (end > begin) f(begin, end);
        begin = end;
    }
}

}  // namespace

Index SparseSignKind::dense_columns_for(Index used) const {
    // Without zeros, no sparse method is quicker, so more are worth keeping.
    return columns_to_keep((nnz_ == k() ? 2 * kMaxKept : kMaxKept) / k(), used);
}

bool SparseSignKind::is_quicker_full(Index columns) const {
    if (nnz_ == k() && k() <= 16) return true;
    const Index lanes = kernels::active<kernels::Panel<float>>().lanes;
    // The sparse methods transpose the results too, which weighs most in short vectors.
    const Index more_if_short = smaller(16, 128 * lanes / d());
    const Index most = smaller(4 + 3 * nnz_, larger(24, 2 * lanes)) + more_if_short;
    return k() <= most && dense_columns_for(columns) == d();
}

// The sparse method leaves lanes empty with a few vectors, and transposes row-major results.
bool SparseSignKind::is_adjoint_quicker_full(const Target& out) const {
    const Index bytes = out.rows * size_of(out.dtype);
    const bool transposes = !out.is_column_major();
    const Index lone = out.rows == 1 ? 16 * nnz_ / size_of(out.dtype) + 2 : 0;
    // Wide registers halve the dense method's time, and do less for the sparse one.
    const bool is_wide = active_isa() == Isa::Avx512;
    const Index few_bytes = is_wide ? 32 : 16;
    const Index per_entry = is_wide && bytes <= 16 ? 4 : 2;
    const Index few = bytes <= few_bytes ? per_entry * nnz_ + (transposes ? 4 : 0) : 0;
    const Index transposition = is_wide && bytes > kCacheLine ? 18 : 6;
    const Index most = std::max({lone, few, nnz_ + (transposes ? transposition : 0)});
    return k() <= smaller(most, kernels::kPanelDepth) && dense_columns_for(out.cols) == d();
}

// Like the sparse method, it scales the inputs and adds them in order, so it gives the same bits.
template <class T>
void SparseSignKind::multiply_adjoint_full(const Source& in, const Target& out,
                                           const Product& product) const {
    // Threads share one block by its outputs, since short pieces of columns are written slowly.
    const Index blocks = ceil_div(in.rows * k(), kScaledTogether);
    const Index height = ceil_div(in.rows, blocks > 1 ? round_up(blocks, threads_at_hand()) : 1);
    const Workload work{ceil_div(in.rows, height), height * (k() + out.cols) * kSizeOf<T>};
    parallel_for(work, [&](Index first, Index last) {
        const Scratch<T> room(height * k());
        for (Index block = first; block < last; ++block) {
            const Source vectors = in.panel(block, height);
            const Target results = out.panel(block, height);
            const Target scaled =
                out.is_column_major()
                    ? matrix_of<T>({room.data(), vectors.rows}, k(), vectors.rows).transposed()
                    : matrix_of<T>({room.data(), k()}, vectors.rows, k());
            copy(vectors, scaled);
            scale(room.data(), vectors.rows * k());
            kept_signs_.apply_adjoint<T>(*this, scaled, results, product);
            // Zeros spread an infinite input to every output, so such vectors are done again.
            if (nnz_ == k() || all_finite(scaled)) continue;
            for_each_non_finite_stretch(scaled, [&](Index begin, Index end) {
                multiply_adjoint_by_codes<T>(vectors.row_range(begin, end),
                                             results.row_range(begin, end), product);
            });
        }
    });
}

template <class T>
void SparseSignKind::multiply_full(const Source& in, const Target& out,
                                   const Product& product) const {
    const Index kept = dense_columns_for(in.cols);
    const auto build = [&] { return first_columns<T>(*this, kept); };
    const T* columns =
        kept > 0 ? std::get<Lazy<std::vector<T>>>(kept_columns_).get(build).data() : nullptr;
    const auto multiply = [&](const Source& part, const Target& sums, const Product& own) {
        const Index first = own.first_column;
        if (first + part.cols <= kept)
            return apply_panel<T>(part, {columns + first * k(), k()}, sums, own, false);
        const Scratch<T> made(smaller(part.cols, kPanelColumns) * k() + kPanelRoom<T>);
        for_each_step(part.cols, kPanelColumns, [&](Index begin, Index end) {
            const bool is_kept = first + end <= kept;
            if (!is_kept) write_columns(*this, first + begin, end - begin, made.data());
            const T* panel = is_kept ? columns + (first + begin) * k() : made.data();
            apply_panel<T>(part.col_range(begin, end), {panel, k()}, sums,
                           own.inspected_if(end == part.cols), begin > 0);
        });
    };
    const EntrySupply supply{kept == d() ? kSizeOf<T> : kEntryCost, kept < d()};
    if (nnz_ == k()) return multiply_dense(in, out, product, supply, multiply);
    // Zeros spread an infinite input to every output, so such vectors are done again.
    std::atomic<bool> not_finite{false};
    multiply_dense(in, out, {false, product.first_column, &not_finite}, supply, multiply);
    if (!not_finite.load()) return;
    for_each_non_finite_stretch(out, [&](Index begin, Index end) {
        multiply_by_codes<T>(in.row_range(begin, end), out.row_range(begin, end), product);
    });
}

template void SparseSignKind::multiply_full<float>(const Source&, const Target&,
                                                   const Product&) const;
template void SparseSignKind::multiply_full<double>(const Source&, const Target&,
                                                    const Product&) const;
template void SparseSignKind::multiply_adjoint_full<float>(const Source&, const Target&,
                                                           const Product&) const;
template void SparseSignKind::multiply_adjoint_full<double>(const Source&, const Target&,
                                                            const Product&) const;

}  // namespace jlfast

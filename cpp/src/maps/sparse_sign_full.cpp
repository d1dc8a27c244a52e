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

// A narrow block of columns is not worth the entries of all.
bool SparseSignKind::keeps_columns_for(Index columns) const {
    // Without zeros, no sparse method is quicker, so more are worth keeping.
    const Index most = nnz_ == k() ? 2 * kMaxKept : kMaxKept;
    return d() <= most / k() && columns >= d() / 4;
}

bool SparseSignKind::is_quicker_full(Index columns) const {
    if (nnz_ == k() && k() <= 16) return true;
    const Index lanes = kernels::active<kernels::Panel<float>>().lanes;
    // The sparse methods transpose the results too, which weighs most in short vectors.
    const Index more_if_short = smaller(16, 128 * lanes / d());
    const Index most = smaller(4 + 3 * nnz_, larger(24, 2 * lanes)) + more_if_short;
    return k() <= most && keeps_columns_for(columns);
}

// The sparse method leaves lanes empty with a few vectors, and transposes row-major results.
bool SparseSignKind::is_adjoint_quicker_full(const Target& out) const {
    const Index bytes = out.rows * size_of(out.dtype);
    const bool transposes = !out.is_column_major();
    const Index lone = out.rows == 1 ? 16 * nnz_ / size_of(out.dtype) + 2 : 0;
    const Index few = bytes <= 16 ? 2 * nnz_ + (transposes ? 4 : 0) : 0;
    const Index most = std::max({lone, few, nnz_ + (transposes ? 6 : 0)});
    return k() <= smaller(most, kernels::kPanelDepth) && keeps_columns_for(out.cols);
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
                multiply_by_codes<T>(vectors.row_range(begin, end), results.row_range(begin, end),
                                     product);
            });
        }
    });
}

template <class T>
void SparseSignKind::multiply_full(const Source& in, const Target& out,
                                   const Product& product) const {
    if (keeps_columns_for(in.cols)) {
        const auto& all = std::get<Lazy<std::vector<T>>>(kept_columns_).get([&] {
            auto columns = zeros_on_huge_pages<T>(d() * k() + kPanelRoom<T>);
            if (nnz_ == k()) {
                write_columns(*this, 0, d(), columns.data());
            } else {
                entries(matrix_of<T>({columns.data(), k()}, d(), k()).transposed(), 0);
            }
            return columns;
        });
        constexpr EntrySupply kept{sizeof(T), false};
        const auto by_kept = [&](const Source& part, const Target& sums, const Product& own) {
            apply_panel<T>(part, {all.data() + own.first_column * k(), k()}, sums, own, false);
        };
        if (nnz_ == k()) return multiply_dense(in, out, product, kept, by_kept);
        // Zeros spread an infinite input to every output, so such vectors are done again.
        std::atomic<bool> not_finite{false};
        multiply_dense(in, out, {false, product.first_column, &not_finite}, kept, by_kept);
        if (!not_finite.load()) return;
        return for_each_non_finite_stretch(out, [&](Index begin, Index end) {
            multiply_by_codes<T>(in.row_range(begin, end), out.row_range(begin, end), product);
        });
    }
    const auto by_made = [&](const Source& part, const Target& sums, const Product& own) {
        const Scratch<T> panel(smaller(part.cols, kPanelColumns) * k() + kPanelRoom<T>);
        for_each_step(part.cols, kPanelColumns, [&](Index begin, Index end) {
            write_columns(*this, own.first_column + begin, end - begin, panel.data());
            apply_panel<T>(part.col_range(begin, end), {panel.data(), k()}, sums,
                           own.inspected_if(end == part.cols), begin > 0);
        });
    };
    multiply_dense(in, out, product, {kEntryCost, true}, by_made);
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

// A SparseSign map of a few rows and no zeros, applied as the dense matrix that it is. The sums
// then stay in registers.
#include <algorithm>

#include "kernels/panel.hpp"
#include "maps/panels.hpp"
#include "maps/sparse_sign.hpp"
#include "runtime/parallel.hpp"
#include "runtime/scratch.hpp"

namespace jlfast {
namespace {

// Stretches are whole runs of `apply_panel`, so cutting the map changes no bit.
constexpr Index kStretch = 64 * kernels::kPanelDepth;
constexpr Index kBatch = 256;

// Writes one column of the map in each packed row of `panel`.
template <class T>
void write_columns(const SparseSignKind& kind, Index first_column, Index count, T* panel) {
    const Index k = kind.k();
    const auto magnitude = static_cast<T>(kind.magnitude());
    parallel_for({ceil_div(count, kBatch), kBatch * k * 16}, [&](Index begin, Index end) {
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

}  // namespace

template <class T>
void SparseSignKind::multiply_full(const Source& in, const Target& out,
                                   const Product& product) const {
    // A narrow block of columns is not worth the entries of all.
    if (d() <= kMaxKept / k() && in.cols >= d() / 4) {
        const auto& all = std::get<Lazy<std::vector<T>>>(kept_columns_).get([&] {
            std::vector<T> columns(d() * k());
            write_columns(*this, 0, d(), columns.data());
            return columns;
        });
        return apply_panel<T>(in, {all.data() + product.first_column * k(), k()}, out, product,
                              false);
    }
    const Scratch<T> panel(smaller(in.cols, kStretch) * k());
    for_each_step(in.cols, kStretch, [&](Index begin, Index end) {
        write_columns(*this, product.first_column + begin, end - begin, panel.data());
        apply_panel<T>(in.col_range(begin, end), {panel.data(), k()}, out,
                       product.inspected_if(end == in.cols), begin > 0);
    });
}

template void SparseSignKind::multiply_full<float>(const Source&, const Target&,
                                                   const Product&) const;
template void SparseSignKind::multiply_full<double>(const Source&, const Target&,
                                                    const Product&) const;

}  // namespace jlfast

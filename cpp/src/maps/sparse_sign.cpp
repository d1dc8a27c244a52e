// The entries of a SparseSign map, and its products with sparse matrices.
#include "maps/sparse_sign.hpp"

#include <array>
#include <cmath>
#include <cstring>
#include <memory>
#include <numeric>

#include "jlfast/maps.hpp"
#include "kernels/dispatch.hpp"
#include "maps/row_blocks.hpp"
#include "runtime/require.hpp"

namespace jlfast {
namespace {

using kernels::Code;

constexpr Index kMaxRows = Index{1} << 30;
// Codes are made for this many columns at once, and this many blocks.
constexpr Index kBatch = 256;
constexpr Index kBlocks = 8;
// Of entries, and of rows: together they take 36 MiB. A stretch also finishes its last column.
constexpr Index kMostRecompressed = 3 * kMiB / 2;

using Columns = std::array<Index, kBatch>;
using Codes = std::array<Code, kBatch * kBlocks>;

template <class T>
std::array<T, 2> signed_magnitudes(const SparseSignKind& kind) {
    return {static_cast<T>(kind.magnitude()), static_cast<T>(-kind.magnitude())};
}

// For input that uses its columns many times, each column's entries are laid side by side.
struct Entry {
    std::uint16_t row;
    std::uint16_t negative;
};

template <class T>
void add_rows_from_table(const SparseSignKind& kind, const SparseSource& in, const Entry* table,
                         Index first_row, Rows<T> out, Index count, bool accumulate) {
    const auto magnitude = static_cast<T>(kind.magnitude());
    const IndexSpan columns = in.indices;
    const Index last = in.starts[first_row + count] - 1;
    ValueReader<T> values(in.values);
    const auto add = [&](auto nnz) {
        for (Index row = 0; row < count; ++row) {
            T* sums = out.data + row * out.stride;
            if (!accumulate) std::fill_n(sums, kind.k(), T{0});
            const Index end = in.starts[first_row + row + 1];
            for (Index i = in.starts[first_row + row]; i < end; ++i) {
                __builtin_prefetch(table + columns[smaller(i + 8, last)] * nnz);
                const Entry* entries = table + columns[i] * nnz;
                const T term = values[i] * magnitude;
                const std::array<T, 2> terms{term, -term};
                for (Index t = 0; t < nnz; ++t) sums[entries[t].row] += terms[entries[t].negative];
            }
        }
    };
    // A constant count lets the compiler unroll the usual case.
    kind.nnz() == kBlocks ? add(std::integral_constant<Index, kBlocks>{}) : add(kind.nnz());
}

template <class T>
void add_rows(const SparseSignKind& kind, const SparseSource& in, Index first_column,
              Index first_row, Rows<T> out, Index count, bool accumulate) {
    const auto weights = signed_magnitudes<T>(kind);
    Columns columns;
    Codes codes;
    std::array<T, kBatch> converted;
    const Index end = in.starts[first_row + count];
    Index row = 0;
    Index cleared = accumulate ? count : 0;
    // A row is cleared just before its entries arrive, so that it is in L1 for them.
    const auto clear_up_to = [&](Index rows) {
        for (; cleared < rows; ++cleared)
            std::fill_n(out.data + cleared * out.stride, kind.k(), T{0});
    };
    for (Index begin = in.starts[first_row]; begin < end; begin += kBatch) {
        const Index size = smaller(kBatch, end - begin);
        for (Index i = 0; i < size; ++i) columns[i] = first_column + in.indices[begin + i];
        const T* values =
            readable_rows<T>(in.values.col_range(begin, begin + size), {converted.data(), 0}).data;
        while (in.starts[first_row + row + 1] <= begin) ++row;
        for (Index block = 0; block < kind.nnz(); block += kBlocks) {
            const Index blocks = smaller(kBlocks, kind.nnz() - block);
            kind.codes(columns.data(), size, {block, block + blocks}, {codes.data(), kBatch});
            for (Index i = 0, r = row; i < size; ++r) {
                clear_up_to(r + 1);
                T* sums = out.data + r * out.stride;
                for (const Index stop = smaller(in.starts[first_row + r + 1] - begin, size);
                     i < stop; ++i) {
                    const std::array<T, 2> terms{values[i] * weights[0], values[i] * weights[1]};
                    const auto add = [&](Index count) {
                        for (Index t = 0; t < count; ++t) {
                            const Code code = codes[t * kBatch + i];
                            sums[code >> 1] += terms[code & 1];
                        }
                    };
                    // A constant count lets the compiler unroll the usual case.
                    blocks == kBlocks ? add(kBlocks) : add(blocks);
                }
            }
        }
    }
    clear_up_to(count);
}

// Adds what the blocks from `first` to `last` contribute to their own outputs, which `out` holds.
template <class T>
void add_columns(const SparseSignKind& kind, const SparseSource& in, Index first_column,
                 Index first, Index last, const Target out) {
    const auto weights = signed_magnitudes<T>(kind);
    ValueReader<T> values(in.values);
    const IndexSpan rows = in.indices;
    const Index first_output = kind.block_start(first);
    Columns columns;
    Codes codes;
    for (Index next = 0; next < in.cols;) {
        Index size = 0;
        for (; next < in.cols && size < kBatch; ++next) {
            columns[size] = first_column + next;
            size += in.starts[next] < in.starts[next + 1] ? 1 : 0;
        }
        kind.codes(columns.data(), size, {first, last}, {codes.data(), kBatch});
        for (Index j = 0; j < size; ++j) {
            const Index column = columns[j] - first_column;
            for (Index i = in.starts[column], end = in.starts[column + 1]; i < end; ++i) {
                char* sums = out.data + rows[i] * out.row_stride;
                const T value = values[i];
                for (Index t = 0; t < last - first; ++t) {
                    const Code code = codes[t * kBatch + j];
                    char* at = sums + ((code >> 1) - first_output) * out.col_stride;
                    T sum;
                    std::memcpy(&sum, at, sizeof sum);
                    sum += value * weights[code & 1];
                    std::memcpy(at, &sum, sizeof sum);
                }
            }
        }
    }
}

template <class T>
void row_product(const SparseSignKind& kind, const SparseSource& in, const Target& out,
                 const Product& product, bool accumulate) {
    const Index nnz = kind.nnz();
    const bool repeats = in.stored() / 4 >= kind.d() && kind.k() <= 64 * kKiB;
    const auto kept =
        repeats && !kind.remakes_entries() ? kind.kept_codes(kind.d()).codes : Rows<const Code>{};
    const Index tabled = kept.data != nullptr ? in.cols : 0;
    const Scratch<Entry> table(tabled * nnz);
    for (Index j = 0; j < tabled; ++j) {
        for (Index t = 0; t < nnz; ++t) {
            const Code code = kept.data[t * kept.stride + product.first_column + j];
            table[j * nnz + t] = {static_cast<std::uint16_t>(code >> 1),
                                  static_cast<std::uint16_t>(code & 1)};
        }
    }
    const Index cost = kind.k() * kSizeOf<T> + in.stored() / in.rows * nnz * 16;
    const auto add = [&](Index row, Rows<T> sums, Index count) {
        tabled > 0 ? add_rows_from_table(kind, in, table.data(), row, sums, count, accumulate)
                   : add_rows(kind, in, product.first_column, row, sums, count, accumulate);
    };
    for_each_output_block<T>(out, product, cost, accumulate, add);
}

// Each entry of a column would land in another row of the output, and miss the cache. So a few
// columns at a time are recompressed by rows. Every sum keeps the order of its terms.
template <class T>
void recompressed_product(const SparseSignKind& kind, const SparseSource& in, const Target& out,
                          const Product& product) {
    const Index first = in.starts[0];
    const Index length = ceil_div(in.stored(), ceil_div(in.stored(), kMostRecompressed));
    Index begin = 0;
    for_each_step(in.stored(), length, [&](Index /*from*/, Index to) {
        Index end = begin;
        while (in.starts[end] < first + to) ++end;
        if (end == begin) return;
        SparseSource part = in;
        part.cols = end - begin;
        part.starts = in.starts.range(begin, end + 1);
        Product step = product.inspected_if(in.starts[end] == first + in.stored());
        step.first_column += begin;
        row_product<T>(kind, Recompressed(part, SparseFormat::Csr).matrix(), out, step, begin > 0);
        begin = end;
    });
}

template <class T>
void sparse_product(const SparseSignKind& kind, const SparseSource& in, const Target& out,
                    const Product& product) {
    if (in.format == SparseFormat::Csr) return row_product<T>(kind, in, out, product, false);
    const Index bytes = out.rows * out.cols * kSizeOf<T>;
    // Other layouts are copied to and fro for each stretch.
    const bool is_affordable = out.has_rows_of<T>() || bytes <= 128 * kMiB;
    // In a short row, an entry reaches no more cache lines than recompressing it would.
    const Index row_lines = ceil_div(out.cols * kSizeOf<T>, kCacheLine);
    const Index most_direct = (row_lines == 1 ? 16 : row_lines <= 4 ? 8 : 2) * kMiB;
    if (bytes > most_direct && in.rows <= kMostRecompressed && is_affordable)
        return recompressed_product<T>(kind, in, out, product);
    // One Philox block serves four row blocks.
    constexpr Index group = 4;
    const Index cost = in.stored() * group * 16;
    const bool is_fought_over = threads_at_hand() > 1 && !out.is_column_major();
    fill_zero(out);
    parallel_for({ceil_div(kind.nnz(), group), cost, 0, false}, [&](Index begin, Index end) {
        for (Index first = begin * group; first < end * group; first += group) {
            const Index last = smaller(first + group, kind.nnz());
            const Target part = out.col_range(kind.block_start(first), kind.block_start(last));
            // Threads would fight over the cache lines where their parts of a row meet.
            const Index lines = part.cols * kSizeOf<T> / kCacheLine;
            const bool repays =
                lines < 4 || (is_fought_over && lines < 32 && in.stored() >= 4 * part.rows * lines);
            const bool is_staged = part.cols < out.cols && repays && bytes <= 16 * kMiB;
            const Scratch<T> room(is_staged ? part.rows * part.cols : 0);
            const Target sums =
                is_staged ? matrix_of<T>({room.data(), part.cols}, part.rows, part.cols) : part;
            if (is_staged) fill_zero(sums);
            add_columns<T>(kind, in, product.first_column, first, last, sums);
            if (is_staged) copy(sums, part);
        }
    });
    product.inspect(out);
}

}  // namespace

SparseSignKind::SparseSignKind(Index k, Index d, std::uint64_t seed, Index nnz)
    : MapKind(MapFamily::SparseSign, k, d, seed),
      nnz_(nnz),
      magnitude_(1 / std::sqrt(static_cast<double>(nnz))) {
    require(k <= kMaxRows, "k must be at most ", kMaxRows, " for a SparseSign map, not ", k, ".");
    require(nnz >= 1 && nnz <= k, "A column of k=", k, " rows cannot hold nnz=", nnz,
            " non-zeros. Choose nnz from 1 to k.");
}

void SparseSignKind::codes(const Index* columns, Index count, Blocks blocks, Rows<Code> out) const {
    kernels::active<kernels::SignCodes>().generate({stream(0), k(), nnz_, blocks.first, blocks.end},
                                                   columns, count, out);
}

void SparseSignKind::adjacent_codes(Index first_column, Index count, Blocks blocks,
                                    Rows<Code> out) const {
    parallel_for({ceil_div(count, kBatch), kBatch * blocks.count() * 8}, [&](Index begin,
                                                                             Index end) {
        Columns columns;
        for (Index at = begin * kBatch; at < end * kBatch; at += kBatch) {
            std::iota(columns.begin(), columns.end(), first_column + at);
            codes(columns.data(), smaller(kBatch, count - at), blocks, {out.data + at, out.stride});
        }
    });
}

SparseSignKind::KeptCodes SparseSignKind::kept_codes(Index used) const {
    const Index columns = columns_to_keep(kMaxKept / nnz_, used);
    if (columns == 0) return {};
    const Index stride = padded_stride<Code>(columns);
    const auto build = [&] {
        std::vector<Code> all(nnz_ * stride);
        adjacent_codes(0, columns, all_blocks(), {all.data(), stride});
        return all;
    };
    return {{kept_.get(build).data(), stride}, columns};
}

void SparseSignKind::for_each_entry(Index first_column, Index count,
                                    Callback<Index, Index, Index, double> f) const {
    const auto weights = signed_magnitudes<double>(*this);
    const Index batch = std::clamp<Index>(kMiB / nnz_, 1, 4096);
    const Scratch<Code> table(batch * nnz_);
    for_each_step(count, batch, [&](Index begin, Index end) {
        adjacent_codes(first_column + begin, end - begin, all_blocks(), {table.data(), batch});
        for (Index t = 0; t < nnz_; ++t) {
            for (Index j = begin; j < end; ++j) {
                const Code code = table[t * batch + j - begin];
                f(j, t, code >> 1, weights[code & 1]);
            }
        }
    });
}

void SparseSignKind::entries(const Target& out, Index first_column) const {
    fill_zero(out);
    with_precision(out.dtype, [&](auto real) {
        for_each_entry(first_column, out.cols, [&](Index j, Index /*t*/, Index row, double value) {
            const auto entry = static_cast<decltype(real)>(value);
            std::memcpy(out.data + row * out.row_stride + j * out.col_stride, &entry, sizeof entry);
        });
    });
}

void SparseSignKind::multiply(const Source& in, const Target& out, const Product& product) const {
    with_precision(out.dtype, [&](auto real) {
        using T = decltype(real);
        if (product.adjoint) {
            return is_adjoint_quicker_full(out) ? multiply_adjoint_full<T>(in, out, product)
                                                : multiply_adjoint_by_codes<T>(in, out, product);
        }
        if (is_quicker_full(in.cols)) return multiply_full<T>(in, out, product);
        const Index done = multiply_by_schedule<T>(in, out, product);
        if (done == in.cols) return;
        Product rest = product;
        rest.first_column += done;
        multiply_by_codes<T>(in.col_range(done, in.cols), out, rest, done > 0);
    });
}

void SparseSignKind::multiply(const SparseSource& in, const Target& out,
                              const Product& product) const {
    if (product.adjoint) return multiply_as_dense(in, out, product);
    with_precision(out.dtype,
                   [&](auto real) { sparse_product<decltype(real)>(*this, in, out, product); });
}

SparseSign::SparseSign(Index k, Index d, std::uint64_t seed, std::optional<Index> nnz)
    : Map(std::make_shared<SparseSignKind>(k, d, seed, nnz.value_or(smaller(8, k))),
          static_cast<double>(nnz.value_or(smaller(8, k)))) {}

void SparseSign::non_zeros(Index* rows, double* values) const {
    const auto& signs = static_cast<const SparseSignKind&>(kind());
    signs.for_each_entry(0, cols(), [&](Index j, Index t, Index row, double value) {
        rows[j * signs.nnz() + t] = row;
        values[j * signs.nnz() + t] = value;
    });
}

}  // namespace jlfast

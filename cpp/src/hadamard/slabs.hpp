// The transform of any length on slabs: matrices whose columns are the vectors to transform.
#pragma once

#include "arrays/matrix.hpp"
#include "kernels/odd_factor.hpp"

namespace jlfast {

// The Kronecker product of a small factor, which may be 1, and a power of two, in natural order.
template <class T>
class SlabTransform {
public:
    SlabTransform(Index n, T scale, bool transposed);

    // Transforms `count` slabs of `width` columns that follow each other without a gap.
    void operator()(Rows<const T> in, Rows<T> out, Index count, Index width) const;

    // For one wide slab of any type and layout, which may lack its last rows. Needs n above 1.
    void convert_and_transform(const Source& in, Rows<T> out) const;

    // Transforms a few packed rows that fit in cache.
    void few_rows(const T* in, T* out, Index count, kernels::Lookahead& ahead) const;
    [[nodiscard]] bool takes_few_rows() const;

    // How many slabs to take together, so that they fill about this much.
    [[nodiscard]] Index slabs_in(Index bytes, Index width = 1) const;

    [[nodiscard]] Index length() const { return n_; }
    // Of one row, as in Workload.
    [[nodiscard]] Index cost() const;

    [[nodiscard]] bool has_small_factor() const { return factor_.order > 1; }

    // The small factor is vectorised along its rows, which one narrow slab cannot fill.
    [[nodiscard]] bool is_starved(Index width) const {
        return factor_.order > 1 && n_ * width < factor_.order * kLine;
    }

private:
    static constexpr Index kLine = kCacheLine / kSizeOf<T>;

    void in_cache(const T* in, T* out, Index count, Index width) const;

    // Whether each row of the small factor is one vector, and so long that they crowd the L1 cache.
    [[nodiscard]] bool has_long_rows(Index width) const;
    // `between` takes the small factor's rows. Only long ones may be padded.
    void both_factors(const T* in, Rows<T> between, T* out, Index count, Index width,
                      kernels::Lookahead& ahead) const;

    Index n_;
    kernels::SmallFactor factor_;
    T scale_;
};

}  // namespace jlfast

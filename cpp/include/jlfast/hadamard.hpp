// Walsh-Hadamard transforms along one axis of an array.
#pragma once

#include <cstdint>

#include "jlfast/array_view.hpp"

namespace jlfast {

/// Which direction carries the factor 1/n. Ortho gives each direction 1/sqrt(n).
enum class Norm : std::uint8_t { Backward, Ortho, Forward };

/// The order of the rows of the Hadamard matrix: Sylvester's, by number of sign changes
/// (Walsh), or by bit-reversed index (Paley).
enum class Order : std::uint8_t { Natural, Sequency, Dyadic };

/// The arguments of Python's `fwht` that have these names.
struct HadamardOptions {
    int axis = -1;  ///< Negative values count from the last axis.
    Norm norm = Norm::Backward;
    Order order = Order::Natural;
};

/// Whether n is a power of two or, in natural order, m * 2^j with m a multiple of 4 up to 180.
bool is_hadamard_length(Index n, Order order = Order::Natural);

/// Throws std::invalid_argument, naming the nearest supported lengths, unless n is one.
void require_hadamard_length(Index n, Order order = Order::Natural);

/// Writes H x along the axis. For a length m * 2^j, with m the smallest multiple of 4 that
/// fits, H is the Kronecker product of a Hadamard matrix of order m with Sylvester's.
///
/// The transform's length is that of `out`; `x` is cut or padded with zeros to match. Their
/// other axes agree, and both are real or both complex. `out` is `x` itself or shares no
/// memory with it. Throws std::invalid_argument before writing if the arguments do not fit.
void fwht(const ArrayView& x, const MutableArrayView& out, const HadamardOptions& options = {});

/// The inverse of `fwht` with the same options.
void ifwht(const ArrayView& x, const MutableArrayView& out, const HadamardOptions& options = {});

}  // namespace jlfast

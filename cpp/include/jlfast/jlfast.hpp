// The whole public API.
#pragma once

#include "jlfast/array_view.hpp"
#include "jlfast/completion.hpp"
#include "jlfast/counters.hpp"
#include "jlfast/distances.hpp"
#include "jlfast/frequent_items.hpp"
#include "jlfast/hadamard.hpp"
#include "jlfast/least_squares.hpp"
#include "jlfast/map.hpp"
#include "jlfast/maps.hpp"
#include "jlfast/matrix_sketches.hpp"
#include "jlfast/normal_matrix.hpp"
#include "jlfast/pursuit.hpp"
#include "jlfast/runtime.hpp"
#include "jlfast/sparse_view.hpp"

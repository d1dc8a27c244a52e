// How a SparseSign map's product by codes cuts its dense array. Every plan adds in the same order.
#pragma once

#include "arrays/matrix.hpp"

namespace jlfast {

class SparseSignKind;

inline constexpr Index kMaxSortedTileBytes = 640 * kKiB;

struct PanelPlan {
    Index threads;
    Index stretch;           // The most columns whose codes are made at once.
    Index height;            // Vectors in a panel.
    Index width;             // The same, padded.
    Index tile;              // Columns in a tile.
    Index sorted_tile = 0;   // The same if the entries are sorted by row, or else 0.
    Index band = 1;          // Panels that take one tile in turn, before any takes the next.
    Index passes = 1;        // Parts of the blocks, which take a panel in turn.
    bool is_narrow = false;  // Whether a panel fits one register.
    bool fetches = true;     // Whether the next tile is fetched meanwhile.
};

// `wide` is the array that has d columns, and `value_bytes` the size of a sum.
PanelPlan plan_panels(const SparseSignKind& kind, const Source& wide, Index value_bytes,
                      bool adjoint);

}  // namespace jlfast

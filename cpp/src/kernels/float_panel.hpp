// Applies a panel of floats to a few vectors, reading it once and in the order in which it lies.
#pragma once

#include "kernels/panel.hpp"

namespace jlfast::kernels {

inline constexpr Index kFloatPanelUnit = 16;

template <class T>
struct FloatPanel {
    // Adds in[v][i] * panel[i][o] to sums[v][o], for each i in order. The rows of both `panel` and
    // `sums` are taken up to a multiple of kFloatPanelUnit values.
    void (*extend)(Rows<const T> in, Rows<const float> panel, Rows<T> sums, PanelShape shape);
};

}  // namespace jlfast::kernels

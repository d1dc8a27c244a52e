// Applies a panel of floats to a few vectors, reading it once and in the order in which it lies.
#pragma once

#include "kernels/panel.hpp"

namespace jlfast::kernels {

inline constexpr Index kFloatPanelUnit = 16;
inline constexpr Index kLeastTransposedOutputs = 64;
inline constexpr int kMostTransposedVectors = 5;

template <class T>
struct FloatPanel {
    // Adds in[v][i] * panel[i][o] to sums[v][o], for each i in order. The rows of both `panel` and
    // `sums` are taken up to a multiple of kFloatPanelUnit values.
    void (*extend)(Rows<const T> in, Rows<const float> panel, Rows<T> sums, PanelShape shape);

    // Sets out[v][o] to the sum of in[v][i] * panel[o][i], with the bits of Panel::apply on each
    // kPanelDepth inputs in turn. Its shape has the two limits above. It reads up to
    // kFloatPanelUnit values beyond each row of `panel`.
    void (*apply_transposed)(Rows<const T> in, Rows<const float> panel, Rows<T> out,
                             PanelShape shape);
};

}  // namespace jlfast::kernels

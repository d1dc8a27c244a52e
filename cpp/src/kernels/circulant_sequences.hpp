// The small Hadamard matrices of four circulants. Changing them changes users' results.
#pragma once

#include <cstdint>

namespace jlfast::kernels {
namespace {

// Four sign sequences whose periodic autocorrelations sum to zero; bit t is set where term t is
// -1. They come from a search among sequences that a group of multipliers leaves unchanged.
struct ComplementarySequences {
    int length;
    std::uint64_t bits[4];

    [[nodiscard]] constexpr int term(int sequence, int t) const {
        return 1 - 2 * static_cast<int>((bits[sequence] >> (t % length)) & 1);
    }
};

// The first kSymmetricSequences have equal terms at t and -t.
inline constexpr int kSymmetricSequences = 3;
inline constexpr ComplementarySequences kSequences[] = {
    {23, {0x72814e, 0x643c26, 0x7c663e, 0x1524a8}},
    {29, {0x14ec0dca, 0x15e4c9ea, 0x1a700396, 0x4873848}},
    {43, {0x5f8536ca1fa, 0x18513fc8a18, 0x6b0b108d0d6, 0x5320e6704ca}},
    {39, {0x354814bbec, 0x35d05d99e6, 0x6f21e7e0e6, 0x2f2975ebee}},
};

// Goethals and Seidel's form of Williamson's array, which needs no symmetry of its circulants:
//     A    BR    CR    DR
//    -BR   A     D'R  -C'R
//    -CR  -D'R   A     B'R
//    -DR   C'R  -B'R   A        R reverses the columns, and ' transposes.
inline constexpr int kBlockSigns[4][4] = {
    {1, 1, 1, 1}, {-1, 1, 1, -1}, {-1, -1, 1, 1}, {-1, 1, -1, 1}};

}  // namespace
}  // namespace jlfast::kernels

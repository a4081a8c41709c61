// Functions of the scattering angle, as polynomials in pieces.
//
// The variable is the squared chord between the two directions, 2 - 2 cos(theta), plus kLeastChord. Each
// piece is one octave of it, so the float's exponent names the piece. A table holds one coefficient of all
// pieces after another, so that each is one permutation of a vector register.
#pragma once

#include "transport/kernel_data.hpp"

namespace wambte {

constexpr float kLeastChord = 4.F / (1 << kPieces), kMostChord = 3.999F;

namespace WAMBTE_ISA {

/// Pieces are numbered by that exponent, and stored at it modulo their count.
constexpr int kLastPiece = 128, kFirstPiece = kLastPiece + 1 - kPieces,
              kFirstLinePiece = kLastPiece + 1 - kLinePieces;

struct Angle {
  Real chord;
  Int piece, line_piece;
};

/// `chord` is the tables' variable.
WAMBTE_FN void set_angle(Real chord, Angle& angle) {
  angle.chord = chord;
  angle.piece = to_bits(chord) >> 23;
  angle.line_piece = max(angle.piece, splat(kFirstLinePiece));
}

/// The tables' variable for two unit vectors. Unlike their dot product, it keeps small angles precise.
WAMBTE_FN Real chord_between(const Real3& a, const Real3& b) {
  const Real3 d = a - b;
  return min(kLeastChord + d.x * d.x + d.y * d.y + d.z * d.z, splat(kMostChord));
}

/// For s = 1 - cos(theta).
WAMBTE_FN Angle angle_at(Real s) {
  Angle angle;
  set_angle(min(kLeastChord + 2.F * s, splat(kMostChord)), angle);
  return angle;
}

/// Attenuation changes so slowly that lines do, and one for all small angles.
WAMBTE_FN Real line_at(const float* table, const Angle& angle) {
  return lookup8(table, angle.line_piece) + angle.chord * lookup8(table + kLinePieces, angle.line_piece);
}

WAMBTE_FN Real cubic_at(const float* table, const Angle& angle) {
  Real value = lookup16(table + kCubicFloats - kPieces, angle.piece);
  for (int at = kCubicFloats - 2 * kPieces; at >= 0; at -= kPieces)
    value = lookup16(table + at, angle.piece) + angle.chord * value;
  return value;
}

}  // namespace WAMBTE_ISA
}  // namespace wambte

// Functions of the scattering angle, as kPieces polynomials.
//
// The pieces are evenly spaced in y / (y + knee), with y = sin(theta / 2). A table holds one coefficient of
// all pieces after another, so that each is one permutation of a vector register.
#pragma once

#include "transport/kernel_data.hpp"

namespace wambte::WAMBTE_ISA {

struct Angle {
  Int piece;
  Real fraction;
};

/// For s = 1 - cos(theta), which is 2 y^2.
WAMBTE_FN void set_angle(Real s, float knee, Angle& angle) {
  const float scale = 1 / (kPieces * (1 + knee));
  const Real per_y = rough_inverse_sqrt(max(s, splat(1e-12F)));
  const Real place =
      min(rough_reciprocal(scale + per_y * (1.41421356F * knee * scale)), splat(kPieces - 1e-3F));
  angle.piece = to_int(place);
  angle.fraction = fraction(place);
}

WAMBTE_FN Angle angle_at(Real s, float knee) {
  Angle angle;
  set_angle(s, knee, angle);
  return angle;
}

/// Attenuation changes so slowly with the angle that lines do. Entry 0 is its value without scatter.
WAMBTE_FN Real line_at(const float* table, const Angle& angle) {
  return lookup8(table, angle.piece) + angle.fraction * lookup8(table + kPieces, angle.piece);
}

WAMBTE_FN Real cubic_at(const float* table, const Angle& angle) {
  return line_at(table, angle) + angle.fraction * angle.fraction * line_at(table + kAngles / 2, angle);
}

}  // namespace wambte::WAMBTE_ISA

// Rigid registration of a prior to a first reconstruction.
#pragma once

#include <array>

#include "correction/common/scan_geometry.hpp"

namespace wambte::correction {

/// A move as `moved` takes it.
struct Alignment {
  std::array<double, 3> rotation_deg{};
  Vec3 shift_mm;
  double match = 0;  ///< The correlation of the two images' edges in the field, after the move.
};

/// The move that lays `prior` on `seen`. Both are on grids along x, y and z, in units of the bulk's
/// attenuation.
///
/// A coarse search finds the shift, however large. Gauss-Newton steps on ever finer images then fit all six
/// degrees of freedom, together with a smooth gain and offset that stand for the cupping in `seen`. Turns of
/// over some 20 degrees are not found. What the images do not determine stays as it is.
Alignment align(const Volume& seen, const FieldOfView& field, const Volume& prior, const Compute& compute);

}  // namespace wambte::correction

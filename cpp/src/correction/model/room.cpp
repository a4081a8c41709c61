#include "correction/model/room.hpp"

#include <algorithm>
#include <cmath>

#include "correction/common/text.hpp"
#include "geometry/panel.hpp"

namespace wambte::correction {
namespace {

/// Whether a ray that passes farther than this from the axis is well inside the object's shadow.
bool shadow_reaches(const BinnedScan& scan, std::size_t view, double radius_mm) {
  const Panel panel(scan.geometry.detector, scan.geometry.views[view]);
  float darkest = 1, darkest_outside = 1;
  for (int column = 0; column < scan.lit.columns; ++column) {
    for (int row = 0; row < scan.lit.rows; ++row) {
      const Vec3 pixel = panel.at(scan.lit.first_column + column, scan.lit.first_row + row).position;
      const Vec3 ray = pixel - panel.source;
      const float signal = scan.measured.at(view, row, column);
      darkest = std::min(darkest, signal);
      if (std::abs(cross(pixel, ray).z) > radius_mm * std::hypot(ray.x, ray.y))
        darkest_outside = std::min(darkest_outside, signal);
    }
  }
  // A quarter of the largest line integral, and more than a flat's error would give.
  return darkest_outside < std::min(std::pow(darkest, 0.25F), 0.8F);
}

}  // namespace

void require_room(const BinnedScan& scan) {
  const FieldOfView& field = scan.field;
  const double pixel_mm = scan.geometry.detector.pixel_mm[0] / field.zoom;
  const std::size_t views = scan.geometry.views.size();
  std::size_t blocked = 0;
  for (std::size_t view = 0; view < views && field.clearance_mm < field.radius_mm; ++view)
    blocked += shadow_reaches(scan, view, field.clearance_mm + 2 * pixel_mm) ? 1 : 0;
  if (field.clearance_mm > 2 * pixel_mm && 4 * blocked <= views) return;
  throw InputError(
      "the detector is " + number(field.clearance_mm, 1) +
      " mm from the rotation axis, which puts it inside the object, as a virtual detector is. Scatter "
      "depends on the gap between the two; give the real detector's distance and pixel size");
}

void require_circle(const Geometry& geometry) {
  const FieldOfView field(geometry);
  const double mm = field.radius_mm / 4;
  fdk_coverage(geometry, {{1, 1, 1}, {mm, mm, mm}, {0, 0, (field.z_mm[0] + field.z_mm[1]) / 2}});
}

}  // namespace wambte::correction

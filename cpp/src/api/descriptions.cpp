// Tables, orbits and grids.
#include <cmath>

#include "geometry/panel.hpp"
#include "tables/table_file.hpp"
#include "wambte/wambte.hpp"

namespace wambte {
inline namespace v1 {
namespace {

double radians(double degrees) { return degrees * (kPi / 180); }

Vec3 rotated(Vec3 a, Vec3 axis, double degrees) {
  const Vec3 along = axis * dot(axis, a);
  return along + (a - along) * std::cos(radians(degrees)) + cross(axis, a) * std::sin(radians(degrees));
}

void check(const Orbit& o) {
  if (!(o.source_to_axis_mm > 0 && o.source_to_detector_mm > o.source_to_axis_mm &&
        std::isfinite(o.source_to_detector_mm))) {
    throw InputError(
        "source_to_axis_mm must be above 0, and source_to_detector_mm above that; both are measured from the "
        "source");
  }
  if (!std::isfinite(o.beam_offset_mm)) throw InputError("beam_offset_mm must be finite");
  if (!(std::abs(o.tilt_deg[0]) < 60 && std::abs(o.tilt_deg[1]) < 60 && std::isfinite(o.tilt_deg[2])))
    throw InputError("tilt_deg must be finite, and under 60 about u and v");
}

View view_at(const Orbit& orbit, const Detector& detector, double angle_deg) {
  if (!std::isfinite(angle_deg)) throw InputError("angles_deg must be finite");
  const double s = std::sin(radians(angle_deg)), c = std::cos(radians(angle_deg));
  const std::array<Vec3, 3> gantry{{{c, s, 0}, {0, 0, 1}, {-s, c, 0}}};
  Vec3 u = gantry[0], v = gantry[1];
  const Vec3 source = gantry[2] * -orbit.source_to_axis_mm + u * orbit.beam_offset_mm;
  for (std::size_t axis = 0; axis < gantry.size(); ++axis) {
    u = rotated(u, gantry[axis], orbit.tilt_deg[axis]);
    v = rotated(v, gantry[axis], orbit.tilt_deg[axis]);
  }
  const Vec3 foot = source + gantry[2] * orbit.source_to_detector_mm;
  return {source, foot + u * detector.offset_mm[0] + v * detector.offset_mm[1], u, v};
}

}  // namespace

const char* version() noexcept { return WAMBTE_VERSION; }

Tables load_tables(const std::string& path) { return table_file::read(path); }

Tables parse_tables(const void* bytes, std::size_t size) {
  if (bytes == nullptr && size != 0) throw InputError("bytes is null; give the contents of a table file");
  return table_file::decode(static_cast<const unsigned char*>(bytes), size, "the table data");
}

std::vector<View> orbit_views(const Orbit& orbit, const Detector& detector, Span<const double> angles_deg) {
  check(orbit);
  validate(detector);
  if (angles_deg.data == nullptr || angles_deg.size == 0)
    throw InputError("angles_deg is empty; give at least one");
  std::vector<View> views(angles_deg.size);
  for (std::size_t i = 0; i < views.size(); ++i) views[i] = view_at(orbit, detector, angles_deg.data[i]);
  return views;
}

VoxelGrid centred_grid(std::array<int, 3> size, std::array<double, 3> voxel_mm) {
  VoxelGrid grid{size, voxel_mm, {}};
  validate(grid);
  const auto first_mm = [&](std::size_t axis) { return -(size[axis] - 1) / 2.0 * voxel_mm[axis]; };
  grid.origin_mm = {first_mm(0), first_mm(1), first_mm(2)};
  return grid;
}

}  // namespace v1
}  // namespace wambte

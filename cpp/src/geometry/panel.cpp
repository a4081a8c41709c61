#include "geometry/panel.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "wambte/error.hpp"

namespace wambte {
namespace {

bool positive(double x) { return std::isfinite(x) && x > 0; }
bool has_field(const Detector& detector) { return detector.field_mm != std::array<double, 4>{}; }
bool orthonormal(Vec3 a, Vec3 b) {
  constexpr double kSlack = 1e-4;
  return std::abs(norm(a) - 1) < kSlack && std::abs(norm(b) - 1) < kSlack && std::abs(dot(a, b)) < kSlack;
}

}  // namespace

void validate(const Detector& d) {
  constexpr int kMostPixelsASide = 32768;
  if (std::min(d.columns, d.rows) < 1 || std::max(d.columns, d.rows) > kMostPixelsASide) {
    throw InputError("the detector needs 1 to 32768 columns and rows");
  }
  if (!positive(d.pixel_mm[0]) || !positive(d.pixel_mm[1])) throw InputError("pixel_mm must be above 0");
  if (!std::isfinite(d.offset_mm[0] + d.offset_mm[1])) throw InputError("offset_mm must be finite");
  if (d.radius_mm != 0 && !(positive(d.radius_mm) && d.columns * d.pixel_mm[0] < 2 * d.radius_mm)) {
    throw InputError("radius_mm must be 0 for a flat panel, or above half the detector's width");
  }
  if (has_field(d) && !(positive(d.field_mm[1] - d.field_mm[0]) && positive(d.field_mm[3] - d.field_mm[2]))) {
    throw InputError("field_mm must run from low to high along both u and v");
  }
}

void validate(const VoxelGrid& grid) {
  double voxels = 1;
  for (int axis = 0; axis < 3; ++axis) {
    if (grid.size[axis] < 1) throw InputError("the volume needs at least one voxel along each axis");
    if (!positive(grid.voxel_mm[axis])) throw InputError("voxel_mm must be above 0");
    if (!orthonormal(grid.axes[axis], grid.axes[(axis + 1) % 3])) {
      throw InputError("the volume's axes must be unit vectors at right angles; resample a sheared volume");
    }
    voxels *= grid.size[axis];
  }
  if (!finite(grid.origin_mm)) throw InputError("the volume's origin_mm must be finite");
  if (voxels > std::numeric_limits<int>::max()) {
    throw InputError("the volume has 2^31 voxels or more; use larger voxels or a smaller size");
  }
}

void validate(const View& view) {
  if (!finite(view.source_mm) || !finite(view.centre_mm))
    throw InputError("a view's positions must be finite");
  if (!orthonormal(view.u, view.v)) throw InputError("a view's u and v must be unit vectors at right angles");
  if (std::abs(dot(view.centre_mm - view.source_mm, cross(view.u, view.v))) < 1e-6) {
    throw InputError("a view's source lies in the plane of its detector; move one of them");
  }
}

View to_volume_frame(const View& view, const VoxelGrid& grid) {
  const auto turn = [&](Vec3 a) {
    return Vec3{dot(a, grid.axes[0]), dot(a, grid.axes[1]), dot(a, grid.axes[2])};
  };
  const Vec3 half = Vec3{grid.voxel_mm[0], grid.voxel_mm[1], grid.voxel_mm[2]} * 0.5;
  return {turn(view.source_mm - grid.origin_mm) + half, turn(view.centre_mm - grid.origin_mm) + half,
          turn(view.u), turn(view.v)};
}

Panel::Panel(const Detector& d, const View& view)
    : detector(d),
      source(view.source_mm),
      centre(view.centre_mm),
      u(view.u),
      v(view.v),
      normal(unit(cross(u, v))),
      foot(centre - u * d.offset_mm[0] - v * d.offset_mm[1]),
      distance_mm(dot(centre - source, normal)),
      field_mm(d.field_mm) {
  if (distance_mm < 0) {
    normal = normal * -1;
    distance_mm = -distance_mm;
  }
  start = {source, distance_mm, 1};
  if (has_field(d)) return;
  constexpr double kFar = std::numeric_limits<double>::max();
  field_mm = {kFar, -kFar, kFar, -kFar};
  for (const double column : {-0.5, (d.columns - 1) / 2.0, d.columns - 0.5}) {
    for (const double row : {-0.5, d.rows - 0.5}) {
      const auto [a, b] = project(at(column, row).position);
      field_mm = {std::min(field_mm[0], a), std::max(field_mm[1], a), std::min(field_mm[2], b),
                  std::max(field_mm[3], b)};
    }
  }
}

Panel::Panel(const Detector& d, const View& view, const VoxelGrid& grid)
    : Panel(d, to_volume_frame(view, grid)) {
  if (distance_mm < kFarSourceMm) return;
  const Vec3 half = Vec3{grid.size[0] * grid.voxel_mm[0], grid.size[1] * grid.voxel_mm[1],
                         grid.size[2] * grid.voxel_mm[2]} *
                    0.5;
  // The margin clears a curved panel, and the blocks of a pyramid, which may reach past the volume.
  const double before_mm =
      std::abs(dot(centre - half, normal)) + 4 * norm(half) + d.columns * d.pixel_mm[0] + 10;
  const double share = std::min(before_mm / distance_mm, 1.0);
  start = {foot + (source - foot) * share, distance_mm * share, share};
}

PanelPoint Panel::at(double column, double row, double focus_mm) const {
  const double along = (column - (detector.columns - 1) / 2.0) * detector.pixel_mm[0];
  const Vec3 middle = centre + v * ((row - (detector.rows - 1) / 2.0) * detector.pixel_mm[1]);
  PanelPoint point{middle + u * along, normal, u, {}};
  if (const double radius = detector.radius_mm; radius > 0) {
    const double s = std::sin(along / radius), c = std::cos(along / radius);
    point = {
        middle + u * (radius * s) - normal * (radius * (1 - c)), normal * c + u * s, u * c - normal * s, {}};
  }
  if (focus_mm > 0) {
    const Vec3 aim = point.position - (foot - normal * focus_mm);
    const double depth = dot(aim, point.normal);
    point.strip_slope = {dot(aim, point.tangent) / depth, dot(aim, v) / depth};
  }
  return point;
}

std::array<double, 2> Panel::project(Vec3 point) const {
  const Vec3 ray = point - source;
  const Vec3 hit = source + ray * (distance_mm / dot(ray, normal)) - foot;
  return {dot(hit, u), dot(hit, v)};
}

double Panel::fan_angle_deg(double a) const { return std::atan(a / norm(foot - source)) * 180 / kPi; }

}  // namespace wambte

// The detector and the collimated beam of one view.
#pragma once

#include <array>

#include "geometry/vec3.hpp"
#include "wambte/types.hpp"

namespace wambte {

/// Throw InputError for a description that cannot be used.
void validate(const Detector& detector);
void validate(const VoxelGrid& grid);
void validate(const View& view);

/// The view in the volume's frame: mm along its axes, from the outer corner of its first voxel.
View to_volume_frame(const View& view, const VoxelGrid& grid);

/// A point of the detector's surface.
struct PanelPoint {
  Vec3 position;
  Vec3 normal;   ///< Points away from the source.
  Vec3 tangent;  ///< Along the columns.
  /// The tangent of the angle from the normal at which the grid's strips lean here, along the columns and
  /// along the rows. A ray with the same slopes runs parallel to them.
  std::array<double, 2> strip_slope;
};

/// A source is far from this distance on. A parallel beam is one whose source is very far, at 1e9 mm.
constexpr double kFarSourceMm = 2e4;

/// Where rays start. That is the source, unless it is far: single floats could not then place a ray on a
/// voxel. The rays of a far source start on a plane just before the object, and are given the brightness that
/// a source of one photon a steradian on that plane would give to the detector.
struct RayStart {
  Vec3 middle;         ///< Of the central ray.
  double distance_mm;  ///< From there to the beam plane, along the normal.
  /// That distance over the source's. The ray to (a, b) starts `1 - share` times that far from the middle.
  double share;
};

/// The "beam plane" is the detector's plane, or a curved panel's tangent plane at its middle. Its
/// coordinates (a, b) are mm along u and v from the central ray.
class Panel {
 public:
  Panel(const Detector& detector, const View& view);
  /// In the frame of the object's volume, with rays that start before it.
  Panel(const Detector& detector, const View& view, const VoxelGrid& grid);

  /// Column and row may be fractional; whole numbers are pixel centres. `focus_mm` is the grid's, if any.
  [[nodiscard]] PanelPoint at(double column, double row, double focus_mm = 0) const;
  [[nodiscard]] Vec3 plane_point(double a, double b) const { return foot + u * a + v * b; }
  /// Where the ray from the source through `point` meets the beam plane.
  [[nodiscard]] std::array<double, 2> project(Vec3 point) const;
  [[nodiscard]] double fan_angle_deg(double a) const;

  Detector detector;
  Vec3 source, centre, u, v;
  Vec3 normal;                     ///< Of the beam plane, away from the source.
  Vec3 foot;                       ///< Where the central ray meets the beam plane.
  double distance_mm;              ///< From the source to the beam plane, along the normal.
  std::array<double, 4> field_mm;  ///< a_lo, a_hi, b_lo, b_hi.
  RayStart start{};
};

}  // namespace wambte

// The circle that the sources lie on, and how often the scan measures each line.
#pragma once

#include <vector>

#include "wambte/types.hpp"

namespace wambte {

/// A circle about an axis along z, fitted to sources in any order.
class Circle {
 public:
  /// Throws InputError, saying why, for a path that FDK cannot reconstruct.
  explicit Circle(const std::vector<View>& views);

  /// The angle of a ray from the way to the axis, anticlockwise in radians, seen along z.
  [[nodiscard]] double fan_angle(Vec3 source, Vec3 ray) const;

  Vec3 centre;
  double radius_mm = 0;
  double height_range_mm = 0;  ///< Between the lowest and the highest source.
  bool closed = false;
  double arc = 0;              ///< The angle that the scan covers, in radians.
  std::vector<double> angles;  ///< Of each view, anticlockwise from the start of the arc.
  std::vector<double> shares;  ///< The part of the arc that each view stands for.

 private:
  void fit(const std::vector<View>& views);
  void divide(const std::vector<View>& views);
};

/// Weights that add up to 1 over the rays that measure the same line: one rule for full, short and half-fan
/// scans and their mixtures. Each ray has a trust that falls smoothly to 0 at the ends of an open arc and at
/// the inner edge of an offset panel, and gets its share of its own and the opposite ray's (Noo et al.,
/// 2002).
class Redundancy {
 public:
  /// Every view covers the fan angles from `low` < 0 to `high` > 0.
  Redundancy(const Circle& circle, double low, double high);

  [[nodiscard]] double weight(double angle, double fan_angle) const;
  [[nodiscard]] bool offset() const { return panel_taper_ > 0; }

 private:
  [[nodiscard]] double trust(double angle, double fan_angle) const;

  bool closed_;
  double arc_, inner_edge_, outwards_, panel_taper_ = 0;
};

}  // namespace wambte

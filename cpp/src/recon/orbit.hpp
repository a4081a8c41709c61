// The circle that the sources lie on, and the arc of it that some views cover.
#pragma once

#include <string>
#include <vector>

#include "wambte/types.hpp"

namespace wambte {

/// Throws the InputError for a path that FDK cannot reconstruct.
[[noreturn]] void refuse_path(const std::string& reason);

/// A circle about an axis along z, fitted to sources in any order.
struct Circle {
  /// Throws InputError, saying why, if they lie on none.
  explicit Circle(const std::vector<View>& views);

  /// Both are anticlockwise in radians, seen along z: a source's place, and a ray from the way to the axis.
  [[nodiscard]] double angle(Vec3 source) const;
  [[nodiscard]] double fan_angle(Vec3 source, Vec3 ray) const;

  Vec3 centre;
  double radius_mm = 0;
  double height_range_mm = 0;  ///< Between the lowest and the highest source.
};

/// What views at these angles, in any order, cover. All angles are in radians.
struct Arc {
  explicit Arc(const std::vector<double>& angles);

  /// How far an angle lies past the start, from 0 to a whole turn.
  [[nodiscard]] double along(double angle) const;

  std::string fault;  ///< Why FDK cannot use these views, if it cannot.
  bool closed = false;
  double start = 0, length = 0;
  std::vector<double> shares;  ///< The part of the arc that each view stands for.
};

}  // namespace wambte

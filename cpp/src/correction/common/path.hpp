// Choosing views along the trajectory, and interpolating between them.
#pragma once

#include <array>
#include <optional>
#include <vector>

#include "correction/common/scan_geometry.hpp"

namespace wambte::correction {

/// Where each view lies along the trajectory, in degrees. A shift counts as the angle that it subtends.
///
/// The views of a circle about z may come in any order, and over several turns. Sweeps with the panel in
/// different places follow each other on the path, and nothing is interpolated from one to the next.
class Path {
 public:
  using Interval = std::array<double, 2>;

  explicit Path(const Geometry& geometry);

  /// So many views, as evenly spread as may be, in the path's order. Views that coincide count once.
  [[nodiscard]] Indices evenly(std::size_t count) const;
  [[nodiscard]] Indices every(double step_deg, std::size_t at_least) const;
  /// Between each of these views and the next.
  [[nodiscard]] std::vector<Interval> intervals(const Indices& views) const;
  /// The view nearest the middle of an interval, if one lies inside.
  [[nodiscard]] std::optional<std::size_t> middle(Interval interval) const;
  /// One frame of all views x known views: the weights of a cubic spline, periodic or else natural.
  [[nodiscard]] Stack spline(const Indices& known) const;

  std::vector<double> position_deg;
  bool closed = false;
  double length_deg = 0;

 private:
  [[nodiscard]] std::optional<double> break_within(double low, double high) const;

  std::vector<double> breaks_;  ///< Between the sweeps.
  std::vector<double> stops_;   ///< The distinct positions, ascending.
  Indices stop_views_;
};

/// Scatter changes with the angle by factors, and the spline of its logarithm cannot go negative.
Stack logarithm(Stack frames, Isa isa);
/// Writes the sum of the frames with one view's row of `weights`.
void blend(const Stack& weights, std::size_t view, const Stack& frames, float* out, Isa isa);
/// The same for several views.
Stack blend(const Stack& weights, const Indices& views, const Stack& frames, const Compute& compute);

/// Writes every view of the path, from the spline through the logarithms of the known views' frames.
void interpolate_views(const Path& path, const Indices& known, Stack frames, float* out,
                       const Compute& compute);

}  // namespace wambte::correction

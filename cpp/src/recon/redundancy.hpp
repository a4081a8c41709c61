// How often a scan measures each line, and what it covers.
#pragma once

#include <string>
#include <vector>

#include "recon/orbit.hpp"

namespace wambte {

/// What a scan covers.
struct Coverage {
  bool closed = false;  ///< A full turn, not a short scan.
  bool offset = false;  ///< The panel lies to one side, as in a half-fan scan.
  double arc_deg = 0;
  double fan_deg = 0;    ///< Twice the angle from the axis to the panel's nearer edge.
  double radius_mm = 0;  ///< Of the cylinder that some view sees.
  std::size_t sweeps = 1;
  std::string kind;                   ///< For the report, such as "full" or "half-fan".
  std::vector<std::string> warnings;  ///< Why the volume will be incomplete.
};

/// The fan angles that a panel covers, in radians.
struct Fan {
  double low, high;
  [[nodiscard]] double width() const { return high - low; }
};

/// Weights that add up to 1 over the rays that measure the same line: one rule for full, short and half-fan
/// scans and their mixtures. Each ray has a trust that falls smoothly to 0 at the ends of an open arc and at
/// an edge of the panel past which other rays go on, and gets its share of the trust of all the rays on its
/// line (Noo et al., 2002).
///
/// A scan may have several sweeps, each with the panel in a place of its own, such as two arcs with opposite
/// offsets. Within a sweep the panel may shift a little from view to view.
class Redundancy {
 public:
  Redundancy() = default;
  /// From each view's Circle::angle and fan. Throws InputError if too many lines are missing.
  Redundancy(std::vector<double> angles, const std::vector<Fan>& fans);

  [[nodiscard]] Coverage coverage(double source_radius_mm) const;
  /// Whether every ray has the weight 1/2, as in a full turn.
  [[nodiscard]] bool even() const;
  /// A ray's weight, times its view's share of the orbit in radians.
  [[nodiscard]] double weight(std::size_t view, double fan_angle) const;

 private:
  struct Sweep {
    Arc arc;
    Fan fan;       ///< What all its views cover.
    double kept;   ///< That, over the panel's whole fan.
    Fan tapers{};  ///< The angle over which the trust rises from each edge, or 0.
    [[nodiscard]] bool measures(double angle, double fan_angle) const;
    [[nodiscard]] double trust(double angle, double fan_angle) const;
  };

  void form_sweeps(const std::vector<std::vector<std::size_t>>& groups, const std::vector<Fan>& fans);
  void taper_edges();
  /// The fan angle, up to `most`, within which some sweep measures every line.
  [[nodiscard]] double complete_within(double most) const;

  std::vector<Sweep> sweeps_;
  std::vector<double> angles_, shares_;  ///< By view, as is the next.
  std::vector<std::size_t> sweep_of_;
};

}  // namespace wambte

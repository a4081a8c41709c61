// The object in a few numbers, from which the discretisation is chosen. Each material counts by its
// visibility, so that they describe the matter that gives the signal, and not a dark core.
#pragma once

#include <cmath>
#include <vector>

#include "physics/groups.hpp"
#include "volume/averaging.hpp"

namespace wambte {

struct Outline {
  Shielding shielding;
  Thickness thickness;  ///< Of the typical ray.
  double size_mm = 0;   ///< The side of a cube with the same spread of mass.
  double density = 0;   ///< Of the matter, weighted by mass.
  double typical_kev = 0;
  double depth = 0, albedo = 0;   ///< Of the typical ray at that energy.
  double per_mm = 0;              ///< Attenuation at that density and energy.
  double mass_attenuation = 0;    ///< The same for 1 g/cm3.
  std::vector<float> strength{};  ///< See Matter::strength.
  /// Roughly the mean of the Poisson count of scatters on the way to the panel.
  [[nodiscard]] double scatters() const { return 0.4 * albedo * depth + 1e-6; }
  /// Roughly the first order's share of the scatter.
  [[nodiscard]] double first_share() const { return scatters() / std::expm1(scatters()); }
  [[nodiscard]] double absorption() const { return depth * (1 - albedo); }
};

/// Its `size_mm` is 0 if the level is empty. `box` holds all matter.
Outline outline_of(const Tables& tables, const OwnedLevel& level, const Box& box);

/// Squared attenuation coefficients, so that the detail energy is the variance of the attenuation. Weights
/// that are `given` are scaled to the same peak.
std::vector<float> detail_weights(const Tables& tables, const std::vector<double>& given);

}  // namespace wambte

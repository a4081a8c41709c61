// The object in a few numbers, from which the discretisation is chosen.
#pragma once

#include <cmath>
#include <vector>

#include "physics/groups.hpp"
#include "volume/pyramid.hpp"

namespace wambte {

struct Outline {
  Thickness thickness;
  double size_mm = 0;  ///< The side of a cube with the same spread of mass.
  double density = 0;  ///< Of the matter, weighted by mass.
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

/// Its `size_mm` is 0 if the level is empty.
Outline outline_of(const Tables& tables, const OwnedLevel& level);

/// Squared attenuation coefficients, so that the detail energy is the variance of the attenuation. Weights
/// that are `given` are scaled to the same peak.
std::vector<float> detail_weights(const Tables& tables, const std::vector<double>& given);

}  // namespace wambte

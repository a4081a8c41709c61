// The object as the rays see it.
#pragma once

#include <optional>

#include "correction/projection/layers.hpp"

namespace wambte::correction {

struct Matter {
  /// Of all but the metal: those of `fitted`, and then those of `known`.
  [[nodiscard]] Indices materials() const;
  /// In g/cm2: all the views for each of `materials` in turn.
  [[nodiscard]] Stack mass_thickness(const Tables& tables, const Geometry& geometry, Compute& compute) const;

  Layers fitted;              ///< Empty unless the path is one that FDK takes.
  std::optional<Body> known;  ///< A prior, an extra object, or what another reconstructor gave.
  Layers metal;               ///< On finer voxels.
};

/// The line integrals at one energy behind a `mass_thickness`.
Stack lines_at(double energy_kev, const Tables& tables, const Indices& materials, const Stack& mass_g_cm2);

}  // namespace wambte::correction

// All that a correction is told, but for the frames.
#pragma once

#include <array>
#include <functional>
#include <optional>
#include <vector>

#include "correction/common/body.hpp"

namespace wambte::correction {

/// Takes the place of FDK: from line integrals, it writes the attenuation per mm on the grid.
using Reconstruct = std::function<void(Stack line_integrals, const Geometry&, const VoxelGrid&, float* out)>;

/// Takes the place of the transport solver.
struct ScatterMethod {
  /// Gets the object, and the binned panel with every view. A rough solve needs only the quality "fast".
  std::function<void(const Body&, const Geometry&, bool rough)> prepare;
  /// The scatter of that object in some views, as a fraction of the open beam.
  std::function<Stack(const Indices& views)> solve;
  /// Whether it is also to do the rough solves. If not, the transport solver does them.
  bool quick = false;
};

/// The volume that is wanted.
struct VolumeSettings {
  VoxelGrid grid;
  FilterWindow filter = FilterWindow::kRamp;
  bool in_hu = true;
  double water_per_mm = 0;                  ///< What is 0 HU; 0: from the spectrum.
  std::optional<Substance> water;           ///< Needed for HU, unless `water_per_mm` is given.
  std::optional<Substance> beam_hardening;  ///< Correct the volume as if all were this.
  /// The attenuation at this energy, with every material's hardening removed. It replaces `beam_hardening`.
  std::optional<double> energy_kev;
};

/// What is known of the object beforehand.
struct ObjectSettings {
  std::vector<Substance> materials;        ///< What it is made of.
  std::vector<Substance> spare_materials;  ///< What a part that is denser than all those may be.
  bool extend = true;                      ///< Where it reaches the edge of the field, it goes on past it.
  std::optional<Body> extra;               ///< What is there besides, such as a couch.
  std::optional<Body> prior;               ///< The object itself, about in its place.
  bool register_prior = true;              ///< If not, the prior alone is the object, where it lies.
};

struct Problem {
  Tables tables;  ///< With every material that is named below.
  Geometry geometry;
  VolumeSettings volume;
  ObjectSettings object;
  double scatter_scale = 1;   ///< The share of the modelled scatter that reaches the panel.
  bool noise_filter = false;  ///< Smooth away the noise that subtraction would amplify.
  int max_iterations = 20;
  std::size_t solved_views = 0;  ///< 0: as many as the interpolation between them needs.
  SolverOptions solver;
  std::optional<ScatterMethod> method;
  Reconstruct reconstruct;  ///< Empty for FDK.
};

}  // namespace wambte::correction

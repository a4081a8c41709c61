// What the pixels behind metal tell, where subtracting the scatter does not.
#pragma once

#include <vector>

#include "correction/common/beam.hpp"

namespace wambte::correction {

/// A pixel whose ray meets the model's metal. Signals are fractions of the open beam.
struct ShadowPixel {
  std::size_t index;
  float primary;  ///< The best estimate, from the measurement and the model.
  float modelled_primary;
  float trust;  ///< The measurement's share in the estimate.
  bool dark;    ///< Whether the primary is lost in the scatter's error.
  /// Line integrals at one energy: of the model's metal, of its other matter, and the one that `primary`
  /// means.
  float metal_line, rest_line, line;
};

/// Behind metal the signal is nearly all scatter, so an error of 2 % in that swamps the primary. There the
/// metal is a beam stop: it measures the scatter, which mends the estimate around it. Then each pixel weighs
/// the measured and the modelled primary by their variances. What the result differs from the model by is
/// taken to be more or less metal, which gives the line integral at one energy.
class MetalShadow {
 public:
  /// The line integrals that it gives are at `energy_kev`, and it judges its errors at `model_kev`.
  /// The metals are the last of the materials. The beam must be that of the frames that are read.
  MetalShadow(const SpectralBeam& beam, const Indices& materials, std::size_t metals, double energy_kev,
              double model_kev, Isa isa);

  /// `mass_g_cm2` has a frame for each material. Any number of threads may call it at once.
  [[nodiscard]] std::vector<ShadowPixel> read(std::size_t view, const float* measured, const float* scatter,
                                              const Stack& mass_g_cm2, const Executor& executor) const;

 private:
  struct Ray;
  [[nodiscard]] Ray ray_at(std::size_t pixel, const Stack& mass_g_cm2, const float* shares) const;
  [[nodiscard]] float line_for(const Ray& ray, const ShadowPixel& pixel) const;

  EnergyGroups groups_;
  std::vector<float> cm2_g_;  ///< Of each material at the one energy.
  std::vector<float> model_cm2_g_;
  std::size_t first_metal_;
  Isa isa_;
};

}  // namespace wambte::correction

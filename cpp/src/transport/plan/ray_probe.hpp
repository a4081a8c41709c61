// What the rays' shortcuts do to the signal of this object, measured on sample paths against exact ones.
//
// Each path comes in as a ray of the beam does, scatters at a point that is drawn from the mass, and leaves
// at a small angle. Their azimuths cover the circle, so the figures are means over the views.
#pragma once

#include <vector>

#include "transport/kernel_data.hpp"
#include "transport/plan/outline.hpp"
#include "volume/lattice.hpp"
#include "volume/trace.hpp"

namespace wambte {

class RayProbe {
 public:
  /// `per_mm` is each material's attenuation at the typical energy, for 1 g/cm3. The executor must outlive
  /// it.
  RayProbe(const std::vector<OwnedLevel>& levels, const Box& box, const Outline& outline,
           std::vector<float> per_mm, int paths, const Executor& executor);

  /// The relative change of the signal if the rays cross these averaged cells in place of the voxels, less
  /// what the probe's own noise could explain.
  [[nodiscard]] double cell_bias(const Level& cells) const;

  /// The channels' attenuation for one count and mm, and the signal with no object, of an energy group.
  struct Energy {
    std::array<float, kMostChannels> per_count;
    float signal;
  };
  using Energies = std::vector<Energy>;

  /// Steps of finite length scatter a ray's depth about its true value, which raises the mean of its
  /// exponential.
  struct StepBias {
    double signal;  ///< Relative.
    double gain;    ///< The factor on all depths that undoes it.
  };
  [[nodiscard]] StepBias step_bias(const PackedGrid& grid, const Energies& energies, float step_mm) const;

  /// The relative change of the signal if the depth on the way out is interpolated from the paths that are 1
  /// and 3 times this angle to each side. That evens out fine structure, and so lowers the signal.
  [[nodiscard]] double interlace_bias(const PackedGrid& grid, const Energy& energy, float step_mm,
                                      double radians) const;

 private:
  struct Path {
    Point point, in, out;  ///< The two legs point away from it, and end on the box.
    double weight;
    float depth_in, depth_out;  ///< Through the voxels, at the typical energy.
  };
  /// Sums the arrays that `of_path` gives, in a fixed order.
  template <class OfPath>
  auto summed(const OfPath& of_path) const;
  [[nodiscard]] Point to_box(const Point& from, double azimuth, double slope) const;
  [[nodiscard]] std::array<float, 2> exact_depths(const LevelTracer& tracer, const Path& path) const;

  Box box_;
  std::vector<float> per_mm_;
  const Executor& executor_;
  std::vector<Path> paths_;
};

}  // namespace wambte

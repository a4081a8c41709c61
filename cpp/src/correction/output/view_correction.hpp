// The one place where a full-size view's line integrals are made.
#pragma once

#include <cstdint>
#include <optional>

#include "correction/loop/loop.hpp"
#include "correction/metal/shadow.hpp"
#include "correction/output/one_energy.hpp"

namespace wambte::correction {

/// One view's images at the detector's full size.
struct ViewImages {
  std::size_t view;
  float* frame;       ///< In: the measured fractions of the open beam. Out: the line integrals.
  float* scatter;     ///< Out: as a fraction of the open beam.
  float* one_energy;  ///< Out, if `has_one_energy`: the line integrals at the volume's energy.
};

/// Carries a solution from the binned scan to every view and pixel.
class ViewCorrection {
 public:
  /// The problem and the solution must outlive it. A solution with no images removes no scatter.
  ViewCorrection(const Problem& problem, const BinnedScan& scan, const Solution& solution, Compute& compute);

  [[nodiscard]] bool has_one_energy() const { return one_energy_.has_value(); }

  /// Gives the number of clamped pixels. Any number of threads may call it at once.
  std::uint64_t correct(const ViewImages& images, const Executor& executor) const;
  /// The scatter alone, as a fraction of the open beam.
  void write_scatter(std::size_t view, float* out, const Executor& executor) const;

 private:
  struct Metal {
    MetalShadow shadow;
    LayerProjector projector;
    std::size_t layers;
    Stack rest_g_cm2;  ///< All the binned views for each other material in turn.
  };

  void prepare_scatter(const Problem& problem, const BinnedScan& scan, const Solution& solution,
                       const Compute& compute);
  [[nodiscard]] std::vector<ShadowPixel> behind_metal(const Metal& metal, const ViewImages& images,
                                                      const Executor& executor) const;

  Isa isa_;
  FrameShape shape_;
  std::size_t views_;
  PixelWindow lit_;
  Stack logs_, weights_;  ///< Blended, they give the logarithm of a view's binned scatter.
  Stack binned_open_, per_open_;
  std::optional<Metal> metal_;
  std::optional<OneEnergy> one_energy_;
};

}  // namespace wambte::correction

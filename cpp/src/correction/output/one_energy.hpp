// Full-size line integrals as they would be at one energy.
#pragma once

#include "correction/common/beam.hpp"
#include "correction/common/problem.hpp"
#include "correction/frames/binned_scan.hpp"

namespace wambte::correction {

/// Each pixel is first linearised as if all were the base material. The model of the object tells what that
/// leaves of the other materials' hardening (Joseph and Spital, 1978), but only on its own coarse pixels.
/// Finer detail is taken to be of the same matter as the coarse detail near it: the remainder is regressed on
/// the linearised line integral in a small window, as in a guided filter (He, Sun and Tang, 2013).
class OneEnergy {
 public:
  /// `beam` is that of the full-size frames. `mass_g_cm2` has all the binned views for each material in turn.
  OneEnergy(const Problem& problem, const SpectralBeam& beam, const BinnedScan& scan,
            const Indices& materials, const Stack& mass_g_cm2, double energy_kev, const Compute& compute);

  /// In place, on one full-size frame. Any number of threads may call it at once.
  void apply(std::size_t view, float* line_integrals, const Executor& executor) const;

 private:
  FrameShape shape_;
  Substance base_;
  Linearisation linearisation_;
  Stack offset_, slope_;
};

}  // namespace wambte::correction

// Taking scatter from a measured pixel, shared by the CPU and the GPU.
#pragma once

#include "simd/lanes.hpp"

namespace wambte::WAMBTE_ISA {

/// The primary keeps at least this share of the measured signal. Below it nothing is left but the estimate's
/// own error.
constexpr float kLeastPrimaryShare = 0.01F;
/// Stands in for a measured value that is not a positive number.
constexpr float kLeastSignal = 1e-7F;

/// The primary: positive and finite for any input. `clamped` becomes 1 where that took a bound, else 0.
WAMBTE_FN Real primary_of(Real measured, Real scatter, Real& clamped) {
  const auto usable = (measured > 1e-30F) & (measured < 1e30F);
  const Real least = usable ? measured * kLeastPrimaryShare : splat(kLeastSignal);
  const Real primary = measured - (scatter < 0.F ? Real{} : scatter);
  const auto kept = usable & (primary >= least);
  clamped = kept ? Real{} : splat(1.F);
  return kept ? primary : least;
}

WAMBTE_FN Real line_integral_of(Real primary) { return log2(primary) * -0.69314718F; }

}  // namespace wambte::WAMBTE_ISA

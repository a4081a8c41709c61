// The tables, the voxels and the panel in lanes, for both the kernels and the host code.
#pragma once

#include "montecarlo/rays.hpp"

namespace wambte::WAMBTE_ISA {

struct SurfacePoint {
  Real3 position, normal, tangent;
};

/// `along` and `up` are mm over the surface from its middle.
WAMBTE_FN SurfacePoint surface_point(const mc::Surface& s, Real along, Real up) {
  // A panel bends by less than a radian to each side, where these series are right to 3e-7.
  const Real x = along * s.curvature_per_mm, x2 = x * x;
  const Real sinc = 1.F - x2 * (1.F / 6 - x2 * (1.F / 120 - x2 * (1.F / 5040 - x2 * (1.F / 362880))));
  const Real sag = x * (0.5F - x2 * (1.F / 24 - x2 * (1.F / 720 - x2 * (1.F / 40320))));
  const Real sine = x * sinc, cosine = 1.F - x * sag;
  const Real3 u = splat3(s.u), normal = splat3(s.normal);
  return {splat3(s.centre) + u * (along * sinc) + splat3(s.v) * up - normal * (along * sag),
          normal * cosine + u * sine, u * cosine - normal * sine};
}

WAMBTE_FN Int pixel_at(const mc::Surface& s, Real along, Real up) {
  const Real column = clamp((along + s.half_mm[0]) * s.per_pixel_mm[0], 0, static_cast<float>(s.columns - 1));
  const Real row = clamp((up + s.half_mm[1]) * s.per_pixel_mm[1], 0, static_cast<float>(s.rows - 1));
  return to_int(row) * s.columns + to_int(column);
}

WAMBTE_FN Int energy_bin(const mc::Spectra& t, Real energy_kev) {
  return min(max((to_bits(energy_kev) >> mc::kEnergyShift) - t.first_bin, splat(0)), splat(t.bins - 1));
}

/// `versine` is one minus the cosine of the scattering angle.
WAMBTE_FN Int transfer_bin(Real energy_kev, Real versine) {
  const Real q2 = max(energy_kev * energy_kev * versine * mc::kTransferPerKev2, splat(mc::kLeastTransfer));
  return min((to_bits(q2) >> mc::kTransferShift) - mc::kFirstTransferBin, splat(mc::kTransferBins - 1));
}

/// Klein-Nishina's angular factor, 2 straight ahead. `kept` is the share of the energy kept: 1 for Thomson's.
WAMBTE_FN Real angular_factor(Real kept, Real versine) {
  return kept * (kept * (kept - versine * (2.F - versine)) + 1.F);
}

/// The signal from one photon that arrives at the grid.
WAMBTE_FN Real detect(const mc::Spectra& t, const mc::Surface& s, const SurfacePoint& point,
                      const Real3& direction, Int bin) {
  Real signal = gather(t.response, bin);
  if (s.grid.layers == 0) return signal;
  const Real strip = gather(t.strip_per_mm, bin), gap = gather(t.gap_per_mm, bin);
  const Real3 aim = point.position - splat3(s.focus);
  const Real secant = reciprocal(max(dot(direction, point.normal), splat(1e-3F)));
  const Real3 drift = direction * secant - aim * reciprocal(dot(aim, point.normal));
  for (int layer = 0; layer < s.grid.layers; ++layer) {
    const Real slope = dot(drift, layer == 0 ? point.tangent : splat3(s.v));
    signal *= grid_transmission(cross_grid(s.grid, slope, secant), strip, gap);
  }
  return signal;
}

WAMBTE_FN const std::int32_t* plane_of(const mc::Voxels& cells, int pair) {
  return cells.words + static_cast<std::ptrdiff_t>(pair) * cells.count;
}
WAMBTE_FN Real low_number(Int word) { return to_real(word & 0xffff); }
WAMBTE_FN Real high_number(Int word) { return to_real(as_signed(as_unsigned(word) >> 16)); }

}  // namespace wambte::WAMBTE_ISA

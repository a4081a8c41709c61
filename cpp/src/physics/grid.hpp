// Transmission of a focused anti-scatter grid, averaged over one period. The grid emits no scatter.
//
// A ray drifts across the strips while it passes the grid's height. The share of its path that lies in
// strips is a trapezoid in the point of entry, so the mean of the exponential has a closed form. A crossed
// grid is two such layers at right angles.
#pragma once

#include "simd/lanes.hpp"

namespace wambte {

struct GridShape {
  float strip_mm, period_mm, height_mm;
  int layers;  ///< 0: no grid, 1: linear, 2: crossed.
};

namespace WAMBTE_ISA {

/// How a ray crosses one layer; it serves every energy.
struct GridCrossing {
  Real path_mm;            ///< Through the layer.
  Real least_mm, more_mm;  ///< In strips: the shortest path, and how much longer the longest is.
  Real at_least, at_most;  ///< The shares of the period with those two paths; the rest lies evenly between.
};

/// `slope`: the ray's tangent across the strips, less the strips' own. `secant`: 1 / cosine of incidence.
WAMBTE_FN void set_crossing(const GridShape& grid, Real slope, Real secant, GridCrossing& c) {
  const float per_period = 1.F / grid.period_mm;
  const Real drift = max(abs(slope) * grid.height_mm, splat(1e-4F * grid.strip_mm));
  const Real periods = floor(drift * per_period), rest = drift - periods * grid.period_mm;
  const Real spare = (grid.period_mm - grid.strip_mm) - rest;
  const Real least = max(-spare, splat(0.F)), most = min(rest, splat(grid.strip_mm));
  const Real path = grid.height_mm * secant, stretch = path * reciprocal(drift);
  c.path_mm = path;
  c.least_mm = (periods * grid.strip_mm + least) * stretch;
  c.more_mm = (most - least) * stretch;
  c.at_least = abs(spare) * per_period;
  c.at_most = abs(rest - grid.strip_mm) * per_period;
}

WAMBTE_FN GridCrossing cross_grid(const GridShape& grid, Real slope, Real secant) {
  GridCrossing c;
  set_crossing(grid, slope, secant, c);
  return c;
}

/// The least optical depth over the period. Attenuation coefficients are per mm and to base 2.
WAMBTE_FN Real grid_depth(const GridCrossing& c, Real strip, Real gap) {
  return gap * (c.path_mm - c.least_mm) + strip * c.least_mm;
}

/// The mean transmission over the period, relative to that of the least depth. `excess` is strip less gap.
WAMBTE_FN Real grid_openness(const GridCrossing& c, Real excess) {
  const Real x = excess * c.more_mm, far = exp2(-x);
  const Real between =
      abs(x) < 0.02F ? 0.5F + 0.5F * far : (1.44269504F - 1.44269504F * far) * rough_reciprocal(x);
  return c.at_least + c.at_most * far + (1.F - c.at_least - c.at_most) * between;
}

WAMBTE_FN Real grid_transmission(const GridCrossing& c, Real strip, Real gap) {
  return exp2(-grid_depth(c, strip, gap)) * grid_openness(c, strip - gap);
}

}  // namespace WAMBTE_ISA
}  // namespace wambte

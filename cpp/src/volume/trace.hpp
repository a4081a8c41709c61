// Line integrals through a packed grid, by equal steps, for the CPU and the GPU.
#pragma once

#include "physics/random.hpp"

namespace wambte {

/// Cells with z fastest, then x. A word holds two values of 15 bits, so one read serves both.
struct PackedGrid {
  static constexpr int kSlabs = 5;
  const std::int32_t* words;  ///< Planes, `cells` words apart; plane p holds values 2p and 2p + 1.
  int values, cells;
  int size[3];
  float per_mm[3];
  float gain;                    ///< A factor on every integral.
  float lo[kSlabs], hi[kSlabs];  ///< The bounds of all matter in x, y, x + y, x - y and z.
};

/// The most steps along one ray; a longer ray takes longer steps.
constexpr int kMostSteps = 192;

namespace WAMBTE_ISA {

/// The part of the ray `from + t * along` that can meet matter.
struct Span {
  Real enter, leave;
};

WAMBTE_FN void clip_slab(Span& span, Real from, Real along, float lo, float hi) {
  const Real inverse = reciprocal(abs(along) < 1e-9F ? splat(1e-9F) : along);
  const Real a = (lo - from) * inverse, b = (hi - from) * inverse;
  span = {max(span.enter, min(a, b)), min(span.leave, max(a, b))};
}

/// For t from 0 to `end`. A ray that misses gets a span of no length.
WAMBTE_FN Span clip(const PackedGrid& grid, const Real3& from, const Real3& along, float end,
                    bool in_z = true) {
  Span span{splat(0.F), splat(end)};
  clip_slab(span, from.x, along.x, grid.lo[0], grid.hi[0]);
  clip_slab(span, from.y, along.y, grid.lo[1], grid.hi[1]);
  clip_slab(span, from.x + from.y, along.x + along.y, grid.lo[2], grid.hi[2]);
  clip_slab(span, from.x - from.y, along.x - along.y, grid.lo[3], grid.hi[3]);
  if (in_z) clip_slab(span, from.z, along.z, grid.lo[4], grid.hi[4]);
  const Real enter = min(span.enter, splat(end));
  return {enter, max(span.leave, enter)};
}

/// Equal steps along a ray, in units of cells.
struct Steps {
  Real3 first, stride;
  Int count;
  Real t;  ///< The length of one, in units of `along`.
};

/// Each step is sampled at the share `offset` of its length.
WAMBTE_FN Steps divide(const PackedGrid& grid, const Real3& from, const Real3& along, const Span& span,
                       Int count, Real offset) {
  const Real t = (span.leave - span.enter) * reciprocal(to_real(count));
  const Real3 first = from + along * (span.enter + offset * t), stride = along * t;
  const float* s = grid.per_mm;
  return {{first.x * s[0], first.y * s[1], first.z * s[2]},
          {stride.x * s[0], stride.y * s[1], stride.z * s[2]},
          count,
          t};
}

/// An offset that differs from ray to ray. Midpoints would all lie at like distances from the bounds of the
/// matter, and so miss or overrun its surface alike. The way in and the way out of one point must differ too,
/// or both would step over the same dense skin.
WAMBTE_FN Real step_offset(const PackedGrid& grid, const Real3& from, const Real3& along) {
  const Real scale = 0.7F * reciprocal(abs(along.x) + abs(along.y) + 1e-9F);
  const Real phase = from.x * grid.per_mm[0] * (3.236F + along.x * scale) +
                     from.y * grid.per_mm[1] * (4.828F + along.y * scale) + from.z * grid.per_mm[2] * 6.606F;
  return abs(2.F * (phase - floor(phase)) - 1.F) * 0.998F + 0.001F;
}

/// Offsets for a lattice of rays from one point, which spread evenly over any patch of it.
WAMBTE_FN Real lattice_offset(Int column, int row, std::uint32_t across = 0xc13fa9a9U) {
  return to_unit(as_unsigned(column) * across + static_cast<std::uint32_t>(row) * 0x91e10da5U) * 0.998F +
         0.001F;
}

/// Over a span of the ray. An `upright` ray is cut and divided by its shadow in x and y alone, so that the
/// rays to one column of nodes share their steps.
WAMBTE_FN Steps steps_over(const PackedGrid& grid, const Real3& from, const Real3& along, const Span& span,
                           float step_mm, bool upright, Real offset) {
  const Real flat = along.x * along.x + along.y * along.y;
  const Real length = (span.leave - span.enter) * sqrt(upright ? flat : flat + along.z * along.z);
  const Int pairs = to_int(min(length * (0.5F / step_mm), splat(float{kMostSteps} / 2 - 1.F))) + 1;
  return divide(grid, from, along, span, pairs + pairs, offset);
}

/// From `from` to `from + along`.
WAMBTE_FN Steps steps_between(const PackedGrid& grid, const Real3& from, const Real3& along, float step_mm,
                              bool upright, Real offset) {
  return steps_over(grid, from, along, clip(grid, from, along, 1.F, !upright), step_mm, upright, offset);
}

WAMBTE_FN Real3 on_grid(const PackedGrid& grid, const Real3& at) {
  constexpr float kInset = 0.01F;
  return {clamp(at.x, kInset, static_cast<float>(grid.size[0]) - kInset),
          clamp(at.y, kInset, static_cast<float>(grid.size[1]) - kInset),
          clamp(at.z, kInset, static_cast<float>(grid.size[2]) - kInset)};
}

/// Moves the first and the last of two or more steps onto the grid, and so all.
WAMBTE_FN void confine(const PackedGrid& grid, Steps& steps) {
  const Real strides = to_real(steps.count - 1);
  const Real3 last = on_grid(grid, steps.first + steps.stride * strides);
  steps.first = on_grid(grid, steps.first);
  steps.stride = (last - steps.first) * reciprocal(strides);
}

WAMBTE_FN Int column_at(const PackedGrid& grid, Real x, Real y) {
  return (to_int(y) * grid.size[0] + to_int(x)) * grid.size[2];
}

WAMBTE_FN Int cell_inside(const PackedGrid& grid, const Real3& at) {
  return column_at(grid, at.x, at.y) + to_int(at.z);
}

WAMBTE_FN const std::int32_t* plane_words(const PackedGrid& grid, int plane) {
  return grid.words + static_cast<std::ptrdiff_t>(plane) * grid.cells;
}
WAMBTE_FN Int low_half(Int word) { return word & 0xffff; }
WAMBTE_FN Int high_half(Int word) { return as_signed(as_unsigned(word) >> 16U); }

struct Pair {
  Real low, high;
};

/// The sums of one plane's two values over the steps.
WAMBTE_FN Pair sum_steps(const PackedGrid& grid, int plane, const Steps& steps) {
  Int low{}, high{};
  const int most = largest(steps.count);
  for (int k = 0; k < most; ++k) {
    const Real at = splat(static_cast<float>(k)), z = steps.first.z + steps.stride.z * at;
    const auto inside =
        (steps.count > k) & (z >= grid.lo[4] * grid.per_mm[2]) & (z < grid.hi[4] * grid.per_mm[2]);
    const Int word = gather_where(inside, plane_words(grid, plane),
                                  cell_inside(grid, on_grid(grid, steps.first + steps.stride * at)));
    low += low_half(word);
    high += high_half(word);
  }
  return {to_real(low), to_real(high)};
}

/// Writes the integral of each value, in counts times mm, to out[value * stride].
WAMBTE_FN void sum_values(const PackedGrid& grid, const Steps& steps, const Real3& along, float* out,
                          std::ptrdiff_t stride) {
  const Real mm = steps.t * sqrt(dot(along, along)) * grid.gain;
  for (int value = 0; value < grid.values; value += 2) {
    const Pair sums = sum_steps(grid, value / 2, steps);
    store(out + value * stride, sums.low * mm);
    if (value + 1 < grid.values) store(out + (value + 1) * stride, sums.high * mm);
  }
}

WAMBTE_FN void trace(const PackedGrid& grid, const Real3& from, const Real3& to, float step_mm, bool upright,
                     float* out, std::ptrdiff_t stride) {
  const Real3 along = to - from;
  sum_values(grid, steps_between(grid, from, along, step_mm, upright, step_offset(grid, from, along)), along,
             out, stride);
}

}  // namespace WAMBTE_ISA
}  // namespace wambte

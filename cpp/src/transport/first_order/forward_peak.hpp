// The forward peak of first-order Rayleigh scatter (see transport/detector/next_event.hpp), with rays of the
// beam in the lanes.
//
// It lands close to the ray that it left and crosses nearly the same matter. So it is that ray's transmitted
// signal times its chance to scatter so, blurred by the exact angular shape. A ray is cut into slabs, one for
// each softening level. Each slab has a layer for each kind of shape, and each layer has its own blur.
#pragma once

#include "transport/detector/beam.hpp"

namespace wambte {

constexpr int kMostSlabs = 12, kMostKinds = 12;

/// Groups and materials whose peaks are alike.
struct PeakKind {
  int first_group, end_group;
  int material;  ///< One with rings that has a kind to itself, or -1 for all the others.
};

struct Layers {
  int count;  ///< Slabs x kinds.
  int slabs, kinds, steps;
  float first_mm[2], pitch_mm[2];  ///< Of the rays, along a and b.
  int level[kMostSlabs];
  float bound[kMostSlabs + 1];  ///< The share of the way from the source to the beam plane.
  PeakKind kind[kMostKinds];

  [[nodiscard]] WAMBTE_FN bool holds(int index, int group, int material) const {
    const PeakKind& own = kind[index];
    if (group < own.first_group || group >= own.end_group) return false;
    for (int other = 0; own.material < 0 && other < kinds; ++other) {
      if (kind[other].material == material) return false;
    }
    return own.material < 0 || own.material == material;
  }
};

/// Where a ray falls along one side of the map with its margin, and its share for the next pixel.
struct Deposit {
  int index;
  float next;
};

namespace WAMBTE_ISA {

/// Writes each layer's signal for each mm2 of the beam plane to out[layer * out_stride].
/// `scratch` holds (channels + layers * materials) values, `stride` apart.
WAMBTE_FN void peak_signal(const Physics& physics, const Matter& matter, const Beam& beam,
                           const Layers& layers, Int column, int row, float* scratch, std::ptrdiff_t stride,
                           float* out, std::ptrdiff_t out_stride) {
  // Each row of rays is moved aside within its cells, and each column up or down. Or an edge that runs along
  // one would be met at the same distance all the way.
  const Real aside = lattice_offset(splat(row), 0, 0x9e3779b9U) - 0.5F,
             up = lattice_offset(column, 0, 0x9e3779b9U) - 0.5F;
  const Real a = layers.first_mm[0] + (to_real(column) + aside) * layers.pitch_mm[0],
             b = layers.first_mm[1] + (static_cast<float>(row) + up) * layers.pitch_mm[1];
  const Real3 source = ray_start(beam, a, b), ray = beam_ray(beam, a, b);
  const Real length = sqrt(dot(ray, ray));
  const PackedGrid& grid = matter.path_composition;
  const Span whole = clip(grid, source, ray, 1.F);
  const float per_share = static_cast<float>(layers.steps) / (layers.bound[layers.slabs] - layers.bound[0]);
  float* masses = scratch + physics.channels * stride;
  sum_values(matter.paths,
             steps_between(matter.paths, source, ray, matter.step_mm, false, lattice_offset(column, row)),
             ray, scratch, stride);
  for (int slab = 0; slab < layers.slabs; ++slab) {
    const float from = layers.bound[slab], to = layers.bound[slab + 1];
    const Real enter = max(whole.enter, splat(from));
    const Span span{enter, max(min(whole.leave, splat(to)), enter)};
    const Steps steps = divide(grid, source, ray, span, splat(1 + static_cast<int>((to - from) * per_share)),
                               lattice_offset(column, row, 0x6a09e667U));
    for (int m = 0; m < physics.materials; m += 2) {
      const Pair sums = sum_steps(grid, m / 2, steps);
      float* mass = masses + (slab * physics.materials + m) * stride;
      store(mass, sums.low * steps.t * length * matter.density_unit[m]);
      if (m + 1 < physics.materials)
        store(mass + stride, sums.high * steps.t * length * matter.density_unit[m + 1]);
    }
  }
  for (int layer = 0; layer < layers.count; ++layer) store(out + layer * out_stride, splat(0.F));
  const Real bowtie = bowtie_mm(physics, beam, a),
             solid_angle = beam.distance_mm * reciprocal(length * length * length);
  for (int group = 0; group < physics.groups; ++group) {
    const Real photons = group_photons(physics, group, bowtie, scratch, stride) * solid_angle;
    for (int m = 0; m < physics.materials; ++m) {
      int kind = 0;
      while (!layers.holds(kind, group, m)) ++kind;
      for (int slab = 0; slab < layers.slabs; ++slab) {
        float* sum = out + (slab * layers.kinds + kind) * out_stride;
        store(sum, load(sum) + photons * load(masses + (slab * physics.materials + m) * stride) *
                                   peak_part(physics, group, m, layers.level[slab]));
      }
    }
  }
}

}  // namespace WAMBTE_ISA
}  // namespace wambte

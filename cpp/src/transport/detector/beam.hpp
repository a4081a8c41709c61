// The uncollided beam, for the CPU and the GPU.
#pragma once

#include "transport/detector/next_event.hpp"

namespace wambte::WAMBTE_ISA {

/// A point in units of importance cells.
WAMBTE_FN Real3 in_importance_cells(const Matter& matter, const Real3& point) {
  const float* per_mm = matter.importance_cells.per_mm;
  return on_grid(matter.importance_cells, {point.x * per_mm[0], point.y * per_mm[1], point.z * per_mm[2]});
}

/// -1 where there is no matter.
WAMBTE_FN Int importance_cell_at(const Matter& matter, const Real3& point) {
  return gather(matter.importance_cells.words,
                cell_inside(matter.importance_cells, in_importance_cells(matter, point)));
}

/// Where the ray to the point (a, b) of the beam plane starts.
WAMBTE_FN Real3 ray_start(const Beam& beam, Real a, Real b) {
  return splat3(beam.source) + splat3(beam.u) * (a * beam.spread) + splat3(beam.v) * (b * beam.spread);
}

/// From there to that point.
WAMBTE_FN Real3 beam_ray(const Beam& beam, Real a, Real b) {
  return splat3(beam.corner) + splat3(beam.u) * (a * beam.share) + splat3(beam.v) * (b * beam.share);
}

/// The way from the true source to a point, times `beam.share`. The beam's fluence is 1 over its square.
WAMBTE_FN Real3 from_source(const Beam& beam, const Real3& point) {
  return (point - splat3(beam.source)) * splat(beam.share) + splat3(beam.corner) * splat(beam.spread);
}

/// A point as the source sees it.
struct Shadow {
  Real a, b;
  Real magnification;
  Real gap_mm;  ///< From the point on to the beam plane.
};

WAMBTE_FN Shadow shadow_of(const Beam& beam, const Real3& point) {
  const Real3 ray = point - splat3(beam.source);
  const Real depth = dot(ray, splat3(beam.normal));
  const Real way = depth * (1 / beam.distance_mm);
  const Real scale = reciprocal(max(beam.spread + way * beam.share, splat(1e-4F)));
  return {(dot(ray, splat3(beam.u)) + way * beam.source_a) * scale,
          (dot(ray, splat3(beam.v)) + way * beam.source_b) * scale, scale, beam.distance_mm - depth};
}

/// Where the ray through a point starts.
WAMBTE_FN Real3 ray_start(const Beam& beam, const Real3& point) {
  if (beam.spread == 0) return splat3(beam.source);
  const Shadow shadow = shadow_of(beam, point);
  return ray_start(beam, shadow.a, shadow.b);
}

/// The lines from the source to the nodes.
WAMBTE_FN Sight sight(const Nodes& nodes, int node, const Beam& beam) {
  const Real3 ray = from_source(beam, node_vector(nodes, Nodes::kPosition, node));
  const Real inverse = inverse_sqrt(dot(ray, ray) + 1e-6F);
  const Real cosine = max(dot(ray, node_vector(nodes, Nodes::kNormal, node)), splat(0.F)) * inverse;
  return {ray * inverse, cosine, cosine * inverse * inverse};
}

WAMBTE_FN Real bowtie_mm(const Physics& physics, const Beam& beam, Real a) {
  if (physics.bowtie_mm == nullptr) return splat(0.F);
  const Real at = clamp((a * beam.per_central_mm - physics.bowtie_first) * physics.bowtie_per_tangent, 0.F,
                        kBowtieSamples - 1.001F);
  const Int index = to_int(at);
  const Real here = gather(physics.bowtie_mm, index);
  return here + (at - to_real(index)) * (gather(physics.bowtie_mm + 1, index) - here);
}

/// The beam at a point, before attenuation.
struct Lighting {
  Real3 direction;
  Real per_mm2;  ///< Steradians.
  Real bowtie_mm;
  Int level;  ///< Of softening.
};

WAMBTE_FN Lighting lighting(const Physics& physics, const Beam& beam, const Real3& point, float soft_mm) {
  const Real3 ray = from_source(beam, point);
  const Real inverse = inverse_sqrt(dot(ray, ray) + 1e-6F);
  const Shadow shadow = shadow_of(beam, point);
  return {ray * inverse, inverse * inverse, bowtie_mm(physics, beam, shadow.a),
          soft_level(shadow.gap_mm, soft_mm)};
}

/// The photons of a group that pass the bowtie and thickness[channel * stride], for each steradian.
WAMBTE_FN Real group_photons(const Physics& physics, int group, Real bowtie, const float* thickness,
                             std::ptrdiff_t stride) {
  const float* row = table_row(physics, group);
  Real depth = bowtie * physics.group_bowtie[group];
  for (int c = 0; c < physics.channels; ++c) depth += row[c] * load(thickness + c * stride);
  // The limit keeps later products from becoming denormal, which is slow.
  return physics.group_photons[group] * exp2(-min(depth, splat(50.F)));
}

}  // namespace wambte::WAMBTE_ISA

// How much each zone matters to a view. It steers the effort, and never biases the result.
#pragma once

#include "transport/beam.hpp"

namespace wambte::WAMBTE_ISA {

/// The transmission of `thickness` of channel 0, with the attenuation scaled by `share`.
WAMBTE_FN Real faded(const Matter& matter, Real thickness, float share) {
  return transmission(min(thickness * (matter.depth_per_thickness * share), splat(30.F)));
}

/// The attenuation is softened, since a zone's centroid may be darker than the rest of it.
constexpr float kDirectShare = 0.85F;

/// Long steps do for the rays from the zones to the nodes.
WAMBTE_FN float zone_step_mm(const Matter& matter) { return 2.5F * matter.step_mm; }

struct Visibility {
  Real direct, diffuse, bare;
};

/// How well the nodes see a zone, with `thickness` of channel 0 in between.
WAMBTE_FN Visibility visibility(const Matter& matter, const Nodes& nodes, int node, const Zone& zone,
                                Real thickness) {
  const Real solid_angle = sight(nodes, node, zone.centroid).solid_angle;
  return {solid_angle * faded(matter, thickness, kDirectShare),
          solid_angle * faded(matter, thickness, matter.reach), solid_angle};
}

WAMBTE_FN void add_squared_visibility(const Matter& matter, const Nodes& nodes, int node, const Zone& zone,
                                      Real thickness, Real weight, Visibility& sums) {
  const Visibility seen = visibility(matter, nodes, node, zone, thickness);
  const Real least = splat(1e-15F), direct = max(seen.direct * weight, least),
             diffuse = max(seen.diffuse * weight, least), bare = max(seen.bare * weight, least);
  sums.direct += direct * direct;
  sums.diffuse += diffuse * diffuse;
  sums.bare += bare * bare;
}

/// From those sums over `count` nodes.
WAMBTE_FN Worth zone_worth(float direct, float diffuse, float bare, int count, const Flux& flux) {
  const float per_node = 1.F / static_cast<float>(count);
  direct = __builtin_sqrtf(direct * per_node);
  return {flux.faded * direct, flux.bare * __builtin_sqrtf(bare * per_node), direct,
          __builtin_sqrtf(diffuse * per_node)};
}

/// The beam at a zone, before the object attenuates it.
WAMBTE_FN Real bare_flux(const Physics& physics, const Lighting& light) {
  return light.per_mm2 * exp2(-min(light.bowtie_mm * physics.group_bowtie[physics.groups / 2], splat(20.F)));
}

/// The typical optical depth of ray (column, row) of a lattice of kDepthRays a side over the lit field.
WAMBTE_FN Real beam_depth(const Matter& matter, const Beam& beam, Int column, int row) {
  const float* lit = beam.lit;
  const Real a = lit[0] + (lit[1] - lit[0]) / kDepthRays * (to_real(column) + 0.5F);
  const float b = lit[2] + (lit[3] - lit[2]) / kDepthRays * (static_cast<float>(row) + 0.5F);
  const Real3 ray = beam_ray(beam, a, splat(b));
  const Steps steps = steps_between(matter.paths, splat3(beam.source), ray, matter.step_mm, false,
                                    lattice_offset(column, row));
  return sum_steps(matter.paths, 0, steps).low * steps.t * sqrt(dot(ray, ray)) *
         (matter.depth_per_thickness * 0.69314718F);
}

/// A node's weight: errors count relative to its signal, for which higher orders set a floor.
WAMBTE_FN float node_weight(float rough_signal, float mean_signal) {
  return 1.F / (rough_signal + 0.2F * mean_signal + 1e-30F);
}

}  // namespace wambte::WAMBTE_ISA

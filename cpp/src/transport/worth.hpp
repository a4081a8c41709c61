// How much each cell of the path field matters to a view. It steers the effort, and never biases the result.
#pragma once

#include "transport/beam.hpp"

namespace wambte::WAMBTE_ISA {

/// The transmission of `thickness` of channel 0, with the attenuation scaled by `share`.
WAMBTE_FN Real faded(const Matter& matter, Real thickness, float share) {
  return transmission(min(thickness * (matter.depth_per_thickness * share), splat(30.F)));
}

/// The attenuation is softened, since a cell's one point may be darker than the rest of it.
constexpr float kDirectShare = 0.85F;

struct Visibility {
  Real direct, diffuse;
};

/// How well the nodes see a cell, with `thickness` of channel 0 in between.
WAMBTE_FN Visibility visibility(const Matter& matter, const Nodes& nodes, int node, const FieldCell& cell,
                                Real thickness) {
  const Real solid_angle = sight(nodes, node, cell.point).solid_angle;
  return {solid_angle * faded(matter, thickness, kDirectShare),
          solid_angle * faded(matter, thickness, matter.reach)};
}

WAMBTE_FN Visibility squared_visibility(const Matter& matter, const Nodes& nodes, int node,
                                        const FieldCell& cell, Real thickness, Real weight) {
  const Visibility seen = visibility(matter, nodes, node, cell, thickness);
  const Real direct = max(seen.direct * weight, splat(1e-15F)),
             diffuse = max(seen.diffuse * weight, splat(1e-15F));
  return {direct * direct, diffuse * diffuse};
}

/// From the means of those over the nodes.
WAMBTE_FN CellWorth cell_worth(float direct, float diffuse, float flux, float steep) {
  return {flux * __builtin_sqrtf(direct), __builtin_sqrtf(direct), __builtin_sqrtf(diffuse), steep};
}

/// The beam at a cell, with `thickness` of channel 0 before it.
WAMBTE_FN Real rough_flux(const Physics& physics, const Matter& matter, const Lighting& light,
                          Real thickness) {
  return light.per_mm2 * faded(matter, thickness, kDirectShare) *
         exp2(-min(light.bowtie_mm * physics.group_bowtie[physics.groups / 2], splat(20.F)));
}

/// CellWorth::steep at a point, from four whole rays around it. It is high where the beam grazes a surface,
/// and forward scatter then changes as fast.
WAMBTE_FN Real steepness(const Matter& matter, const Beam& beam, const Real3& point) {
  const Real3 source = splat3(beam.source);
  Real least = splat(1e30F), most{};
  for (int ray = 0; ray < 4; ++ray) {
    const float reach = (ray < 2 ? 0.5F : -0.5F) * matter.field_mm;
    const Real3 through = point + splat3(ray % 2 == 0 ? beam.u : beam.v) * splat(reach);
    const Real3 along = (through - source) * shadow_of(beam, through).magnification;
    const Steps steps = steps_between(matter.paths, source, along, matter.field_mm, false);
    const Real depth = sum_steps(matter.paths, 0, steps).low * steps.t * sqrt(dot(along, along));
    least = min(least, depth);
    most = max(most, depth);
  }
  return min((most - least) * (matter.depth_per_thickness * 0.69314718F), splat(4.F)) *
         (0.7F / matter.field_mm);
}

/// A node's weight: errors count relative to its signal, for which higher orders set a floor.
WAMBTE_FN float node_weight(float rough_signal, float mean_signal) {
  return 1.F / (rough_signal + 0.2F * mean_signal + 1e-30F);
}

}  // namespace wambte::WAMBTE_ISA

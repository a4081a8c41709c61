// How much each importance cell matters to a view. It steers the effort, and never biases the result.
#pragma once

#include "transport/detector/beam.hpp"
#include "transport/kernel_tuning.hpp"

namespace wambte::WAMBTE_ISA {

/// The transmission of `thickness` of channel 0, a little softened.
WAMBTE_FN Real faded(const Matter& matter, Real thickness) {
  return transmission(min(thickness * (matter.depth_per_thickness * tuning::kDirectShare), splat(30.F)));
}

/// The same for photons that scatter on. They find a way round what is denser than most of the object.
WAMBTE_FN Real diffused(const Matter& matter, Real thickness) {
  return transmission(min(thickness * matter.depth_per_thickness, splat(matter.detour_depth)) * matter.reach);
}

/// What the rough solve keeps of the way from an importance cell to the nodes: arrays of Nodes::padded
/// floats.
enum Way {
  kThickness,     ///< Of channel 0.
  kAperture,      ///< The solid angle, times the grid's transmission.
  kCrossSection,  ///< Its wide part, for typical scatter.
  kWayArrays
};

/// Rays that find the first of those read one channel, and take long steps.
WAMBTE_FN PackedGrid importance_grid(const Matter& matter) {
  PackedGrid grid = matter.walk;
  grid.values = 1;
  return grid;
}
WAMBTE_FN float importance_step_mm(const Matter& matter) { return tuning::kImportanceStep * matter.step_mm; }

/// Fills the rest of a cell's `way`, and returns its first order at the nodes for each unit of lit mass.
WAMBTE_FN Real rough_signal(const Physics& physics, const Matter& matter, const Beam& beam,
                            const Nodes& nodes, int node, const Flux& flux, float* way) {
  const Sight line = sight(nodes, node, flux.at.position);
  const float *grid = table_row(physics, matter.typical_group) + physics.channels,
              *tables = material_tables(physics, matter.typical_group, matter.typical_material);
  const Real passed = physics.grid.layers == 0
                          ? splat(1.F)
                          : through_grid(physics.grid, crossings(physics.grid, nodes, node, line, beam.v),
                                         splat(grid[0]), splat(grid[1]));
  Angle angle;
  set_angle(chord_between(line.direction, splat3(flux.at.direction)), angle);
  const Real aperture = line.solid_angle * passed,
             cross_section = cubic_at(tables + cubics_offset(physics, flux.at.level), angle);
  const std::ptrdiff_t padded = nodes.padded;
  store(way + kAperture * padded + node, aperture);
  store(way + kCrossSection * padded + node, cross_section);
  return aperture * cross_section * faded(matter, load(way + node)) * flux.faded;
}

/// Sums over the nodes, one for each member of Importance; all but the last are of squares.
struct Visibility {
  Real first, bare, connect, walk, seen;
};

WAMBTE_FN void add_visibility(const Matter& matter, const Nodes& nodes, int node, const Flux& flux,
                              const float* way, Real weight, Visibility& sums) {
  const auto squared = [](Real x) { return max(x, splat(1e-15F)) * max(x, splat(1e-15F)); };
  const std::ptrdiff_t padded = nodes.padded;
  const Real direct = faded(matter, load(way + node)), around = diffused(matter, load(way + node)),
             aperture = load(way + kAperture * padded + node) * weight,
             unshielded = aperture * load(way + kCrossSection * padded + node);
  sums.first += squared(unshielded * direct * flux.faded);
  sums.bare += squared(unshielded * flux.bare);
  sums.connect += squared(aperture * max(direct, tuning::kLeastDirect * around));
  sums.walk += squared(aperture * around);
  sums.seen += aperture * direct;
}

/// From the totals of a Visibility over `count` nodes.
WAMBTE_FN Importance cell_importance(const Importance& sums, int count) {
  const auto root = [&](float total) { return __builtin_sqrtf(total / static_cast<float>(count)); };
  return {root(sums.first), root(sums.bare), root(sums.connect), root(sums.walk),
          sums.seen / static_cast<float>(count)};
}

/// The members of Flux that follow `at`, for importance cells in the lanes.
struct Fluxes {
  Real faded, bare, scattered;
};

/// `thickness` of channel 0 lies between the source and the point.
WAMBTE_FN Fluxes fluxes(const Physics& physics, const Matter& matter, const Beam& beam, const Real3& point,
                        const Lighting& light, Real thickness) {
  const Real bare =
      light.per_mm2 * exp2(-min(light.bowtie_mm * physics.group_bowtie[matter.typical_group], splat(20.F)));
  const Shadow at = shadow_of(beam, point);
  const auto outside = [](Real x, const float* range) {
    return max(max(range[0] - x, x - range[1]), splat(0.F));
  };
  const Real beside_mm =
      (outside(at.a, beam.field) + outside(at.b, beam.field + 2)) * reciprocal(at.magnification);
  return {bare * faded(matter, thickness), bare,
          bare * diffused(matter, thickness) * transmission(min(beside_mm * matter.fading, splat(10.F)))};
}

/// The typical optical depth of ray (column, row) of a lattice of kDepthRays a side over the lit field.
WAMBTE_FN Real beam_depth(const Matter& matter, const Beam& beam, Int column, int row) {
  const float* lit = beam.lit;
  const Real a = lit[0] + (lit[1] - lit[0]) / kDepthRays * (to_real(column) + 0.5F);
  const float b = lit[2] + (lit[3] - lit[2]) / kDepthRays * (static_cast<float>(row) + 0.5F);
  const Real3 ray = beam_ray(beam, a, splat(b));
  const Steps steps = steps_between(matter.paths, ray_start(beam, a, splat(b)), ray, matter.step_mm, false,
                                    lattice_offset(column, row));
  return sum_steps(matter.paths, 0, steps).low * steps.t * sqrt(dot(ray, ray)) *
         (matter.depth_per_thickness * 0.69314718F);
}

/// A node's weight: errors count relative to its signal, for which higher orders set a floor.
WAMBTE_FN float node_weight(const Matter& matter, float signal, float mean_signal) {
  return 1.F / (signal + matter.node_floor * mean_signal + 1e-30F);
}

}  // namespace wambte::WAMBTE_ISA

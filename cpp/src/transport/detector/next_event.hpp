// The next-event estimate: from a point of scatter to the nodes, which are in the lanes.
//
// Compton and Rayleigh scatter travel as one signal, whose attenuation is their mean at that angle. That is
// right to second order in the Compton shift, which is small wherever Rayleigh scatter is not.
//
// Rayleigh scatter can be far narrower than the nodes are apart. So its cross section is split: a "wide"
// part, flattened inside the angle that the nodes resolve, and the rest, the forward peak. First-order
// scatter gets the forward peak by convolution (transport/first_order/forward_peak.hpp); higher orders get it
// as a Gaussian of equal integral.
#pragma once

#include "transport/detector/angle_table.hpp"

namespace wambte::WAMBTE_ISA {

/// The level that smooths over about `soft_mm` on a detector `depth_mm` away.
WAMBTE_FN Int soft_level(Real depth_mm, float soft_mm) {
  const Real ratio = clamp(depth_mm * (1 / soft_mm), 1.F, 1e4F);
  return min(max((to_bits(ratio * ratio * 0.35355F) >> 23) - 127, splat(0)), splat(kSoftLevels - 1));
}

/// The depth, in units of `soft_mm`, from which a level applies.
WAMBTE_FN Real soft_level_start(int level) { return sqrt(splat(static_cast<float>(1 << level) / 0.35355F)); }

// Places in a row of Physics, and in the tables of one material. Every table starts on a cache line.
constexpr int kCacheLineFloats = 16;
WAMBTE_FN int peak_offset(const Physics& physics, int level) {
  return (physics.channels + 2) * kLineFloats + level;
}
WAMBTE_FN int cubics_offset(const Physics& physics, int level) {
  return peak_offset(physics, kCacheLineFloats) + level * kCubicFloats;
}
WAMBTE_FN int material_offset(const Physics& physics, int material) {
  return kCacheLineFloats + material * cubics_offset(physics, kSoftLevels);
}

WAMBTE_FN const float* table_row(const Physics& physics, int row) {
  return physics.rows + static_cast<std::ptrdiff_t>(row) * physics.row_floats;
}
WAMBTE_FN const float* material_tables(const Physics& physics, int row, int material) {
  return table_row(physics, row) + material_offset(physics, material);
}
WAMBTE_FN float peak_part(const Physics& physics, int row, int material, int level) {
  return material_tables(physics, row, material)[peak_offset(physics, level)];
}

/// Entries `at` of a level's cubics, for a mixture.
WAMBTE_FN Real mix_cubics(const Physics& physics, int row, int level, const float* amounts, int at) {
  at += cubics_offset(physics, level);
  Real mixed = load(material_tables(physics, row, 0) + at) * amounts[0];
  for (int m = 1; m < physics.materials; ++m)
    mixed += load(material_tables(physics, row, m) + at) * amounts[m];
  return mixed;
}

/// The material that scatters most in a mixture. Its lines serve the whole.
WAMBTE_FN int main_material(const Physics& physics, const Matter& matter, const float* density) {
  int main = 0;
  for (int m = 1; m < physics.materials; ++m)
    main = density[m] * matter.strength[m] > density[main] * matter.strength[main] ? m : main;
  return main;
}

WAMBTE_FN const float* node_array(const Nodes& nodes, int array) {
  return nodes.arrays + static_cast<std::ptrdiff_t>(array) * nodes.padded;
}
WAMBTE_FN Real3 node_vector(const Nodes& nodes, int array, int node) {
  return {load(node_array(nodes, array) + node), load(node_array(nodes, array + 1) + node),
          load(node_array(nodes, array + 2) + node)};
}

/// A straight line to each node.
struct Sight {
  Real3 direction;
  Real cosine;       ///< Of incidence.
  Real solid_angle;  ///< Of one mm2 there.
};

/// The set_ functions write member by member, since GCC copies a struct of vectors in slow, narrow pieces.
/// A `Rough` line is right to 4e-4.
template <bool Rough = true>
WAMBTE_FN void set_sight(const Nodes& nodes, int node, const float* from, Sight& line) {
  const Real3 along = node_vector(nodes, Nodes::kPosition, node) - splat3(from);
  // The added length keeps the signal finite where thin air touches the detector.
  const Real square = 1e-6F + along.x * along.x + along.y * along.y + along.z * along.z;
  const Real inverse = Rough ? rough_inverse_sqrt(square) : inverse_sqrt(square);
  const Real facing = max(dot(along, node_vector(nodes, Nodes::kNormal, node)), splat(0.F));
  line.direction.x = along.x * inverse;
  line.direction.y = along.y * inverse;
  line.direction.z = along.z * inverse;
  line.cosine = facing * inverse;
  line.solid_angle = line.cosine * min(inverse * inverse, splat(1.F));
}

WAMBTE_FN Sight sight(const Nodes& nodes, int node, const float* from) {
  Sight line;
  set_sight<false>(nodes, node, from, line);
  return line;
}

struct Crossings {
  GridCrossing layer[2];
};

/// `v` is the direction of the detector's rows. The second layer is set only for a crossed grid.
WAMBTE_FN void set_crossings(const GridShape& grid, const Nodes& nodes, int node, const Sight& line,
                             const float* v, Crossings& c) {
  const Real secant = reciprocal(max(line.cosine, splat(1e-3F)));
  const Real across = dot(line.direction, node_vector(nodes, Nodes::kTangent, node));
  set_crossing(grid, across * secant - load(node_array(nodes, Nodes::kStripSlope) + node), secant,
               c.layer[0]);
  if (grid.layers < 2) return;
  const Real slope = dot(line.direction, splat3(v)) * secant;
  set_crossing(grid, slope - load(node_array(nodes, Nodes::kStripSlope + 1) + node), secant, c.layer[1]);
}

WAMBTE_FN Crossings crossings(const GridShape& grid, const Nodes& nodes, int node, const Sight& line,
                              const float* v) {
  Crossings c{};
  set_crossings(grid, nodes, node, line, v, c);
  return c;
}

WAMBTE_FN Real through_grid(const GridShape& grid, const Crossings& c, Real strip, Real gap) {
  const Real first = grid_transmission(c.layer[0], strip, gap);
  return grid.layers == 2 ? first * grid_transmission(c.layer[1], strip, gap) : first;
}

/// All of a next-event estimate that does not depend on energy.
template <bool Grid>
struct NextEvent {
  Real chord, solid_angle;
};
template <>
struct NextEvent<true> : NextEvent<false> {
  Crossings crossing;
};

/// Returns its direction.
template <bool Grid>
WAMBTE_FN Real3 set_next_event(const Physics& physics, const Beam& beam, const Nodes& nodes, int node,
                               const Scatterer& from, NextEvent<Grid>& event) {
  Sight line;
  set_sight(nodes, node, from.position, line);
  event.chord = chord_between(line.direction, splat3(from.direction));
  event.solid_angle = line.solid_angle;
  if constexpr (Grid) set_crossings(physics.grid, nodes, node, line, beam.v, event.crossing);
  return {line.direction.x, line.direction.y, line.direction.z};
}

/// What one energy sends along a next-event estimate, for each steradian. `lines` are a material's tables.
/// `Channels` is their number where that is known when compiling, and otherwise 0.
template <int Channels, bool Grid>
WAMBTE_FN Real next_event_signal(const Physics& physics, const float* lines, const float* cubics,
                                 const NextEvent<Grid>& event, const Real* thickness) {
  Angle angle;
  set_angle(event.chord, angle);
  Real signal = cubic_at(cubics, angle), depth = line_at(lines, angle) * thickness[0];
  for (int c = 1; c < (Channels > 0 ? Channels : physics.channels); ++c)
    depth += line_at(lines += kLineFloats, angle) * thickness[c];
  if constexpr (Grid) {
    const Real strip = line_at(lines += kLineFloats, angle), gap = line_at(lines + kLineFloats, angle);
    signal *= grid_openness(event.crossing.layer[0], strip - gap);
    depth += grid_depth(event.crossing.layer[0], strip, gap);
    if (physics.grid.layers == 2) {
      signal *= grid_openness(event.crossing.layer[1], strip - gap);
      depth += grid_depth(event.crossing.layer[1], strip, gap);
    }
  }
  return signal * transmission(depth);
}

/// What a block that sends this signal to a node adds to its variance, times kVarianceScale squared.
WAMBTE_FN Real variance_of(const SourceBlock& block, Real signal) {
  const Real scaled = max(signal * kVarianceScale, splat(1e-15F));
  return scaled * scaled * block.noise;
}

}  // namespace wambte::WAMBTE_ISA

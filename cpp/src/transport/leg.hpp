// The last leg of a photon's path: from a point of scatter to the nodes, which are in the lanes.
//
// Rayleigh scatter can be far narrower than the nodes are apart. So its cross section is split: a "wide"
// part, flattened inside the angle that the nodes resolve, and the "narrow" rest. First-order scatter gets
// the narrow part by convolution (transport/narrow.hpp); higher orders get it as a Gaussian of equal
// integral.
#pragma once

#include "transport/angle_table.hpp"

namespace wambte::WAMBTE_ISA {

/// Softening level L flattens the cross section for s below 2^-(L + 3).
constexpr int kSoftLevels = 20;
WAMBTE_FN float soft_width(int level) {
  return static_cast<float>(1 << (kSoftLevels - level)) * (1.F / (8 << kSoftLevels));
}
WAMBTE_FN Real soft_bell(Real s, int level) {
  return transmission(s * (1.44269504F * static_cast<float>(8 << level)));
}

/// The level that smooths over about `soft_mm` on a detector `depth_mm` away.
WAMBTE_FN Int soft_level(Real depth_mm, float soft_mm) {
  const Real ratio = clamp(depth_mm * (1 / soft_mm), 1.F, 1e4F);
  return min(max((to_bits(ratio * ratio * 0.35355F) >> 23) - 127, splat(0)), splat(kSoftLevels - 1));
}

/// The depth, in units of `soft_mm`, from which a level applies.
WAMBTE_FN Real soft_level_start(int level) { return sqrt(splat(static_cast<float>(1 << level) / 0.35355F)); }

WAMBTE_FN const float* table_row(const Physics& physics, int row) {
  return physics.rows + static_cast<std::ptrdiff_t>(row) * physics.row_floats;
}
/// The Compton, Rayleigh and narrow tables of one material.
WAMBTE_FN const float* material_tables(const Physics& physics, const float* row, int material) {
  return row + static_cast<std::ptrdiff_t>(physics.channels + 2 + 3 * material) * kAngles;
}
WAMBTE_FN float narrow_part(const Physics& physics, const float* row, int material, int level) {
  return material_tables(physics, row, material)[2 * kAngles + level];
}

/// Entries `at` of the Compton and Rayleigh tables, which lie end to end, for a mixture.
WAMBTE_FN Real mix_tables(const Physics& physics, const float* row, const float* amounts,
                          std::ptrdiff_t stride, int at) {
  Real mixed = load(material_tables(physics, row, 0) + at) * amounts[0];
  for (int m = 1; m < physics.materials; ++m)
    mixed += load(material_tables(physics, row, m) + at) * amounts[m * stride];
  return mixed;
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
WAMBTE_FN void set_sight(const Nodes& nodes, int node, const float* from, Sight& line) {
  const Real3 along = node_vector(nodes, Nodes::kPosition, node) - splat3(from);
  // The added length keeps the signal finite where thin air touches the detector.
  const Real inverse = inverse_sqrt(1e-6F + along.x * along.x + along.y * along.y + along.z * along.z);
  const Real facing = max(dot(along, node_vector(nodes, Nodes::kNormal, node)), splat(0.F));
  line.direction.x = along.x * inverse;
  line.direction.y = along.y * inverse;
  line.direction.z = along.z * inverse;
  line.cosine = facing * inverse;
  line.solid_angle = line.cosine * min(inverse * inverse, splat(1.F));
}

WAMBTE_FN Sight sight(const Nodes& nodes, int node, const float* from) {
  Sight line;
  set_sight(nodes, node, from, line);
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

/// All of a leg that does not depend on energy.
struct Leg {
  Sight line;
  Angle compton, rayleigh;

  Real bell;  ///< The shape in which higher orders get their narrow part.
};

/// Fills in the rest of a leg whose line is set.
WAMBTE_FN void set_angles(const Physics& physics, const Scatterer& from, Leg& leg) {
  const Real s = 1.F - dot(leg.line.direction, splat3(from.direction));
  leg.bell = soft_bell(s, from.level);
  set_angle(s, physics.compton_knee, leg.compton);
  set_angle(s + soft_width(from.level) * leg.bell, physics.rayleigh_knee, leg.rayleigh);
}

WAMBTE_FN Leg leg_to(const Physics& physics, const Nodes& nodes, int node, const Scatterer& from) {
  Leg leg;
  set_sight(nodes, node, from.position, leg.line);
  set_angles(physics, from, leg);
  return leg;
}

/// The height of that shape for a mixture.
WAMBTE_FN float narrow_height(const Physics& physics, const float* row, const float* amounts,
                              std::ptrdiff_t stride, int level) {
  float integral = 0;
  for (int m = 0; m < physics.materials; ++m)
    integral += narrow_part(physics, row, m, level) * amounts[m * stride];
  return integral * static_cast<float>(8 << level) * 0.15915494F;
}

struct Signal {
  Real compton, rayleigh;
};

/// What the anti-scatter grid does to one energy on a leg: a factor, and a depth to add to the object's.
struct Passage {
  Signal openness, depth;
};

WAMBTE_FN void set_passage(const Physics& physics, const float* row, const Leg& leg,
                           const Crossings& crossing, Passage& passage) {
  row += static_cast<std::ptrdiff_t>(physics.channels) * kAngles;
  const Real strip = line_at(row, leg.compton), gap = line_at(row + kAngles, leg.compton);
  const Real own_strip = splat(row[0]), own_gap = splat(row[kAngles]);
  passage.openness.compton = grid_openness(crossing.layer[0], strip - gap);
  passage.openness.rayleigh = grid_openness(crossing.layer[0], own_strip - own_gap);
  passage.depth.compton = grid_depth(crossing.layer[0], strip, gap);
  passage.depth.rayleigh = grid_depth(crossing.layer[0], own_strip, own_gap);
  if (physics.grid.layers < 2) return;
  passage.openness.compton *= grid_openness(crossing.layer[1], strip - gap);
  passage.openness.rayleigh *= grid_openness(crossing.layer[1], own_strip - own_gap);
  passage.depth.compton += grid_depth(crossing.layer[1], strip, gap);
  passage.depth.rayleigh += grid_depth(crossing.layer[1], own_strip, own_gap);
}

/// What one energy sends along a leg, for each steradian. `mixed` is from mix_tables, and `narrow` is added
/// to its Rayleigh part. `Channels` is their number where that is known when compiling, and otherwise 0.
template <int Channels, bool Grid>
WAMBTE_FN Signal signal_after(const Physics& physics, const float* row, const float* mixed, Real narrow,
                              const Leg& leg, const Real* thickness, const Passage& passage) {
  Real shifted = Grid ? passage.depth.compton : Real{}, unshifted = Grid ? passage.depth.rayleigh : Real{};
  for (int c = 0; c < (Channels > 0 ? Channels : physics.channels); ++c, row += kAngles) {
    shifted += line_at(row, leg.compton) * thickness[c];
    unshifted += row[0] * thickness[c];
  }
  Signal signal{cubic_at(mixed, leg.compton), cubic_at(mixed + kAngles, leg.rayleigh) + narrow};
  if constexpr (Grid) {
    signal.compton *= passage.openness.compton;
    signal.rayleigh *= passage.openness.rayleigh;
  }
  return {signal.compton * transmission(shifted), signal.rayleigh * transmission(unshifted)};
}

template <int Channels, bool Grid>
WAMBTE_FN Signal leg_signal(const Physics& physics, const float* row, const float* mixed, Real narrow,
                            const Leg& leg, const Real* thickness, const Crossings& crossing) {
  Passage passage{};
  if constexpr (Grid) set_passage(physics, row, leg, crossing, passage);
  return signal_after<Channels, Grid>(physics, row, mixed, narrow, leg, thickness, passage);
}

}  // namespace wambte::WAMBTE_ISA

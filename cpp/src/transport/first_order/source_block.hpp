// A block as a source of first-order scatter: how much of it the beam reaches, and where it scatters.
#pragma once

#include "transport/detector/beam.hpp"
#include "volume/haar.hpp"

namespace wambte::WAMBTE_ISA {

/// The part of a box that the collimator lets the beam reach.
struct Coverage {
  float share;
  float shift[3];  ///< From the middle of the box to the middle of that part.
};

/// The box's shadow is taken as an even one of the same variance.
WAMBTE_FN Coverage coverage(const Beam& beam, const float* centre, const float* size_mm) {
  const Shadow shadow = shadow_of(beam, splat3(centre));
  Coverage lit{shadow.gap_mm < beam.distance_mm ? 1.F : 0.F, {}};
  for (int side = 0; side < 2; ++side) {
    const float* axis = side == 0 ? beam.u : beam.v;
    const float at = side == 0 ? shadow.a : shadow.b;
    const float slope = (at * beam.share - (side == 0 ? beam.source_a : beam.source_b)) / beam.distance_mm;
    float width = 0;
    for (int i = 0; i < 3; ++i) {
      const float reach = (axis[i] - slope * beam.normal[i]) * size_mm[i];
      width += reach * reach;
    }
    width = sqrt(width) * shadow.magnification;
    const float* field = side == 0 ? beam.field : beam.field + 2;
    const float lo = max(field[0] - at, -width / 2), hi = min(field[1] - at, width / 2);
    lit.share *= max(hi - lo, 0.F) / width;
    for (int i = 0; i < 3; ++i) lit.shift[i] += axis[i] * (lo + hi) / (2 * shadow.magnification);
  }
  return lit;
}

/// A rougher share, which is 0 and 1 only where they are true.
WAMBTE_FN float lit_share(const Beam& beam, const float* centre, const float* size_mm) {
  const auto& e = beam.edges;
  float inside[4];
  for (int i = 0; i < 4; ++i) {
    const float reach = abs(e[0][i]) * size_mm[0] + abs(e[1][i]) * size_mm[1] + abs(e[2][i]) * size_mm[2];
    inside[i] = clamp(
        0.5F + (e[0][i] * centre[0] + e[1][i] * centre[1] + e[2][i] * centre[2] + e[3][i]) / reach, 0.F, 1.F);
  }
  return max(inside[0] + inside[1] - 1, 0.F) * max(inside[2] + inside[3] - 1, 0.F);
}

/// With `Rough`, it has only that share.
template <bool Rough>
WAMBTE_FN Coverage block_coverage(const Beam& beam, const Level& level, const Place& at) {
  const float* size = level.cell_mm;
  const float centre[3] = {(static_cast<float>(at.i) + 0.5F) * size[0],
                           (static_cast<float>(at.j) + 0.5F) * size[1],
                           (static_cast<float>(at.k) + 0.5F) * size[2]};
  return Rough ? Coverage{lit_share(beam, centre, size), {}} : coverage(beam, centre, size);
}

constexpr float kAllLit = 0.9999F;

/// SourceBlock::group_sample. Like the drawn points it spreads evenly over neighbouring blocks, by other
/// steps.
WAMBTE_FN float group_sample(const Level& level, const Place& at, std::uint32_t seed) {
  return to_unit(scramble(seed + 0x632be5abU * as_unsigned(level.size[0])) + as_unsigned(at.i) * 0xd1b54a33U +
                 as_unsigned(at.j) * 0xabc98389U + as_unsigned(at.k) * 0x8cb92ba7U);
}

/// A block as a source at its centroid or, if `drawn`, at its drawn point. One that the field's edge cuts
/// scatters by its lit share. But of a foil only a skin scatters, which may be all lit or all dark, so a
/// `wary` solver lets the drawn point decide.
WAMBTE_FN SourceBlock source_block_of(const Level& level, const Place& at, const Block& block,
                                      const Beam& beam, Coverage lit, bool drawn, bool wary,
                                      std::uint32_t seed) {
  const float* centroid = block.centroid;
  const Drawn from = drawn ? drawn_point(level, at, block, seed)
                           : Drawn{{centroid[0], centroid[1], centroid[2]},
                                   level.mean + block_index(level, at.i, at.j, at.k) * level.materials,
                                   1};
  if (drawn && wary && lit.share < kAllLit) {
    const float no_size[3] = {1e-6F, 1e-6F, 1e-6F};
    lit.share = coverage(beam, from.point, no_size).share > 0.5F ? 1 : 0;
  }
  SourceBlock source{{},
                     {},
                     level.cell_mm[0] * level.cell_mm[1] * level.cell_mm[2] * lit.share,
                     from.scale,
                     group_sample(level, at, seed),
                     0,
                     static_cast<int>((as_unsigned(at.i + at.j + at.k) + seed) & 1U),
                     from.density};
  for (int axis = 0; axis < 3; ++axis) {
    source.point[axis] = from.point[axis];
    source.position[axis] = lit.share < kAllLit ? centroid[axis] + lit.shift[axis] : from.point[axis];
  }
  return source;
}

/// A block that the field's edge cuts, as a source block. It draws one child by its lit mass, and so on down
/// to one that is not cut, or to a voxel. Taking the block as even would err alike all along the edge.
WAMBTE_FN SourceBlock cut_source_block(const Refinement& how, const Beam& beam, bool wary, int depth,
                                       Place at) {
  float draws[3];
  const int place[3] = {at.i, at.j, at.k};
  block_draws(how.levels[depth], place, how.seed + 3, draws);
  float u = draws[0], factor = 1;
  for (float share = 0; depth > 0 && share < kAllLit; --depth) {
    const Level& fine = how.levels[depth - 1];
    const Place parent = at;
    float total = 0, chosen = 0;
    for_children(fine, how.levels[depth], parent.i, parent.j, parent.k, [&](int i, int j, int k) {
      const float density = block_density(fine, block_index(fine, i, j, k));
      const float lit = density > 0 ? block_coverage<true>(beam, fine, {i, j, k}).share : 0.F,
                  part = density * lit;
      if (!(part > 0)) return;
      // Each child takes over with its share of the sum so far.
      const float earlier = total, spot = u * (total += part);
      if (spot >= earlier) at = {i, j, k}, chosen = part, share = lit;
      u = min(spot >= earlier ? (spot - earlier) / part : spot / earlier, 0.999999F);
    });
    if (!(total > 0)) return {};
    factor *= total / chosen;
  }
  const Level& level = how.levels[depth];
  SourceBlock source_block = source_block_of(level, at, block_at(level, at.i, at.j, at.k), beam,
                                             block_coverage<false>(beam, level, at), true, wary, how.seed);
  source_block.volume_mm3 *= factor;
  return source_block;
}

}  // namespace wambte::WAMBTE_ISA

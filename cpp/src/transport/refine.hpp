// Choosing the blocks that scatter the beam, one block at a time, for the CPU and the GPU.
//
// A block that is not split takes its angles and distances at its centroid. Under the paper's rule it takes
// its attenuation there too, which is biased because the exponential is convex. Under kByError it takes
// attenuation and composition at its drawn point instead. That leaves no bias, but a random error of about
// its share of the signal times the spread of the optical depth across it, and a block is split while that
// exceeds a limit.
#pragma once

#include "transport/beam.hpp"
#include "volume/haar.hpp"

namespace wambte::WAMBTE_ISA {

/// The part of a box that the collimator lets the beam reach.
struct Coverage {
  float share;
  float shift[3];  ///< From the middle of the box to the middle of that part.
};

/// `widen` is 2 for a box whose `centre` is only known to be somewhere inside it.
WAMBTE_FN Coverage coverage(const Beam& beam, const float* centre, const float* size_mm, float widen = 1) {
  const Shadow shadow = shadow_of(beam, splat3(centre));
  Coverage lit{shadow.gap_mm < beam.distance_mm ? 1.F : 0.F, {}};
  for (int side = 0; side < 2; ++side) {
    const float* axis = side == 0 ? beam.u : beam.v;
    const float at = side == 0 ? shadow.a : shadow.b;
    const float slope = (at - (side == 0 ? beam.source_a : beam.source_b)) / beam.distance_mm;
    // The shadow of the box, as an even one of the same variance.
    float width = 0;
    for (int i = 0; i < 3; ++i) {
      const float reach = (axis[i] - slope * beam.normal[i]) * size_mm[i];
      width += reach * reach;
    }
    width = sqrt(width) * shadow.magnification * widen;
    const float* field = side == 0 ? beam.field : beam.field + 2;
    const float lo = max(field[0] - at, -width / 2), hi = min(field[1] - at, width / 2);
    lit.share *= max(hi - lo, 0.F) / width;
    for (int i = 0; i < 3; ++i) lit.shift[i] += axis[i] * (lo + hi) / (2 * shadow.magnification);
  }
  return lit;
}

/// The spread of the attenuation across a cube, relative to its mean.
WAMBTE_FN float spread(const Matter& matter, float side_mm, float density, float detail, float steep) {
  const float own = density * matter.mass_attenuation;
  return side_mm *
         sqrt((matter.typical_per_mm * matter.typical_per_mm + own * own + steep * steep) / 12 + detail / 3);
}

WAMBTE_FN int field_cell_at(const Matter& matter, const float* point) {
  const PackedGrid& grid = matter.walk;
  const Steps here{
      {point[0] * grid.per_mm[0], point[1] * grid.per_mm[1], point[2] * grid.per_mm[2]}, {}, 0, 0};
  return matter.cell_of[cell_at(grid, here, 0.F)];
}

/// The `first` and `steep` of the field around a block. They must not depend on the block's
/// drawn point: splitting the blocks that drew a bright one, and keeping those that drew a dark one, would be
/// a bias.
WAMBTE_FN CellWorth block_worth(const Matter& matter, const CellWorth* worth, const Block& block,
                                const float* size_mm) {
  float first = 0, squares = 0, found = 0;
  for (int corner = 0; corner < 4; ++corner) {  // Of a tetrahedron.
    const float x = (corner & 1) != 0 ? 0.25F : -0.25F, y = (corner & 2) != 0 ? 0.25F : -0.25F;
    const float at[3] = {block.centroid[0] + x * size_mm[0], block.centroid[1] + y * size_mm[1],
                         block.centroid[2] + 4 * x * y * size_mm[2]};
    const int cell = field_cell_at(matter, at);
    if (cell < 0) continue;
    first += worth[cell].first;
    squares += worth[cell].steep * worth[cell].steep;
    ++found;
  }
  if (found > 0) return {first / found, 0, 0, sqrt(squares / found)};
  const int cell =
      field_cell_at(matter, block.point);  // A hollow block: nothing else is sure to meet matter.
  return cell < 0 ? CellWorth{} : worth[cell];
}

/// The mean and the standard deviation of Matter::strength over a block's mass, were each voxel of one
/// material.
struct Strength {
  float mean, spread;
};

WAMBTE_FN Strength strength_of(const Matter& matter, const Level& level, std::size_t index, float density) {
  float sum = 0, squares = 0;
  for (int m = 0; m < level.materials; ++m) {
    const float part = level.mean[index * level.materials + m] * matter.strength[m];
    sum += part;
    squares += part * matter.strength[m];
  }
  const float mean = sum / density;
  return {mean, sqrt(max(squares / density - mean * mean, 0.F))};
}

struct Verdict {
  enum Kind { kDark, kLeaf, kSplit } kind;
  float error;  ///< What the block adds as a leaf, relative to the first-order signal.
  Leaf leaf;
};

/// Judges block (i, j, k) of a level. A block below level W is asked only if its parent was split.
WAMBTE_FN Verdict judge_block(const Refinement& how, const Matter& matter, const Beam& beam,
                              const CellWorth* worth, int depth, int i, int j, int k) {
  const Level& level = how.levels[depth];
  const Block block = block_at(level, i, j, k, how.seed);
  if (!(block.density > 0)) return {};
  const float* size = level.cell_mm;
  const float centre[3] = {(static_cast<float>(i) + 0.5F) * size[0], (static_cast<float>(j) + 0.5F) * size[1],
                           (static_cast<float>(k) + 0.5F) * size[2]};
  const Coverage lit = coverage(beam, centre, size);
  const std::size_t index = block_index(level, i, j, k);
  const bool voxel = depth == 0, cut = lit.share < 0.999F;
  if (how.rule == Refinement::kMarked && !voxel && (depth < how.top || how.marked[index] != 0))
    return {Verdict::kSplit, 0, {}};
  if (!(lit.share > 0)) return {};

  const float volume = size[0] * size[1] * size[2];
  const float side = sqrt((size[0] * size[0] + size[1] * size[1] + size[2] * size[2]) / 3);
  // Angles vary across the block too, and must do so slowly enough for the nodes.
  const float nodes = side * shadow_of(beam, splat3(block.centroid)).magnification / how.node_mm;
  const CellWorth around = block_worth(matter, worth, block, size);
  const Strength strength = strength_of(matter, level, index, block.density);
  // An even mixture has no detail, and every point of it has the same composition.
  const float contrast = sqrt(block.detail) / (block.density * matter.mass_attenuation);
  const float mixing = min(strength.spread, strength.mean * contrast);
  // The lit share takes the block as even. Where it is not, blocks all along the field's edge err alike.
  const float edge = cut ? 0.1F + 2 * min(contrast, 1.F) : 0.F;
  const float smooth = strength.mean * (spread(matter, side, block.density, block.detail, around.steep) +
                                        0.15F * nodes * nodes + edge);
  const float relative = sqrt(smooth * smooth + mixing * mixing);
  const float error = around.first * block.density * volume * sqrt(lit.share) * relative;
  if (how.rule == Refinement::kByError && !voxel && (error > how.limit || nodes > 2.F))
    return {Verdict::kSplit, 0, {}};

  const bool drawn = how.rule == Refinement::kByError || voxel;
  Leaf leaf{{}, {}, volume * lit.share, (drawn ? level.sample : level.mean) + index * level.materials};
  for (int axis = 0; axis < 3; ++axis) {
    leaf.position[axis] = block.centroid[axis] + lit.shift[axis];
    leaf.point[axis] = drawn ? block.point[axis] : block.centroid[axis];
  }
  return {Verdict::kLeaf, error, leaf};
}

/// Errors fall as the fourth power of a leaf's side and the number of leaves rises as the third, so the limit
/// that gives a total error follows from the sum of this over the field cells.
WAMBTE_FN float refinement_load(const Matter& matter, const FieldCell& cell, float lit_share,
                                const CellWorth& worth) {
  const float root =
      sqrt(worth.first * cell.mass * spread(matter, matter.field_mm, cell.density, cell.detail, worth.steep));
  return lit_share * root * sqrt(root);
}
WAMBTE_FN float refinement_limit(float load, float total_error) {
  return exp2(0.8F * log2(total_error * total_error / max(load, 1e-9F)));
}

}  // namespace wambte::WAMBTE_ISA

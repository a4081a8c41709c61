// Choosing the blocks that scatter the beam, one block at a time, for the CPU and the GPU.
//
// Under the paper's rule a block that is not split scatters at its centroid, which is biased because the
// exponential is convex. Under kByError it scatters at its drawn point instead, with the composition there.
// That leaves no bias, but a random error of about its share of the signal times the spread of the optical
// depth across it, and a block is split while that exceeds a limit.
#pragma once

#include "transport/first_order/source_block.hpp"
#include "transport/importance/importance.hpp"

namespace wambte::WAMBTE_ISA {

/// What the beam's whole rays around a cube say of its forward scatter.
struct Surroundings {
  float passed;  ///< Roughly the share that gets through, erring on the bright side.
  float steep;  ///< How fast their optical depth changes, per mm. It is high where the beam grazes a surface.
};

WAMBTE_FN Surroundings surroundings(const Beam& beam, const float* depths, const Shadow& shadow,
                                    float side_mm) {
  const float width = beam.lit[1] - beam.lit[0], height = beam.lit[3] - beam.lit[2];
  const float reach = max(side_mm * shadow.magnification / 2, max(width, height) * (1.F / kDepthRays));
  const auto ray = [](float at) { return to_int(clamp(at, 0.F, kDepthRays - 1.F)); };
  const float a = (shadow.a - beam.lit[0]) * (kDepthRays / width), da = reach * (kDepthRays / width),
              b = (shadow.b - beam.lit[2]) * (kDepthRays / height), db = reach * (kDepthRays / height);
  const float left = depths[ray(b) * kDepthRays + ray(a - da)],
              right = depths[ray(b) * kDepthRays + ray(a + da)],
              below = depths[ray(b - db) * kDepthRays + ray(a)],
              above = depths[ray(b + db) * kDepthRays + ray(a)];
  const float least = min(min(left, right), min(below, above)),
              range = min(max(max(left, right), max(below, above)) - least, 4.F);
  return {transmission((least + tuning::kBrightSide * range) * (tuning::kDirectShare * 1.44269504F)),
          range * tuning::kGradientPerRange * shadow.magnification / reach};
}

/// An importance cell's centroid may lie in a shadow that most of the importance cell does not.
WAMBTE_FN float first_importance(const Importance& importance, float passed) {
  return max(importance.first, importance.bare * passed);
}

/// The spread of the attenuation across a cube, relative to its mean.
WAMBTE_FN float spread(const Matter& matter, float side_mm, float density, float detail, float steep) {
  const float own = density * matter.mass_attenuation;
  return side_mm *
         sqrt((matter.typical_per_mm * matter.typical_per_mm + own * own + steep * steep) / 12 + detail / 3);
}

/// Importance::first around a block. It must not depend on the block's drawn point: splitting the blocks that
/// drew a bright one, and keeping those that drew a dark one, would be a bias.
WAMBTE_FN float block_importance(const Matter& matter, const Importance* importance, const Level& level,
                                 const Place& at, const Block& block, float passed) {
  const float* size_mm = level.cell_mm;
  // A small block lies in one importance cell, more or less.
  if (size_mm[0] < 0.6F * matter.importance_cell_mm) {
    if (const int cell = importance_cell_at(matter, splat3(block.centroid)); cell >= 0)
      return first_importance(importance[cell], passed);
  }
  float first = 0, found = 0;
  for (int corner = 0; corner < 4; ++corner) {  // Of a tetrahedron.
    const float x = (corner & 1) != 0 ? 0.25F : -0.25F, y = (corner & 2) != 0 ? 0.25F : -0.25F;
    const int cell = importance_cell_at(
        matter, splat3(block.centroid) + Real3{x * size_mm[0], y * size_mm[1], 4 * x * y * size_mm[2]});
    if (cell >= 0) first += first_importance(importance[cell], passed), ++found;
  }
  if (found > 0) return first / found;
  // A hollow block: only a point drawn from its mass is sure to meet matter.
  const int cell =
      importance_cell_at(matter, splat3(draw_point(level, at, block.density, 0x5bd1e995U).point));
  return cell < 0 ? 0 : first_importance(importance[cell], passed);
}

/// An importance cell whose centroid lies in an opaque part is rated dark, though it may hold bright matter
/// beside that part. Its neighbours tell.
WAMBTE_FN float importance_beside(const Matter& matter, const Importance* importance, const Level& level,
                                  const Place& at, const Block& block) {
  if (!matter.opaque) return 0;
  const int place[3] = {at.i, at.j, at.k};
  float most = 0;
  for (int corner = 0; corner < 8; ++corner) {
    float point[3];
    for (int axis = 0; axis < 3; ++axis) {
      const float side = (corner >> axis & 1) != 0 ? 0.5F : -0.5F;
      point[axis] = (static_cast<float>(place[axis]) + 0.5F + side) * level.cell_mm[axis] +
                    side * matter.importance_cell_mm;
    }
    if (const int cell = importance_cell_at(matter, splat3(point)); cell >= 0)
      most = max(most, first_importance(importance[cell], tuning::kLeastPassed));
  }
  // What is denser than the typical matter is itself dark below its skin.
  return tuning::kNeighbourShare * most *
         min(matter.typical_per_mm / (block.density * matter.mass_attenuation), 1.F);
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
  enum Kind { kDark, kWhole, kSplit } kind;
  SourceBlock source_block;
  bool all_lit;
};

/// Judges a block of a level. One below level W is asked only if its parent was split. Knowing that the
/// parent is `all_lit` saves time.
WAMBTE_FN Verdict judge_block(const Refinement& how, const Matter& matter, const Beam& beam,
                              const Importance* importance, int depth, const Place& at,
                              bool all_lit = false) {
  const Level& level = how.levels[depth];
  const Block block = block_at(level, at.i, at.j, at.k);
  if (!(block.density > 0)) return {};
  const std::size_t index = block_index(level, at.i, at.j, at.k);
  const bool voxel = depth == 0, by_error = how.rule == Refinement::kByError && !voxel;
  if (how.rule == Refinement::kMarked && !voxel && (depth < how.top || how.marked[index] != 0))
    return {Verdict::kSplit, {}, false};
  const Coverage lit = all_lit    ? Coverage{1, {}}
                       : by_error ? block_coverage<true>(beam, level, at)
                                  : block_coverage<false>(beam, level, at);
  if (!(lit.share > 0)) return {};
  const bool cut = lit.share < kAllLit;

  const float* size = level.cell_mm;
  const float side = sqrt((size[0] * size[0] + size[1] * size[1] + size[2] * size[2]) / 3);
  const Shadow shadow = shadow_of(beam, splat3(block.centroid));
  // Angles vary across the block too, and must do so slowly enough for the nodes.
  const float nodes = side * shadow.magnification / how.node_mm;
  if (by_error && nodes > tuning::kMostNodesABlock) return {Verdict::kSplit, {}, !cut};
  const Strength strength = strength_of(matter, level, index, block.density);
  // An even mixture has no detail, and every point of it has the same composition.
  const float contrast = sqrt(block.detail) / (block.density * matter.mass_attenuation);
  const float mixing = min(strength.spread, strength.mean * contrast),
              picking = strength.mean * matter.pick_error;

  const Surroundings around = surroundings(beam, how.depths, shadow, side);
  const float smooth =
      strength.mean * (spread(matter, side, block.density, block.detail, around.steep) +
                       tuning::kAngleError * nodes * nodes + (cut ? tuning::kCutError : 0.F));
  const float variance = smooth * smooth + mixing * mixing + picking * picking;
  if (by_error && max(block_importance(matter, importance, level, at, block, around.passed),
                      importance_beside(matter, importance, level, at, block)) *
                          block.density * size[0] * size[1] * size[2] * sqrt(lit.share * variance) >
                      how.limit)
    return {Verdict::kSplit, {}, !cut};
  SourceBlock source_block = by_error && cut ? cut_source_block(how, beam, matter.wary, depth, at)
                                             : source_block_of(level, at, block, beam, lit, by_error || voxel,
                                                               matter.wary, how.seed);
  const float margin =
      voxel ? 1 + tuning::kOpaqueVoxel * min(side * block.density * matter.mass_attenuation, 1.F) : 1;
  source_block.noise = margin * margin * variance / (variance + strength.mean * strength.mean * lit.share);
  return {source_block.volume_mm3 > 0 ? Verdict::kWhole : Verdict::kDark, source_block, !cut};
}

/// Roughly the share of an importance cell that the beam reaches.
WAMBTE_FN float lit_share(const Matter& matter, const Beam& beam, const ImportanceCell& cell) {
  const float size[3] = {matter.importance_cell_mm, matter.importance_cell_mm, matter.importance_cell_mm};
  return lit_share(beam, cell.centroid, size);
}

/// A cube that is cut into n parts a side keeps n^-5 of its variance. So the fewest parts give a total error
/// if each cube's number of them goes as this function of its `error` as a whole.
WAMBTE_FN float load_of(float error) { return sqrt(error * sqrt(error)); }

/// The limit for a block's error follows from the sum of this over the importance cells.
WAMBTE_FN float refinement_load(const Matter& matter, const Beam& beam, const float* depths,
                                const ImportanceCell& cell, const Importance& importance) {
  const Surroundings around =
      surroundings(beam, depths, shadow_of(beam, splat3(cell.centroid)), matter.importance_cell_mm / 2);
  return lit_share(matter, beam, cell) *
         load_of(first_importance(importance, around.passed) * cell.mass *
                 spread(matter, matter.importance_cell_mm, cell.density, cell.detail, around.steep));
}
WAMBTE_FN float refinement_limit(float load, float total_error) {
  return exp2(0.8F * log2(total_error * total_error / max(load, 1e-9F)));
}

}  // namespace wambte::WAMBTE_ISA

#include "transport/plan/resolution.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace wambte {
namespace {

using namespace tuning;

// Averaging attenuation over a level's blocks has two effects, and this is the larger. Rays do slip through
// the thin parts of a block, by about the variance of their depths in it. And a point in the dense part of a
// block is shielded less than it should be.
double averaging_error(const OwnedLevel& level, const Outline& outline) {
  const double side_mm = level.side_mm();
  double slip = 0, mass = 0, shielding = 0, scatter = 1e-300;
  for_blocks(level, [&](auto, std::size_t index, const Block& b) {
    const double deviation = std::sqrt(static_cast<double>(b.detail));
    const double strength = std::inner_product(outline.strength.begin(), outline.strength.end(),
                                               level.mean + index * level.materials, 0.0);
    slip += std::min(b.detail * side_mm / 3, deviation / 2);
    mass += b.density;
    shielding += strength * deviation * side_mm;
    scatter += strength;
  });

  return std::max(slip / mass * outline.depth / outline.mass_attenuation, 0.7 * shielding / scatter);
}

// The size of cell, from `least_mm` to `most_mm`, whose averaging changes the signal by about `allowed`.
double cell_for_error(const std::vector<OwnedLevel>& levels, const Outline& outline, double allowed,
                      double least_mm, double most_mm) {
  for (const OwnedLevel& level : levels) {
    if (level.blocks == nullptr || level.side_mm() < least_mm) continue;
    const double error = averaging_error(level, outline);
    if (error < allowed && level.side_mm() < most_mm) continue;
    return std::clamp(level.side_mm() * std::pow(allowed / (error + 1e-300), 0.6), least_mm, most_mm);
  }
  return most_mm;
}

}  // namespace

Resolution choose_resolution(const std::vector<OwnedLevel>& levels, const Outline& outline, double aim) {
  const double coarseness = std::sqrt(aim / kStandardAim), size_mm = coarseness * outline.size_mm,
               free_mm = coarseness / outline.per_mm;
  // These serve an object with no detail. Finer ones cost time, so detail can shrink them only so far.
  const double ray_mm = std::min(size_mm / kRaysAcross,
                                 std::max(kRayFreePaths * free_mm, size_mm / kMostRaysAcross)),
               half_mm = kImportanceRays * ray_mm;
  return {cell_for_error(levels, outline, aim, std::min(ray_mm, size_mm / 80), ray_mm),
          2 * cell_for_error(levels, outline, 3 * aim, std::clamp(0.26 * free_mm, 0.7 * half_mm, half_mm),
                             half_mm)};
}

const OwnedLevel& coarsest_exact(const std::vector<OwnedLevel>& levels) {
  const auto uneven = [](const OwnedLevel& level) {
    return std::any_of(level.blocks, level.blocks + level.count(),
                       [](const Block& b) { return b.detail > 0; });
  };
  return *(std::find_if(levels.begin() + 1, levels.end(), uneven) - 1);
}

OwnedLevel densities_near(const std::vector<OwnedLevel>& levels, double across_mm, double up_mm,
                          const Box& box, const Executor& executor) {
  const std::array<double, 3> wanted{across_mm, across_mm, up_mm};
  const OwnedLevel* best = nullptr;
  std::array<int, 3> best_factor{};
  double least = 1e300;
  for (const OwnedLevel& level : levels) {
    std::array<int, 3> factor{};
    double miss = 0;
    for (int axis = 0; axis < 3; ++axis) {
      const double ratio = wanted[axis] / level.cell_mm[axis];
      factor[axis] = ratio < 1.41 ? 1 : ratio < 2.45 ? 2 : 3;
      miss += std::abs(std::log(ratio / factor[axis]));
    }
    // Of two that do as well, the coarser is less work.
    if (miss < least + 1e-3) best = &level, best_factor = factor, least = miss;
  }
  return keep_centroids(*best, best_factor, box, executor);
}

}  // namespace wambte

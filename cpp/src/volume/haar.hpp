// One step of the 3-D Haar pyramid, for the CPU and the GPU.
//
// A level holds the approximation as block means, which are the scaling coefficients over the square root of
// the voxels in a block. The detail coefficients are kept only as their energy: by Parseval's theorem, that
// of all finer levels inside a block, over its voxels, is the variance of the density there.
#pragma once

#include "physics/random.hpp"
#include "volume/level.hpp"

static_assert(WAMBTE_LANES == 1, "blocks are visited one at a time");

namespace wambte::WAMBTE_ISA {

WAMBTE_FN std::size_t block_index(const Level& level, int i, int j, int k) {
  return (static_cast<std::size_t>(k) * level.size[1] + j) * level.size[0] + i;
}

WAMBTE_FN float block_density(const Level& level, std::size_t index) {
  float density = 0;
  for (int m = 0; m < level.materials; ++m) density += level.mean[index * level.materials + m];
  return density;
}

/// Three numbers from 0 to 1 for a block. Each is uniform over seeds, and spreads evenly over any group of
/// neighbouring blocks, so that the errors of their drawn points mostly cancel.
WAMBTE_FN void block_draws(const Level& level, const int* at, std::uint32_t seed, float* draws) {
  std::uint32_t shift =
      seed * 0x9e3779b9U +
      static_cast<std::uint32_t>(level.size[0] + 1021 * (level.size[1] + 1021 * std::int64_t{level.size[2]}));
  for (int axis = 0; axis < 3; ++axis) {
    const auto step = [&](int turn) { return static_cast<std::uint32_t>(at[(axis + turn) % 3]); };
    shift = scramble(shift + 1U);
    // The golden ratio along the axis, and the plastic number's lattice across it.
    draws[axis] = to_unit(shift + step(0) * 0x9e3779b9U + step(1) * 0xc13fa9a9U + step(2) * 0x91e10da5U);
  }
}

WAMBTE_FN std::size_t sample_floats(const Level& level) { return 3 + level.materials; }

WAMBTE_FN Block block_at(const Level& level, int i, int j, int k) {
  const std::size_t index = block_index(level, i, j, k);
  if (level.blocks != nullptr) return level.blocks[index];
  const auto middle = [&](int at, int axis) { return (static_cast<float>(at) + 0.5F) * level.cell_mm[axis]; };
  return {block_density(level, index), 0, {middle(i, 0), middle(j, 1), middle(k, 2)}};
}

/// Calls visit(i, j, k) for the blocks of `fine` inside block (i, j, k) of `coarse`.
template <class Visit>
WAMBTE_FN void for_children(const Level& fine, const Level& coarse, int i, int j, int k, Visit visit) {
  const int* f = coarse.factor;
  for (int z = k * f[2]; z < (k + 1) * f[2] && z < fine.size[2]; ++z) {
    for (int y = j * f[1]; y < (j + 1) * f[1] && y < fine.size[1]; ++y) {
      for (int x = i * f[0]; x < (i + 1) * f[0] && x < fine.size[0]; ++x) visit(x, y, z);
    }
  }
}

/// The eight children of a block of the pyramid, with x fastest. Along an axis that its level does not halve,
/// each child stands twice. One beyond the volume has no mass.
struct Children {
  std::size_t index[8];
  float inside[8];  ///< 1 or 0.
};

WAMBTE_FN Children children_of(const Level& fine, const Level& coarse, const int* at) {
  const std::size_t stride[3] = {1, static_cast<std::size_t>(fine.size[0]),
                                 static_cast<std::size_t>(fine.size[0]) * fine.size[1]};
  const int* f = coarse.factor;
  Children
      children;  // NOLINT(cppcoreguidelines-pro-type-member-init): clearing it costs more than filling it.
  children.index[0] = block_index(fine, at[0] * f[0], at[1] * f[1], at[2] * f[2]);
  children.inside[0] = 1;
  for (int axis = 0, known = 1; axis < 3; ++axis, known *= 2) {
    const bool there = (at[axis] + 1) * f[axis] <= fine.size[axis];
    for (int c = 0; c < known; ++c) {
      children.index[known + c] = children.index[c] + (there ? (f[axis] - 1) * stride[axis] : 0);
      children.inside[known + c] = there ? children.inside[c] : 0.F;
    }
  }
  return children;
}

/// In pairs, so that eight equal values give exactly eight times one.
WAMBTE_FN float sum_of_eight(const float* x) {
  return ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]));
}

/// Moves `at` from a block of `coarse` to one of its children, in proportion to their `mass`, which it
/// overwrites. Each of the `draws` picks along its axis, and is stretched back to run from 0 to 1.
WAMBTE_FN void pick_child(const Level& coarse, float* mass, int* at, float* draws) {
  for (int axis = 2, half = 4; axis >= 0; --axis, half /= 2) {
    if (coarse.factor[axis] == 1) continue;
    float lower = 0, upper = 0;
    for (int c = 0; c < half; ++c) lower += mass[c], upper += mass[half + c];
    const float spot = draws[axis] * (lower + upper);
    // As a factor and not a branch, which the processor could not predict.
    const int side = static_cast<int>(spot >= lower) & static_cast<int>(upper > 0);
    const auto up = static_cast<float>(side);
    for (int c = 0; c < half; ++c) mass[c] = up * mass[half + c] + (1 - up) * mass[c];
    draws[axis] = min((spot - up * lower) / (up * upper + (1 - up) * lower), 0.9999F);
    at[axis] = 2 * at[axis] + side;
  }
}

/// A point of a block, drawn in proportion to the density.
struct Drawn {
  float point[3];
  const float* density;  ///< By material, in its voxel.
  float scale;           ///< The block's density over that voxel's.
};

/// For a block with matter.
WAMBTE_FN Drawn draw_point(const Level& from, const Place& place, float density, std::uint32_t seed) {
  Drawn drawn{};
  int at[3] = {place.i, place.j, place.k};
  block_draws(from, at, seed, drawn.point);
  const Level* level = &from;
  for (; level->finer != nullptr; level = level->finer) {
    const Children children = children_of(*level->finer, *level, at);
    float mass[8];
    for (int c = 0; c < 8; ++c)
      mass[c] = children.inside[c] * block_density(*level->finer, children.index[c]);
    pick_child(*level, mass, at, drawn.point);
  }
  for (int axis = 0; axis < 3; ++axis)
    drawn.point[axis] = (static_cast<float>(at[axis]) + drawn.point[axis]) * level->cell_mm[axis];
  const std::size_t voxel = block_index(*level, at[0], at[1], at[2]);
  drawn.density = level->mean + voxel * level->materials;
  drawn.scale = density / block_density(*level, voxel);
  return drawn;
}

/// The voxels and the level above them hold most of the blocks, and few of those ever scatter by themselves.
/// So they draw their points when asked, and only the coarser levels keep theirs.
WAMBTE_FN bool keeps_points(const Level& level) {
  return level.finer != nullptr && level.finer->finer != nullptr;
}

WAMBTE_FN Drawn drawn_point(const Level& level, const Place& at, const Block& block, std::uint32_t seed) {
  if (!keeps_points(level)) return draw_point(level, at, block.density, seed);
  const float* sample = level.sample + block_index(level, at.i, at.j, at.k) * sample_floats(level);
  return {{sample[0], sample[1], sample[2]}, sample + 3, 1};
}

/// The mean place of the children's `mass`, times its sum.
WAMBTE_FN void add_moments(const Level& fine, const Level& coarse, const int* at, const Children& children,
                           const float* mass, Block& block) {
  if (fine.blocks != nullptr) {
    for (int c = 0; c < 8; ++c) {
      const Block& child = fine.blocks[children.index[c]];
      block.detail += children.inside[c] * child.detail / 8;
      for (int axis = 0; axis < 3; ++axis) block.centroid[axis] += mass[c] * child.centroid[axis];
    }
    return;
  }
  for (int axis = 0; axis < 3; ++axis) {
    const int f = coarse.factor[axis];
    for (int c = 0; c < 8; ++c)
      block.centroid[axis] +=
          mass[c] * (static_cast<float>(at[axis] * f + (c >> axis & (f - 1))) + 0.5F) * fine.cell_mm[axis];
  }
}

/// Fills block (i, j, k) of `coarse`, whose factors are 1 or 2. `weights` has one value for each material.
WAMBTE_FN void merge_block(const Level& fine, const Level& coarse, const float* weights, std::uint32_t seed,
                           int i, int j, int k) {
  const int materials = fine.materials, at[3] = {i, j, k};
  const std::size_t index = block_index(coarse, i, j, k);
  const Children children = children_of(fine, coarse, at);
  Block block{};
  float mass[8] = {};
  for (int m = 0; m < materials; ++m) {
    float value[8];
    for (int c = 0; c < 8; ++c) value[c] = children.inside[c] * fine.mean[children.index[c] * materials + m];
    const float middle = coarse.mean[index * materials + m] = sum_of_eight(value) / 8;
    if (middle == 0) continue;
    for (int c = 0; c < 8; ++c) mass[c] += value[c], value[c] = (value[c] - middle) * (value[c] - middle);
    block.density += middle;
    block.detail += weights[m] * sum_of_eight(value) / 8;
  }
  if (block.density > 0) {
    add_moments(fine, coarse, at, children, mass, block);
    const float per_mass = 0.125F / block.density;
    for (float& mm : block.centroid) mm *= per_mass;
  }
  coarse.blocks[index] = block;
  if (!keeps_points(coarse)) return;
  float* sample = coarse.sample + index * sample_floats(coarse);
  const Drawn drawn = block.density > 0 ? draw_point(coarse, {i, j, k}, block.density, seed)
                                        : Drawn{{}, coarse.mean + index * materials, 0};
  for (int axis = 0; axis < 3; ++axis) sample[axis] = drawn.point[axis];
  for (int m = 0; m < materials; ++m) sample[3 + m] = drawn.density[m] * drawn.scale;
}

}  // namespace wambte::WAMBTE_ISA

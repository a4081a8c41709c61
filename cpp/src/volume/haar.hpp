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

WAMBTE_FN Block block_at(const Level& level, int i, int j, int k, std::uint32_t seed) {
  const std::size_t index = block_index(level, i, j, k);
  if (level.blocks != nullptr) return level.blocks[index];
  Block voxel{block_density(level, index), 0, {}, {}};
  const int at[3] = {i, j, k};
  block_draws(level, at, seed, voxel.point);
  for (int axis = 0; axis < 3; ++axis) {
    voxel.centroid[axis] = (static_cast<float>(at[axis]) + 0.5F) * level.cell_mm[axis];
    voxel.point[axis] = (static_cast<float>(at[axis]) + voxel.point[axis]) * level.cell_mm[axis];
  }
  return voxel;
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

/// Moves `at` from a block of `coarse` to one of its children, in proportion to their mass. Each of the
/// `draws` picks along its axis, and is stretched back to run from 0 to 1.
WAMBTE_FN void pick_child(const Level& fine, const Level& coarse, int* at, float* draws) {
  int lo[3], hi[3];
  for (int axis = 0; axis < 3; ++axis) {
    lo[axis] = at[axis] * coarse.factor[axis];
    hi[axis] = min(lo[axis] + coarse.factor[axis], fine.size[axis]);
  }
  const auto mass_inside = [&] {
    float mass = 0;
    for (int z = lo[2]; z < hi[2]; ++z) {
      for (int y = lo[1]; y < hi[1]; ++y) {
        const float* row = fine.mean + block_index(fine, lo[0], y, z) * fine.materials;
        for (int value = 0; value < (hi[0] - lo[0]) * fine.materials; ++value) mass += row[value];
      }
    }
    return mass;
  };
  float total = mass_inside();
  for (int axis = 2; axis >= 0; --axis) {
    const int first = lo[axis], end = hi[axis];
    float left = draws[axis] * total;
    at[axis] = first;
    for (int slab = first; slab < end && left >= 0; ++slab) {
      lo[axis] = slab, hi[axis] = slab + 1;
      const float mass = mass_inside();
      if (!(mass > 0)) continue;
      at[axis] = slab, total = mass, draws[axis] = min(left / mass, 0.9999F);
      left -= mass;
    }
    lo[axis] = at[axis], hi[axis] = at[axis] + 1;
  }
}

/// Fills block (i, j, k) of `coarse`. `weights` has one value for each material; without it, only the means
/// and the centroid are filled.
WAMBTE_FN void merge_block(const Level& fine, const Level& coarse, const float* weights, std::uint32_t seed,
                           int i, int j, int k) {
  const int materials = fine.materials;
  const float share = 1.F / static_cast<float>(coarse.factor[0] * coarse.factor[1] * coarse.factor[2]);
  const std::size_t index = block_index(coarse, i, j, k);
  float* mean = coarse.mean + index * materials;
  float* sample = coarse.sample + index * materials;
  Block block{};
  for (int m = 0; m < materials; ++m) {
    double total = 0, squares = 0;
    for_children(fine, coarse, i, j, k, [&](int x, int y, int z) {
      const double value = fine.mean[block_index(fine, x, y, z) * materials + m];
      total += value;
      squares += value * value;
    });
    const double variance = share * (squares - total * total * share);
    mean[m] = static_cast<float>(total * share);
    sample[m] = 0;
    block.density += mean[m];
    block.detail += variance > 0 && weights != nullptr ? weights[m] * static_cast<float>(variance) : 0.F;
  }
  if (block.density > 0) {
    for_children(fine, coarse, i, j, k, [&](int x, int y, int z) {
      const std::size_t child = block_index(fine, x, y, z);
      const float part = block_density(fine, child) * (share / block.density);
      const int at[3] = {x, y, z};
      if (fine.blocks != nullptr) block.detail += fine.blocks[child].detail * share;
      for (int axis = 0; axis < 3; ++axis) {
        block.centroid[axis] +=
            part * (fine.blocks != nullptr ? fine.blocks[child].centroid[axis]
                                           : (static_cast<float>(at[axis]) + 0.5F) * fine.cell_mm[axis]);
      }
    });
  }
  if (block.density > 0 && weights != nullptr) {
    int at[3] = {i, j, k};
    block_draws(coarse, at, seed, block.point);
    pick_child(fine, coarse, at, block.point);
    const Level* level = &fine;
    for (; level->finer != nullptr; level = level->finer) pick_child(*level->finer, *level, at, block.point);
    for (int axis = 0; axis < 3; ++axis)
      block.point[axis] = (static_cast<float>(at[axis]) + block.point[axis]) * level->cell_mm[axis];
    const std::size_t voxel = block_index(*level, at[0], at[1], at[2]);
    const float density = block_density(*level, voxel);
    for (int m = 0; m < materials; ++m)
      sample[m] = level->mean[voxel * materials + m] / density * block.density;
  }
  coarse.blocks[index] = block;
}

}  // namespace wambte::WAMBTE_ISA

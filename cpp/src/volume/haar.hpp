// One step of the 3-D Haar pyramid, for the CPU and the GPU.
//
// A level holds the approximation as block means, which are the scaling coefficients over the square root of
// the voxels in a block. The detail coefficients are kept only as their energy: by Parseval's theorem, that
// of all finer levels inside a block, over its voxels, is the variance of the density there.
#pragma once

#include "physics/random.hpp"

namespace wambte {

struct Block {
  float density;      ///< Of all materials together.
  float detail;       ///< The material-weighted detail energy for each voxel of the block.
  float centroid[3];  ///< Of its mass.
  float point[3];     ///< One point, drawn in proportion to the density.
};

/// Blocks are stored with x fastest. Beyond the volume is vacuum.
struct Level {
  int size[3];
  int factor[3];  ///< The blocks of the next finer level along each side of one of these.
  float cell_mm[3];
  int materials;
  Block* blocks;  ///< Null for the voxels.
  float* mean;    ///< blocks x materials.
  float* sample;  ///< blocks x materials: the composition at `point`, scaled to the block's density.
};

namespace WAMBTE_ISA {

WAMBTE_FN std::size_t block_index(const Level& level, int i, int j, int k) {
  return (static_cast<std::size_t>(k) * level.size[1] + j) * level.size[0] + i;
}

WAMBTE_FN float block_density(const Level& level, std::size_t index) {
  float density = 0;
  for (int m = 0; m < level.materials; ++m) density += level.mean[index * level.materials + m];
  return density;
}

WAMBTE_FN Block block_at(const Level& level, int i, int j, int k, std::uint32_t seed) {
  const std::size_t index = block_index(level, i, j, k);
  if (level.blocks != nullptr) return level.blocks[index];
  Block voxel{block_density(level, index), 0, {}, {}};
  const int at[3] = {i, j, k};
  const std::uint32_t bits = scramble(static_cast<std::uint32_t>(index) + seed * 0x9e3779b9U);
  for (int axis = 0; axis < 3; ++axis) {
    const float jitter = (static_cast<float>((bits >> (10U * axis)) & 1023U) + 0.5F) / 1024;
    voxel.centroid[axis] = (static_cast<float>(at[axis]) + 0.5F) * level.cell_mm[axis];
    voxel.point[axis] = (static_cast<float>(at[axis]) + jitter) * level.cell_mm[axis];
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

/// Fills block (i, j, k) of `coarse`. `weights` has one value for each material.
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
    block.detail += variance > 0 ? weights[m] * static_cast<float>(variance) : 0.F;
  }
  if (block.density > 0) {
    const std::uint32_t level =
        scramble(seed + static_cast<std::uint32_t>(
                            coarse.size[0] + 1021 * (coarse.size[1] + 1021 * std::int64_t{coarse.size[2]})));
    const std::uint32_t draw = scramble(static_cast<std::uint32_t>(index) + level);
    float left = static_cast<float>(draw >> 8U) / 16777216 * block.density;
    int chosen[3] = {};
    for_children(fine, coarse, i, j, k, [&](int x, int y, int z) {
      const Block child = block_at(fine, x, y, z, seed);
      if (!(child.density > 0)) return;
      const float part = child.density * share;
      block.detail += child.detail * share;
      for (int axis = 0; axis < 3; ++axis)
        block.centroid[axis] += child.centroid[axis] * (part / block.density);
      if (left >= 0) chosen[0] = x, chosen[1] = y, chosen[2] = z;
      left -= part;
    });
    const Block child = block_at(fine, chosen[0], chosen[1], chosen[2], seed);
    const float* composition = fine.sample + block_index(fine, chosen[0], chosen[1], chosen[2]) * materials;
    for (int axis = 0; axis < 3; ++axis) block.point[axis] = child.point[axis];
    for (int m = 0; m < materials; ++m) sample[m] = composition[m] / child.density * block.density;
  }
  coarse.blocks[index] = block;
}

}  // namespace WAMBTE_ISA
}  // namespace wambte

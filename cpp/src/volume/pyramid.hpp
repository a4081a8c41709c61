// The Haar pyramid of an object.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <memory>
#include <vector>

#include "simd/thread_pool.hpp"
#include "volume/haar.hpp"
#include "wambte/types.hpp"

namespace wambte {

/// A level and its memory, which is not cleared.
struct OwnedLevel : Level {
  OwnedLevel(std::array<int, 3> blocks_a_side, std::array<float, 3> cell, int material_count, bool voxels,
             bool points = false);
  [[nodiscard]] std::size_t count() const { return static_cast<std::size_t>(size[0]) * size[1] * size[2]; }
  [[nodiscard]] double volume_mm3() const {
    return static_cast<double>(cell_mm[0]) * cell_mm[1] * cell_mm[2];
  }
  /// The side of a cube of a block's volume.
  [[nodiscard]] double side_mm() const;

 private:
  std::unique_ptr<Block[]> block_memory_;
  std::unique_ptr<float[]> value_memory_;
};

/// Calls visit(place, index, block) for each block with matter.
template <class Visit>
void for_blocks(const Level& level, Visit visit) {
  for (int k = 0; k < level.size[2]; ++k) {
    for (int j = 0; j < level.size[1]; ++j) {
      for (int i = 0; i < level.size[0]; ++i) {
        const std::size_t index = scalar::block_index(level, i, j, k);
        if (scalar::block_density(level, index) > 0)
          visit(std::array<int, 3>{i, j, k}, index, scalar::block_at(level, i, j, k));
      }
    }
  }
}

/// The blocks with matter, in an order that keeps neighbours, and so their rays, together in the cache.
std::vector<Place> filled_blocks(const Level& level);

/// Throws InputError unless the object has `materials` arrays of finite densities of 0 or more.
void validate(const Object& object, std::size_t materials, const Executor& executor);

/// The object's voxels as the solver wants them.
struct Voxels {
  VoxelGrid grid;
  OwnedLevel level;
  int splits;  ///< How often the voxels were halved along every axis.
};

/// How often each side of a voxel must be halved for the longest side of the volume to hold `least_voxels`.
std::array<int, 3> halvings(const VoxelGrid& grid, int least_voxels);

/// Copies the object, with the axis nearest to `upright` as z, and with its voxels so halved.
Voxels copy_voxels(const Object& object, Vec3 upright, int least_voxels, const Executor& executor);

/// An unfilled level whose blocks are `factor` blocks of `fine`. A `plain` one has densities alone, as voxels
/// do.
OwnedLevel coarser_level(const Level& fine, std::array<int, 3> factor, bool plain = false);
/// Fills `coarse` from `fine`; see merge_block.
void merge_level(const Level& fine, const Level& coarse, const std::vector<float>& weights,
                 std::uint32_t seed, const Executor& executor);

const OwnedLevel& finest_within(const std::vector<OwnedLevel>& levels, std::size_t blocks);

/// Appends unfilled levels to the voxels until one block covers them and there are `least_levels` above them.
/// Long sides of anisotropic voxels are left whole until the others catch up.
std::vector<OwnedLevel> pyramid_levels(OwnedLevel voxels, int least_levels);

}  // namespace wambte

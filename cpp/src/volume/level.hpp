// One level of the Haar pyramid, as kernels see it.
#pragma once

namespace wambte {

struct Block {
  float density;      ///< Of all materials together.
  float detail;       ///< The material-weighted detail energy for each voxel of the block.
  float centroid[3];  ///< Of its mass.
};

struct Place {
  int i, j, k;
};

/// Blocks are stored with x fastest. Beyond the volume is vacuum.
struct Level {
  int size[3];
  int factor[3];  ///< The blocks of the next finer level along each side of one of these.
  float cell_mm[3];
  int materials;
  Block* blocks;       ///< Null for the voxels.
  float* mean;         ///< blocks x materials.
  float* sample;       ///< For each block its drawn point, and the composition there scaled to the block's
                       ///< density. Null
                       ///< unless the level keeps_points.
  const Level* finer;  ///< Null for the voxels.
};

}  // namespace wambte

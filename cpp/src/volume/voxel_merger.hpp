// merge_block for rows of blocks of 2 x 2 x 2 voxels, which most blocks of the pyramid are. Going through
// whole rows of voxels first lets the compiler use vectors.
#pragma once

#include <array>
#include <vector>

#include "volume/haar.hpp"
#include "volume/materials.hpp"

namespace wambte {

class VoxelMerger {
 public:
  VoxelMerger(const Level& voxels, const Level& coarse, const float* weights)
      : voxels_(voxels),
        coarse_(coarse),
        weights_(weights),
        length_(std::size_t{2} * coarse.size[0] * voxels.materials),
        memory_(kArrays * length_) {}

  void merge_row(int j, int k) {
    sum_columns(j, k);
    with_materials(voxels_.materials, [&](auto materials) {
      const std::size_t first = scalar::block_index(coarse_, 0, j, k);
      for (int i = 0; i < coarse_.size[0]; ++i)
        merge({i, j, k}, materials, coarse_.mean + (first + i) * materials, coarse_.blocks[first + i]);
    });
  }

 private:
  enum Array { kSum, kSquares, kUpperY, kUpperZ, kVacuum, kArrays };
  float* array(Array which) { return &memory_[which * length_]; }

  // Over the four voxels at each x: their sum, their squares about their mean, and the sums of the upper two.
  void sum_columns(int j, int k) {
    const auto row = [&](int y, int z) -> const float* {
      if (y >= voxels_.size[1] || z >= voxels_.size[2]) return array(kVacuum);
      return voxels_.mean + scalar::block_index(voxels_, 0, y, z) * voxels_.materials;
    };
    const float *a = row(2 * j, 2 * k), *b = row(2 * j + 1, 2 * k), *c = row(2 * j, 2 * k + 1),
                *d = row(2 * j + 1, 2 * k + 1);
    float *sum = array(kSum), *squares = array(kSquares), *upper_y = array(kUpperY),
          *upper_z = array(kUpperZ);
    const int values = voxels_.size[0] * voxels_.materials;
    for (int v = 0; v < values; ++v) sum[v] = (a[v] + b[v]) + (c[v] + d[v]);
    for (int v = 0; v < values; ++v) upper_y[v] = b[v] + d[v], upper_z[v] = c[v] + d[v];
    for (int v = 0; v < values; ++v) {
      const auto square = [middle = sum[v] / 4](float x) { return (x - middle) * (x - middle); };
      squares[v] = (square(a[v]) + square(b[v])) + (square(c[v]) + square(d[v]));
    }
  }

  template <class Count>
  void merge(const std::array<int, 3>& at, Count materials, float* mean, Block& block) {
    float density = 0, detail = 0;
    std::array<float, 3> upper{};
    for (int m = 0, low = 2 * at[0] * materials; m < materials; ++m, ++low) {
      const auto both = [&](Array which) { return array(which)[low] + array(which)[low + materials]; };
      const float half_step = (array(kSum)[low + materials] - array(kSum)[low]) / 8;
      upper[0] += array(kSum)[low + materials], upper[1] += both(kUpperY), upper[2] += both(kUpperZ);
      detail += weights_[m] * (both(kSquares) / 8 + half_step * half_step);
      density += mean[m] = both(kSum) / 8;
    }
    block.density = density;
    block.detail = detail;
    const float per_mass = 0.125F / (density + 1e-30F);
    for (int axis = 0; axis < 3; ++axis)
      block.centroid[axis] =
          (static_cast<float>(2 * at[axis]) + 0.5F + upper[axis] * per_mass) * voxels_.cell_mm[axis];
  }

  Level voxels_, coarse_;
  const float* weights_;
  std::size_t length_;
  std::vector<float> memory_;
};

}  // namespace wambte

// A scalar field on a grid along x, y and z, stored as the model's projector reads it.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "correction/common/stack.hpp"

namespace wambte::correction {

/// z runs fastest, in lines that are padded to a multiple of kLineUnit; the padding holds no meaning.
struct Voxels {
  Voxels() = default;
  explicit Voxels(const VoxelGrid& on, float value = 0);

  [[nodiscard]] std::size_t lines() const { return static_cast<std::size_t>(grid.size[0]) * grid.size[1]; }
  [[nodiscard]] int slices() const { return grid.size[2]; }
  [[nodiscard]] std::size_t index(int x, int y, int z = 0) const {
    return (static_cast<std::size_t>(y) * grid.size[0] + x) * stride + z;
  }
  float& operator[](std::size_t i) { return values[i]; }
  const float& operator[](std::size_t i) const { return values[i]; }
  /// Of the line (x, y), from the z axis.
  [[nodiscard]] double radius_mm(int x, int y) const;
  /// For each line, whether any of its voxels is above 0.
  [[nodiscard]] std::vector<std::uint8_t> used_lines() const;
  [[nodiscard]] float largest() const;

  /// Calls `visit(x, y, first)` for each line, where `first` is the index of its lowest voxel.
  template <class Visit>
  void for_lines(const Visit& visit) const {
    for (int y = 0; y < grid.size[1]; ++y) {
      for (int x = 0; x < grid.size[0]; ++x) visit(x, y, index(x, y));
    }
  }
  /// Calls `visit(i)` with the index of each voxel.
  template <class Visit>
  void for_each(const Visit& visit) const {
    for (std::size_t first = 0; first < values.size(); first += stride) {
      for (std::size_t i = first, end = first + slices(); i < end; ++i) visit(i);
    }
  }

  VoxelGrid grid;
  int stride = 0;
  std::vector<float> values;
};

/// function(first[i], rest[i]...) for every voxel of fields on one grid.
template <class Function, class... Fields>
Voxels mapped(Function function, Voxels first, const Fields&... rest) {
  for (std::size_t i = 0; i < first.values.size(); ++i) first[i] = function(first[i], rest[i]...);
  return first;
}

/// 1 in the voxels within this distance of the z axis, and 0 in the others.
Voxels cylinder(const VoxelGrid& grid, double radius_mm);

/// Blurs by (side, 1 - 2 side, side) along each axis, which adds a variance of 2 side. The edges repeat.
Voxels smoothed(Voxels field, float side, const Executor& executor);
/// One step down the Huber norm of the gradient: differences under `knee` are smoothed away, and larger ones
/// lose at most `step`, which must be under half the knee.
Voxels flattened(Voxels field, float step, float knee, const Executor& executor);
/// The greatest, or the least, of each voxel and the 26 that touch it.
Voxels dilated(Voxels field, const Executor& executor);
Voxels eroded(Voxels field, const Executor& executor);
/// The field on another grid: means where its voxels are larger, and linear interpolation where they are
/// smaller. It is 0 beside the field's own grid, and repeats the end slices along z.
Voxels regridded(const Voxels& field, const VoxelGrid& grid);

/// Between this layout and the one in which x runs fastest.
Voxels voxels_from(const Stack& values, const VoxelGrid& grid);
Stack stack_from(const Voxels& field);

}  // namespace wambte::correction

// The frames that the model's projector works in: flat, with their columns along z.
#pragma once

#include <array>
#include <cstddef>
#include <vector>

#include "correction/common/scan_geometry.hpp"
#include "geometry/panel.hpp"
#include "projector/kernels.hpp"

namespace wambte::correction {

/// For each view, the upright frame that spans the lit pixels of the real one, which may be rolled, tilted or
/// curved, on any path that FDK takes. An upright frame stores its rows fastest; a real one is whole, with
/// its columns fastest.
class UprightViews {
 public:
  /// The upright pixels are about the size of the grid's voxels at the z axis, and never finer than the real
  /// ones.
  UprightViews(const Geometry& geometry, const VoxelGrid& grid);

  [[nodiscard]] std::size_t views() const { return frames_.size(); }
  [[nodiscard]] std::size_t frame_size() const { return static_cast<std::size_t>(columns) * row_stride; }
  [[nodiscard]] RayFan fan(std::size_t view, const VoxelGrid& grid) const;

  /// The weighted mean of the lit real pixels in each upright one, and their mean weight, which is 0 where
  /// there are none. Null `weights` are all 1.
  void gather(std::size_t view, const float* real, const float* weights, float* means,
              float* mean_weights) const;
  /// Interpolates an upright frame at the real pixels.
  void spread(std::size_t view, const float* upright, float* real) const;

  int columns = 0, rows = 0, row_stride = 0;

 private:
  struct Frame {
    Panel panel;
    Vec3 across, depth;                     ///< Level unit vectors.
    double distance_mm;                     ///< From the source, along `depth`.
    std::array<double, 2> low_mm, high_mm;  ///< Its edges from the source: across, and up.
  };

  static Frame frame_of(const Detector& detector, const View& view, PixelWindow lit);
  /// Calls `visit(pixel, column, row)` with the fractional upright place of each real pixel.
  template <class Visit>
  void for_pixels(const Frame& frame, PixelWindow window, const Visit& visit) const;

  PixelWindow lit_;
  std::vector<Frame> frames_;
  std::array<float, 2> footprint_{};  ///< Of a real pixel, in upright ones.
};

}  // namespace wambte::correction

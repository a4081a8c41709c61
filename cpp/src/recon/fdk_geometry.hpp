// From a scan's views to what FDK's kernels read.
#pragma once

#include <vector>

#include "recon/fdk_args.hpp"
#include "recon/ramp.hpp"
#include "recon/redundancy.hpp"
#include "wambte/error.hpp"
#include "wambte/types.hpp"

namespace wambte {

struct FdkOptions {
  FilterWindow window = FilterWindow::kRamp;
  /// Rows that the frame's edge cuts off go on as if through matter of this attenuation. 0: they end there.
  double edge_per_mm = 0;
  /// Reconstruct this far past the field of view, sideways and along z, from continued and repeated pixels.
  double side_margin_mm = 0, end_margin_mm = 0;
};

/// The pixels that are wholly inside the collimated field. Throws InputError if there are none.
PixelWindow lit_window(const Detector& detector, const View& view);

class FdkGeometry {
 public:
  /// The orbit must be a circle about the grid's third axis, give or take a gantry's wobble.
  FdkGeometry(const Detector& detector, const std::vector<View>& views, const VoxelGrid& grid,
              const FdkOptions& options);

  /// Writes one view's part of FdkChunk::column_weights.
  void column_weights(std::size_t view, float* weights) const;

  FdkLayout layout{};
  std::vector<FdkView> views;
  Coverage coverage;

 private:
  /// A view's upright frame, in the volume's.
  struct Frame {
    Vec3 source, across, depth;
    double distance_mm;
    double first_mm[2];  ///< From the source to its first pixel: across and up.
  };

  void stand_upright(const Detector& detector);
  [[nodiscard]] double fan_angle(const Frame& frame, double column) const;
  void measure_coverage();
  void check_heights();
  void place_volume(const VoxelGrid& grid, const FdkOptions& options);
  void size_filter(const FdkOptions& options);
  [[nodiscard]] FdkView flatten(std::size_t view, const VoxelGrid& grid) const;

  std::vector<View> measured_;  ///< In the volume's frame.
  Circle circle_;
  std::vector<Frame> frames_;
  int upright_rows_ = 0;
  double zoom_ = 0;       ///< The mean magnification of the axis.
  double middle_mm_ = 0;  ///< The mean height of the field of view.
  Redundancy redundancy_;
};

}  // namespace wambte

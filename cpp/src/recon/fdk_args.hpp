// What FDK's kernels read: plain data that can be copied to a GPU.
//
// A measured frame becomes an "upright" one: flat, with its rows level and its columns along the rotation
// axis. For most scanners the two are the same. Then the filter runs along the orbit, and a column of voxels
// projects onto one column of pixels. Upright rows are averaged in groups when slices are thicker than they.
#pragma once

namespace wambte {

/// The pixels that the collimator leaves wholly lit.
struct PixelWindow {
  int first_column, columns, first_row, rows;
};

/// All that the views have in common.
struct FdkLayout {
  int columns, rows;  ///< Of a measured frame.
  PixelWindow lit;
  float pixel_mm[2];
  float radius_mm;  ///< Of a curved panel, or 0.
  bool resample;    ///< False when the upright frame is just the lit window.

  int width, height;  ///< Of an upright frame; `height` counts groups of rows.
  int row_group;
  float pitch_mm[2];  ///< Of its columns, and of its rows before they are grouped.
  int pad;            ///< The columns on each side over which a cut-off row is continued.
  float edge_fall;    ///< Twice the attenuation across one column's width of the matter that continues it.

  int first_filtered,
      filtered_width;  ///< The upright columns that the filter must give; they may lie outside.
  int fft_size;        ///< A power of two that keeps the convolution from wrapping.

  int size[3];  ///< Of the volume. Voxels outside the following cylinder are 0.
  float voxel_mm[2];
  float axis_voxel[2];  ///< The rotation axis, as a fractional x and y index.
  float reach_mm;
  int first_slice, slices;
  /// At a radius r, no view has more than row_step / (1 - r depth_per_mm) groups of rows to a slice.
  float row_step, depth_per_mm;
};

/// One view, in its upright frame: "across" runs along the columns, "depth" away from the source, "up" along
/// z. It holds no length from the source, so single floats serve however far that is.
struct FdkView {
  /// The projection matrix. Each row gives [0] + [1] i + [2] j + [3] k for voxel (i, j, k): its depth over
  /// that of the axis, and that times its filtered column and its group of rows.
  float depth[4], column[4], group[4];
  /// Of the ray to the first upright pixel, across and up, and the change from pixel to pixel.
  float first_slope[2], slope_step[2];
  /// From the source to the axis, across and in depth, times the frame's depth over the square of the axis's.
  float to_axis[2];
  // For resampling, in the measured panel's frame (u, v, normal; from its middle):
  float first_pixel_mm[3];
  float directions[3][3];  ///< Across, up and depth.
};

/// Consecutive views. All pointers are to host memory.
struct FdkChunk {
  int count;
  const FdkView* views;
  /// count x (width + 2 pad): the view's share of the orbit in radians, times the redundancy weight.
  const float* column_weights;
  const float* frames;  ///< count x rows x columns line integrals.
};

}  // namespace wambte

// The CPU kernels of reconstruction, defined in backend_cpu/kernels/recon_*.cpp.
#pragma once

#include <cstddef>

#include "recon/fdk_args.hpp"
#include "simd/isa.hpp"

namespace wambte {

/// Sizes that suit every instruction set.
constexpr int kMostLanes = 16;
constexpr int kFilterRows = 2 * kMostLanes;  ///< The groups of rows that one call of filter_rows does.
constexpr int kTileVoxels = 16;              ///< One call of backproject_tile does a square with this side.

constexpr int kRowMargin = 2 * kMostLanes;

/// Filtered frames are stored column by column, so that a column of voxels reads consecutive values. A column
/// has a margin of kRowMargin at both ends, where its first and its last row repeat, as for a long object.
struct FilteredFrames {
  float* values;      ///< The first row, after the margin.
  int column_stride;  ///< At least the height rounded up to kFilterRows, and the margins.
  std::size_t frame_stride;
};

struct FilterTask {
  const FdkLayout* layout;
  const FdkChunk* chunk;
  const float *turns, *gains;  ///< See RampFilter.
  FilteredFrames filtered;
  int view, first_group;
  float* scratch;  ///< kFilterRows * (fft_size + width + kMostLanes) floats, aligned to 64 bytes.
};

/// Replaces each value of a frame, in place, by two of 16 bits: its own, and that of the next column.
struct PackTask {
  const FdkLayout* layout;
  FilteredFrames filtered;
  float* scales;  ///< By view and column.
  int view;
};

struct BackprojectTask {
  const FdkLayout* layout;
  const FdkChunk* chunk;
  FilteredFrames filtered;  ///< Packed.
  const float* scales;
  int first_x, first_y;
  float* volume;  ///< The slices in view, z running fastest and then x.
  int z_stride;   ///< Their number, and at least kMostLanes more.
};

struct RemovalTask {
  const float *measured, *scatter;
  float* out;
  int count;
  bool line_integrals;
};

WAMBTE_DECLARE_KERNEL(void filter_rows(const FilterTask& task))
WAMBTE_DECLARE_KERNEL(void pack_frame(const PackTask& task))
WAMBTE_DECLARE_KERNEL(void backproject_tile(const BackprojectTask& task))
/// Gives the number of clamped pixels.
WAMBTE_DECLARE_KERNEL(int remove_scatter_run(const RemovalTask& task))

}  // namespace wambte

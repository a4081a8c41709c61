// The CPU kernels of reconstruction, defined in backend_cpu/kernels/recon_*.cpp.
#pragma once

#include <cstddef>
#include <cstdint>

#include "recon/fdk_args.hpp"
#include "simd/isa.hpp"

namespace wambte {

/// Sizes that suit every instruction set.
constexpr int kMostLanes = 16;
constexpr int kFilterRows = 2 * kMostLanes;  ///< The groups of rows that one call of filter_rows does.
constexpr int kTileVoxels = 16;              ///< One call of backproject_tile does a square with this side.

constexpr int kPackedMargin = 16;
constexpr int kLinePairs = 288;  ///< The most pairs of rows that backproject_tile reads at a time.

/// Filtered frames are stored column by column, so that a column of voxels reads consecutive values.
struct FilteredFrames {
  float* values;
  int column_stride;  ///< At least the height rounded up to kFilterRows.
  std::size_t frame_stride;
};

/// The same in 16 bits. A column has its even rows in its first half, and its odd rows in its second. Each
/// half has a margin of at least kPackedMargin at both ends, where the first and the last row repeat, as for
/// a long object.
struct PackedFrames {
  std::int16_t* values;  ///< kLinePairs more may be read after the last.
  float* scales;         ///< By view and column.
  int column_stride;
};

struct FilterTask {
  const FdkLayout* layout;
  const FdkChunk* chunk;
  const float *turns, *gains;  ///< See RampFilter.
  FilteredFrames filtered;
  int view, first_group;
  float* scratch;  ///< kFilterRows * (fft_size + width + kMostLanes) floats, aligned to 64 bytes.
};

struct PackTask {
  const FdkLayout* layout;
  FilteredFrames filtered;
  PackedFrames packed;
  int view;
};

struct BackprojectTask {
  const FdkLayout* layout;
  const FdkChunk* chunk;
  PackedFrames packed;
  int first_x, first_y;
  float* volume;  ///< The slices in view, z running fastest and then x.
  int z_stride;   ///< Their number, and at least 2 kMostLanes more.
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

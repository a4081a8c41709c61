// The CPU kernels of the model's projector, defined in backend_cpu/kernels/model_projection.cpp.
#pragma once

#include <cstdint>

#include "simd/isa.hpp"

namespace wambte {

/// Lines of values, along z or along a column of pixels, are stored in multiples of this many.
constexpr int kLineUnit = 16;
/// The floats past a line's end that a kernel needs in its scratch memory.
constexpr int kLineSlack = 3 * kLineUnit;

/// The rays of an upright frame, in voxels: pixel (c, r) lies at source + first + c across + r up.
struct RayFan {
  double source[3], first[3];
  double across[2];  ///< Along x and y.
  double up;         ///< Along z.
};

struct ProjectTask {
  const RayFan* fan;
  const float* voxels;       ///< z runs fastest, then x.
  const std::uint8_t* used;  ///< For each (x, y): 0 if all its voxels are.
  int size[3], z_stride;
  float voxel_mm[3];
  int columns, rows, row_stride;
  float* frame;    ///< Rows run fastest.
  float* scratch;  ///< z_stride + kLineSlack floats.
};

struct BackProjectTask {
  const RayFan* fans;
  const float* const* frames;  ///< One for each fan.
  int views, columns, rows, row_stride;
  int x, y, slices;
  float* sums;     ///< Gets the sum over the views for each slice.
  float* scratch;  ///< row_stride + kLineSlack floats.
};

WAMBTE_DECLARE_KERNEL(void project_frame(const ProjectTask& task))
/// Gives the number of views that see this line of voxels.
WAMBTE_DECLARE_KERNEL(int back_project_line(const BackProjectTask& task))

}  // namespace wambte

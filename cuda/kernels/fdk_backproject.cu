// Back-projects a chunk of views. A thread keeps a short column of voxels in registers, since one footprint
// serves them all; a warp runs along x, so it reads along the filtered rows and writes whole lines.
#include "fdk_kernels.hpp"
#include "kernels/launch.cuh"
#include "recon/fdk_math.hpp"

namespace wambte::gpu {
namespace {

constexpr int kDown = 4, kSlices = 8;

// One view's term for slice `k`. The top and bottom rows repeat outwards, as for a long object.
__device__ __forceinline__ float backprojected(const FdkLayout& g, const float* frame, const Footprint& f,
                                               int k) {
  const float at = clamp(f.row + to_real(k) * f.row_step, 0.F, to_real(g.height - 1));
  const int row = to_int(at);
  const auto blend = [&](int which) {
    const float* left = frame + (which * g.filtered_width + f.column);
    return f.left * left[0] + f.right * left[1];
  };
  const float below = blend(row), above = blend(min(row + 1, g.height - 1));
  return below + (at - to_real(row)) * (above - below);
}

__global__ void __launch_bounds__(kWarp* kDown)
    add_views(const __grid_constant__ FdkLayout g, const __grid_constant__ FdkChunk chunk,
              const float* __restrict__ filtered, float* __restrict__ volume) {
  auto* views = shared_memory<FdkView>();
  for (int i = threadIdx.y * kWarp + threadIdx.x; i < chunk.count; i += kWarp * kDown)
    views[i] = chunk.views[i];
  __syncthreads();
  const int x = thread_x(), y = thread_y();
  if (x >= g.size[0] || y >= g.size[1] || !within_reach(g, to_real(x), to_real(y))) return;
  const int first = g.first_slice + blockIdx.z * kSlices, count = g.first_slice + g.slices - first;
  const std::size_t slice = static_cast<std::size_t>(g.size[0]) * g.size[1];
  float* voxels = volume + first * slice + static_cast<std::size_t>(y) * g.size[0] + x;
  float sums[kSlices];
  for (int k = 0; k < kSlices; ++k) sums[k] = k < count ? voxels[k * slice] : 0.F;
  for (int view = 0; view < chunk.count; ++view) {
    const Footprint footprint = locate(g, views[view], to_real(x), to_real(y));
    const float* frame = filtered + static_cast<std::size_t>(view) * g.height * g.filtered_width;
    for (int k = 0; k < kSlices; ++k) sums[k] += backprojected(g, frame, footprint, first + k);
  }
  for (int k = 0; k < kSlices; ++k) {
    if (k < count) voxels[k * slice] = sums[k];
  }
}

}  // namespace

void backproject(const Stream& stream, const FdkLayout& g, const FdkChunk& chunk, const float* filtered,
                 float* volume) {
  const Shape shape{{cover(g.size[0], kWarp), cover(g.size[1], kDown), cover(g.slices, kSlices)},
                    {kWarp, kDown},
                    chunk.count * sizeof(FdkView)};
  launch("back-projecting", add_views, shape, stream, g, chunk, filtered, volume);
}

}  // namespace wambte::gpu

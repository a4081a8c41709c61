// The open beam, and exact rays through the user's voxels: a thread to each pixel.
#include "kernels/launch.cuh"
#include "transport_kernels.hpp"

namespace wambte::gpu {
namespace {

// A compact tile of rays stays in few cache lines of the volume, at any angle.
constexpr int kAcross = 16, kDown = 8, kThreads = kAcross * kDown;

// All that describes a pixel is linear along its column, on a curved panel too. So two rows stand for all.
struct Pixel {
  __device__ __forceinline__ explicit Pixel(const PixelRows& pixels) {
    const float* first = pixels.ends[blockIdx.z] + thread_x();
    const float* last = row_at(first, Nodes::kArrays, pixels.columns);
    const float share = to_real(thread_y()) / to_real(max(pixels.rows - 1, 1));
    for (int i = 0; i < Nodes::kArrays; ++i, first += pixels.columns, last += pixels.columns)
      arrays[i] = *first + share * (*last - *first);
    index = (static_cast<std::size_t>(blockIdx.z) * pixels.rows + thread_y()) * pixels.columns + thread_x();
  }
  __device__ __forceinline__ Nodes node() const { return {arrays, 1, 1, 1, false, false, 0}; }

  float arrays[Nodes::kArrays];
  std::size_t index;
};

__global__ void light_pixels(const __grid_constant__ Physics physics, const __grid_constant__ Lines lines,
                             const __grid_constant__ PixelRows pixels, float* out) {
  if (thread_x() >= pixels.columns || thread_y() >= pixels.rows) return;
  const Pixel pixel(pixels);
  out[pixel.index] =
      direct_signal(physics, lines, pixels.beams[blockIdx.z], pixel.node(), 0, nullptr, 0).open;
}

__global__ void cross_voxels(const __grid_constant__ Physics physics, const __grid_constant__ Lines lines,
                             const __grid_constant__ VoxelArrays voxels,
                             const __grid_constant__ PixelRows pixels, float thickness_scale, float* out) {
  if (thread_x() >= pixels.columns || thread_y() >= pixels.rows) return;
  const Pixel pixel(pixels);
  const Beam& beam = pixels.beams[blockIdx.z];
  float* thickness =
      row_at(shared_memory<float>(), threadIdx.y, kAcross) + threadIdx.x;  // [material][thread]
  const Real3 end = node_vector(pixel.node(), Nodes::kPosition, 0);
  trace_voxels(voxels, ray_start(beam, end), end, thickness, kThreads);
  if (thickness_scale > 0) {
    const std::size_t stack = static_cast<std::size_t>(pixels.views) * pixels.rows * pixels.columns;
    for (int m = 0; m < voxels.materials; ++m)
      out[m * stack + pixel.index] = *row_at(thickness, m, kThreads) * thickness_scale;
  } else {
    out[pixel.index] = direct_signal(physics, lines, beam, pixel.node(), 0, thickness, kThreads).primary;
  }
}

Shape shape_of(const PixelRows& pixels, std::size_t floats_a_thread) {
  return {dim3(cover(pixels.columns, kAcross), cover(pixels.rows, kDown), pixels.views),
          {kAcross, kDown},
          floats_a_thread * kThreads * sizeof(float)};
}

}  // namespace

void open_beam(const Stream& stream, const Physics& physics, const Lines& lines, const PixelRows& pixels,
               float* out) {
  launch("working out the open beam", light_pixels, shape_of(pixels, 0), stream, physics, lines, pixels, out);
}

void trace_pixels(const Stream& stream, const Physics& physics, const Lines& lines, const VoxelArrays& voxels,
                  const PixelRows& pixels, float thickness_scale, float* out) {
  launch("tracing the primary", cross_voxels, shape_of(pixels, voxels.materials), stream, physics, lines,
         voxels, pixels, thickness_scale, out);
}

}  // namespace wambte::gpu

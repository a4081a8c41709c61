// The forward peak of first-order Rayleigh scatter: rays, their sum in each pixel of the map, and the blur.
#include "kernels/launch.cuh"
#include "transport_kernels.hpp"

namespace wambte::gpu {
namespace {

constexpr int kThreads = 128;
constexpr int kTile = 16;

__global__ void trace_rays(const __grid_constant__ Job job,
                           const __grid_constant__ ForwardPeak forward_peak) {
  const unsigned view = blockIdx.y;
  const ForwardPeakView& n = forward_peak.views[view];
  const int count = n.rays[0] * n.rays[1];
  for (int ray = thread_x(); ray < count; ray += kPeakThreads) {
    const int column = ray % n.rays[0], row = ray / n.rays[0];
    peak_signal(job.physics, job.matter, job.views[view].beam, n.layers, column, row,
                forward_peak.scratch[view] + thread_x(), kPeakThreads, forward_peak.rays[view] + ray, count);
  }
}

// The first ray that falls at `index` or later.
__device__ __forceinline__ int first_at(const Deposit* deposits, int count, int index) {
  int low = 0;
  for (int high = count; low < high;) {
    const int middle = (low + high) / 2;
    if (deposits[middle].index < index) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

__device__ __forceinline__ float share_at(const Deposit& deposit, int index) {
  return deposit.index == index ? 1 - deposit.next : deposit.next;
}

// Each pixel collects its rays, which needs no atomics.
__global__ void collect_rays(const __grid_constant__ ForwardPeak forward_peak) {
  const unsigned view = blockIdx.z;
  const ForwardPeakView& n = forward_peak.views[view];
  const int wide = n.size[0] + 2 * n.radius[0], tall = n.size[1] + 2 * n.radius[1];
  const int x = thread_x(), y = thread_y();
  if (x >= wide || y >= tall) return;
  const Deposit *across = forward_peak.deposits[view], *down = across + n.rays[0];
  const int left = first_at(across, n.rays[0], x - 1), right = first_at(across, n.rays[0], x + 1);
  const int low = first_at(down, n.rays[1], y - 1), high = first_at(down, n.rays[1], y + 1);
  for (int layer = 0; layer < n.layers.count; ++layer) {
    float total = 0;
    for (int j = low; j < high; ++j) {
      const float* rays = row_at(forward_peak.rays[view], layer * n.rays[1] + j, n.rays[0]);
      for (int i = left; i < right; ++i) total += rays[i] * share_at(across[i], x) * share_at(down[j], y);
    }
    forward_peak.sharp[view][(layer * tall + y) * wide + x] = total * n.area;
  }
}

// A block holds its tile with the margin, and the taps, in shared memory.
__global__ void blur_map(const __grid_constant__ ForwardPeak forward_peak) {
  const unsigned view = blockIdx.z;
  const ForwardPeakView& n = forward_peak.views[view];
  const int width = 2 * n.radius[0] + 1, height = 2 * n.radius[1] + 1, patch_width = kTile + width - 1;
  const int wide = n.size[0] + width - 1, tall = n.size[1] + height - 1;
  const int thread = threadIdx.y * kTile + threadIdx.x;
  auto* taps = shared_memory<float>();
  float* patch = row_at(taps, height, width);
  float total = 0;
  for (int layer = 0; layer < n.layers.count; ++layer) {
    for (int i = thread; i < width * height; i += kTile * kTile)
      taps[i] = forward_peak.blurs[view][layer * width * height + i];
    for (int i = thread; i < patch_width * (kTile + height - 1); i += kTile * kTile) {
      const int x = blockIdx.x * kTile + i % patch_width, y = blockIdx.y * kTile + i / patch_width;
      patch[i] = x < wide && y < tall ? forward_peak.sharp[view][(layer * tall + y) * wide + x] : 0.F;
    }
    __syncthreads();
    for (int j = 0; j < height; ++j) {
      const float* row = row_at(patch, threadIdx.y + j, patch_width) + threadIdx.x;
      for (int i = 0; i < width; ++i) total += row[i] * taps[j * width + i];
    }
    __syncthreads();
  }
  if (thread_x() < n.size[0] && thread_y() < n.size[1])
    forward_peak.map[view][thread_y() * n.size[0] + thread_x()] = total;
}

}  // namespace

void map_forward_peak(const Stream& stream, const Job& job, const ForwardPeak& forward_peak) {
  const char* doing = "mapping the forward Rayleigh peak";
  const unsigned views = job.view_count;
  const int* size = forward_peak.most_size;
  const std::size_t across = std::size_t{2} * forward_peak.most_radius[0],
                    down = std::size_t{2} * forward_peak.most_radius[1];
  const dim3 tile(kTile, kTile);
  launch(doing, trace_rays, {{kPeakThreads / kThreads, views}, kThreads}, stream, job, forward_peak);
  launch(doing, collect_rays, {{cover(size[0] + across, kTile), cover(size[1] + down, kTile), views}, tile},
         stream, forward_peak);
  const std::size_t floats = (across + 1) * (down + 1) + (kTile + across) * (kTile + down);
  launch(doing, blur_map,
         {{cover(size[0], kTile), cover(size[1], kTile), views}, tile, floats * sizeof(float)}, stream,
         forward_peak);
}

}  // namespace wambte::gpu

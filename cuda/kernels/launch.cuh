// Launching kernels, and what the threads of a block do together. Sums are in a fixed order.
#pragma once

#include <cuda_runtime.h>

#include <cstddef>

#include "runtime.hpp"
#include "wambte/error.hpp"

namespace wambte::gpu {

constexpr int kWarp = 32;
constexpr unsigned kAllLanes = 0xffffffffU;

extern __shared__ __align__(16) unsigned char shared_bytes[];

/// The block's shared memory, whose size the launch gives.
template <class T>
__device__ __forceinline__ T* shared_memory() {
  return reinterpret_cast<T*>(shared_bytes);
}

/// Row number `index` of an array whose rows have `length` items.
template <class T>
__device__ __forceinline__ T* row_at(T* array, std::ptrdiff_t index, std::ptrdiff_t length) {
  return array + index * length;
}

struct Shape {
  dim3 grid, block;
  std::size_t shared = 0;  ///< Bytes.
};

/// Enough blocks of `threads` for `items`.
inline unsigned cover(std::size_t items, std::size_t threads) {
  return static_cast<unsigned>((items + threads - 1) / threads);
}

/// Queues a kernel; with an empty grid, nothing. `doing` is for the error message.
template <class... Parameters, class... Arguments>
void launch(const char* doing, void (*kernel)(Parameters...), const Shape& shape, const Stream& stream,
            const Arguments&... arguments) {
  if (shape.grid.x == 0 || shape.grid.y == 0 || shape.grid.z == 0) return;
  constexpr std::size_t kWithoutAsking = std::size_t{48} * 1024;
  if (shape.shared > kWithoutAsking) {
    // Always the most: a plan on another thread may be about to launch the same kernel.
    const std::size_t most = most_shared_bytes();
    if (shape.shared > most)
      throw DeviceError("the GPU's shared memory is too small for so many materials; use the device cpu");
    check(cudaFuncSetAttribute(kernel, cudaFuncAttributeMaxDynamicSharedMemorySize, static_cast<int>(most)),
          doing);
  }
  cudaLaunchConfig_t config{};
  config.gridDim = shape.grid;
  config.blockDim = shape.block;
  config.dynamicSmemBytes = shape.shared;
  config.stream = stream.get();
  check(cudaLaunchKernelEx(&config, kernel, arguments...), doing);
}

__device__ __forceinline__ int thread_x() { return static_cast<int>(blockIdx.x * blockDim.x + threadIdx.x); }
__device__ __forceinline__ int thread_y() { return static_cast<int>(blockIdx.y * blockDim.y + threadIdx.y); }

/// Every lane gets the sum.
template <class T>
__device__ __forceinline__ T warp_sum(T value) {
  for (int apart = kWarp / 2; apart > 0; apart /= 2) value += __shfl_xor_sync(kAllLanes, value, apart);
  return value;
}

/// The shared memory that the next two need.
constexpr std::size_t kReductionBytes = kWarp * sizeof(double);

/// Every thread of a one-dimensional block gets the sum.
template <class T>
__device__ __forceinline__ T block_sum(T value) {
  T* warps = shared_memory<T>();
  value = warp_sum(value);
  if (threadIdx.x % kWarp == 0) warps[threadIdx.x / kWarp] = value;
  __syncthreads();
  T total = 0;
  for (unsigned warp = 0; warp < blockDim.x / kWarp; ++warp) total += warps[warp];
  __syncthreads();
  return total;
}

/// Every thread gets the sum over the threads before it.
__device__ __forceinline__ int sum_before(int value) {
  int* warps = shared_memory<int>();
  const unsigned lane = threadIdx.x % kWarp;
  int so_far = value;
  for (unsigned apart = 1; apart < kWarp; apart *= 2) {
    const int lower = __shfl_up_sync(kAllLanes, so_far, apart);
    if (lane >= apart) so_far += lower;
  }
  if (lane == kWarp - 1) warps[threadIdx.x / kWarp] = so_far;
  __syncthreads();
  for (unsigned warp = 0; warp < threadIdx.x / kWarp; ++warp) so_far += warps[warp];
  __syncthreads();
  return so_far - value;
}

}  // namespace wambte::gpu

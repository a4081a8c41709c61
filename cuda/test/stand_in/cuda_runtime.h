// For tests only: what a C++ compiler needs to take the kernels as they are.
#pragma once

#include <cstdint>
#include <cstring>
#include <type_traits>

#include "cuda_runtime_api.h"

// NOLINTBEGIN(bugprone-macro-parentheses)
#define __global__
#define __device__
#define __grid_constant__
#define __launch_bounds__(...)
#define __forceinline__ inline __attribute__((always_inline))
#define __align__(bytes) __attribute__((aligned(bytes)))
// The kernels have one array of dynamic shared memory, which threads.cpp defines.
#define __shared__
// NOLINTEND(bugprone-macro-parentheses)

struct dim3 {
  constexpr dim3(unsigned along_x = 1, unsigned along_y = 1, unsigned along_z = 1)
      : x(along_x), y(along_y), z(along_z) {}
  unsigned x, y, z;
};
extern dim3 threadIdx, blockIdx, blockDim, gridDim;

struct cudaLaunchConfig_t {
  dim3 gridDim, blockDim;
  std::size_t dynamicSmemBytes;
  cudaStream_t stream;
};
enum cudaFuncAttribute { cudaFuncAttributeMaxDynamicSharedMemorySize };

namespace stand_in {

/// A kernel with its arguments.
struct Call {
  void (*run)(const void* closure);
  const void* closure;
  std::size_t bytes;
};

cudaError_t launch(const cudaLaunchConfig_t& config, const void* kernel, const Call& call);
cudaError_t allow_shared(const void* kernel, int bytes);

enum Meeting { kSyncWarp, kShuffle, kBallot };
/// Waits for the whole warp to come to a meeting of this kind, and gives each lane's word.
const std::uint64_t* meet(unsigned mask, Meeting kind, std::uint64_t word);
unsigned lane();

template <class T>
T shuffle(unsigned mask, T value, unsigned from) {
  std::uint64_t word = 0;
  static_assert(sizeof value <= sizeof word);
  std::memcpy(&word, &value, sizeof value);
  std::memcpy(&value, meet(mask, kShuffle, word) + from % 32, sizeof value);
  return value;
}

}  // namespace stand_in

template <class... Parameters, class... Arguments>
cudaError_t cudaLaunchKernelEx(const cudaLaunchConfig_t* config, void (*kernel)(Parameters...),
                               Arguments&&... arguments) {
  const auto bind = [kernel](Parameters... values) { return [=] { kernel(values...); }; };
  const auto closure = bind(arguments...);
  using Closure = decltype(closure);
  static_assert(std::is_trivially_copyable_v<Closure> && sizeof closure <= 4096, "too much for a launch");
  const auto run = [](const void* copy) { (*static_cast<Closure*>(copy))(); };
  return stand_in::launch(*config, reinterpret_cast<const void*>(kernel), {run, &closure, sizeof closure});
}

template <class Kernel>
cudaError_t cudaFuncSetAttribute(Kernel* kernel, cudaFuncAttribute, int value) {
  return stand_in::allow_shared(reinterpret_cast<const void*>(kernel), value);
}

void __syncthreads();
inline void __syncwarp(unsigned mask = ~0U) { stand_in::meet(mask, stand_in::kSyncWarp, 0); }
unsigned __ballot_sync(unsigned mask, int predicate);

template <class T>
T __shfl_sync(unsigned mask, T value, int lane) {
  return stand_in::shuffle(mask, value, lane);
}
template <class T>
T __shfl_xor_sync(unsigned mask, T value, int bits) {
  return stand_in::shuffle(mask, value, stand_in::lane() ^ bits);
}
template <class T>
T __shfl_up_sync(unsigned mask, T value, unsigned delta) {
  return stand_in::shuffle(mask, value, stand_in::lane() - (stand_in::lane() < delta ? 0 : delta));
}

/// Threads take turns only at barriers and shuffles, so nothing comes between the read and the write.
template <class T>
T atomicAdd(T* address, T value) {
  const T before = *address;
  *address = before + value;
  return before;
}

template <class T>
T atomicMin(T* address, T value) {
  const T before = *address;
  *address = value < before ? value : before;
  return before;
}

inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __ffs(unsigned bits) { return __builtin_ffs(static_cast<int>(bits)); }

// The stand-in's machine, which tests set, and what its parts give each other. One host thread may use it.
//
// It is strict where a GPU is merely undefined: see memory.cpp, streams.cpp and threads.cpp.
#pragma once

#include <cstddef>

#include "cuda_runtime.h"
#include "sanitizer.hpp"

namespace stand_in {

struct Machine {
  int driver_version = CUDART_VERSION;
  int gpus = 2;
  std::size_t memory_bytes = std::size_t{8} << 30U;
  int most_shared_bytes = 64 * 1024;
  int wrong_gpu = -1;       ///< It gives back wrong pixels, with no error.
  long launches_left = -1;  ///< From 0 on, launches fail.
  long launches = 0;
};
extern Machine machine;

/// Ends the process, as AddressSanitizer does.
[[noreturn]] void fail(const char* what);
int current_gpu();

/// The bytes of device and pinned memory that are not freed.
std::size_t bytes_held();
bool is_pinned(const void* memory, std::size_t bytes);
/// Fails unless this lies within one piece of the current GPU's memory.
void require_device(const void* memory, std::size_t bytes);
/// `device_side` is `to` or `from`.
void copy_device(void* to, const void* from, std::size_t bytes, const void* device_side);

/// While it lives, that GPU's memory can be touched and the host's heap cannot.
class DeviceSide {
 public:
  explicit DeviceSide(int gpu);
  ~DeviceSide();
  DeviceSide(const DeviceSide&) = delete;
  DeviceSide& operator=(const DeviceSide&) = delete;

 private:
  int gpu_;
};

void run_grid(const cudaLaunchConfig_t& config, const Call& call, int gpu);

}  // namespace stand_in

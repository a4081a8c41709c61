// The stand-in's machine, which tests set, and what its parts give each other. One host thread may use it.
//
// It is strict where a GPU is merely undefined: see memory.cpp, streams.cpp and threads.cpp.
#pragma once

#include <cstddef>
#include <functional>
#include <set>

#include "cuda_runtime.h"
#include "sanitizer.hpp"

namespace stand_in {

/// What would cost time on a GPU.
struct Counts {
  long waits = 0;            ///< Of the host, for a stream or an event with work still to do.
  long pageable_copies = 0;  ///< They make the host wait too.
  long allocations = 0;      ///< Of device and pinned memory.
  long launches = 0;
  std::size_t bytes_sent = 0, bytes_fetched = 0;
};

struct Machine {
  int driver_version = CUDART_VERSION;
  int gpus = 2;
  std::size_t memory_bytes = std::size_t{8} << 30U;
  int most_shared_bytes = 64 * 1024;
  int wrong_gpu = -1;       ///< It gives back numbers that are 1 % too high, with no error.
  int unsteady_gpu = -1;    ///< Its numbers differ in their last bits from one copy to the next.
  long launches_left = -1;  ///< From 0 on, launches fail.
  Counts counts;
  std::set<const void*> kernels;  ///< Those that were launched.
};
extern Machine machine;

/// Ends the process, as AddressSanitizer does.
[[noreturn]] void fail(const char* what);
int current_gpu();

/// The bytes of device and pinned memory that are not freed.
std::size_t bytes_held();
bool is_pinned(const void* memory, std::size_t bytes);
/// Fails unless this lies within one array of the current GPU's memory.
void require_device(const void* memory, std::size_t bytes);
/// Lets `touch` read or write this much of a GPU's memory.
void touch_device(const void* memory, std::size_t bytes, const std::function<void()>& touch);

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

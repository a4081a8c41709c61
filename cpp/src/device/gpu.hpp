// All that cuda/ gives the rest of the core. In a build without CUDA, no_cuda.cpp defines it instead.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "recon/fdk_backend.hpp"
#include "transport/plan/backend.hpp"

namespace wambte::gpu {

struct Description {
  std::string name;
  int major, minor;  ///< The compute capability.
  std::size_t memory_bytes;
};

struct Inventory {
  bool built = false;  ///< With CUDA.
  std::vector<Description> gpus;
  std::string why_none;
  bool faulty = false;  ///< There is a driver, and it does not work.
};

/// Starts nothing on any GPU.
Inventory inventory();

/// How much work is queued at once. It bounds the memory, and the wait for a call to be cancelled.
struct Portions {
  int views = 16;
  int blocks = 65536;  ///< Of one level, for each view.
  int paths = 4096;    ///< For each view and copy.
};

/// The solver on one GPU. Its `build_pyramid` makes a model, which it then loads.
class Transport : public Backend {
 public:
  /// A PyramidBuilder. The levels also stay on the GPU.
  virtual void build_pyramid(const std::vector<OwnedLevel>& levels, const std::vector<float>& weights,
                             std::uint32_t seed) = 0;
  /// The model must outlive every solve.
  virtual void load(const Model& model) = 0;
};

// All of these, and all that they make, throw DeviceError if the GPU with that index fails.

std::unique_ptr<Transport> make_transport(int index, const Portions& portions = {});
std::unique_ptr<FdkBackend> make_fdk(int index, const FdkLayout& layout, const RampFilter& ramp);
/// As the CPU's direct_images, for the primary and the thickness.
void trace_images(int index, const Tables& tables, const Detector& detector, const Object& object,
                  const std::vector<View>& views, DirectImage what, float* out, const Executor& executor,
                  const std::function<void()>& done);

}  // namespace wambte::gpu

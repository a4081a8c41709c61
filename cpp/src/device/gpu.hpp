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

/// One GPU's memory. What one plan, primary or reconstruction gives back, the next one uses, and all is freed
/// with the last that holds the workspace.
class Workspace;
/// Starts nothing on the GPU.
std::shared_ptr<Workspace> make_workspace(int index);

/// How much work is queued at once. It bounds the memory, and the wait for a call to be cancelled.
struct Portions {
  int views = 16;
  int blocks = 32768;  ///< Of a view, in one step of its refinement.
  int paths = 2048;    ///< Of each replicate of a view, in one step.
  int collisions =
      12;  ///< Room for so many of each path's, on average. What does not fit takes another step.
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

// All of these, and all that they make, throw DeviceError if the workspace's GPU fails.

std::unique_ptr<Transport> make_transport(const std::shared_ptr<Workspace>& workspace,
                                          const Portions& portions = {});
std::unique_ptr<FdkBackend> make_fdk(const std::shared_ptr<Workspace>& workspace, const FdkLayout& layout,
                                     const RampFilter& ramp);
/// As the CPU's direct_images, for the primary and the thickness.
void trace_images(const std::shared_ptr<Workspace>& workspace, const Tables& tables, const Detector& detector,
                  const Object& object, const std::vector<View>& views, DirectImage what, float* out,
                  const Executor& executor, const std::function<void()>& done);

}  // namespace wambte::gpu

// What stays on the GPU for as long as a plan lives.
#pragma once

#include "queue.hpp"
#include "transport/plan/model.hpp"
#include "transport_kernels.hpp"

namespace wambte::gpu {

/// The same physics, with its arrays on the GPU.
Physics send_physics(Queue& queue, const OwnedPhysics& physics);

class Resident {
 public:
  explicit Resident(const std::shared_ptr<Workspace>& workspace) : queue_(workspace) {}

  /// Fills levels 1 and up, here and on the host.
  void build_pyramid(const std::vector<OwnedLevel>& levels, const std::vector<float>& weights,
                     std::uint32_t seed);
  /// Copies the rest of a model whose pyramid was built here, and sets all that follows. Other streams may
  /// then use it.
  void load(const Model& model);

  Job job{};  ///< With no views.
  Refinement refinement{};
  Place* top_blocks = nullptr;
  Lines open_lines{};

 private:
  Queue queue_;
  std::vector<Level> levels_;
};

}  // namespace wambte::gpu

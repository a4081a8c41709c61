// The optical-depth cache of one view on the CPU; see transport/multiple/depth_cache.hpp.
#pragma once

#include <atomic>
#include <vector>

#include "backend_cpu/kernels.hpp"
#include "transport/plan/backend.hpp"

namespace wambte {

class CpuDepthCache {
 public:
  /// Forgets all paths, and keeps the memory.
  void clear(DepthCacheLayout layout, std::size_t record_floats);
  /// Adds collisions to `ready` if their cells are traced. The others bid for theirs, and go to `waiting`.
  /// Several threads may call it at once.
  void sort(const Columns& collisions, std::vector<Vertex>& ready, std::vector<Vertex>& waiting);
  /// Traces the cells that have bids.
  void trace(const Model& model, const Scene& scene, const Nodes& nodes, Isa isa, const Executor& executor,
             Work& work);
  [[nodiscard]] const DepthCacheLayout& layout() const { return layout_; }
  [[nodiscard]] const float* records() const { return records_.data(); }

 private:
  DepthCacheLayout layout_;
  std::vector<std::atomic<std::uint64_t>> bids_;
  AlignedVector<float> records_;
};

}  // namespace wambte

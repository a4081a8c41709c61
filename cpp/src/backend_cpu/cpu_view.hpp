// One view on the CPU.
#pragma once

#include <cstdint>
#include <vector>

#include "backend_cpu/cpu_depth_cache.hpp"
#include "backend_cpu/stopwatch.hpp"
#include "transport/plan/backend.hpp"

namespace wambte {

/// The memory of one view at a time, kept between views.
struct ViewMemory {
  AlignedVector<float> ways, depths;
  std::vector<Flux> flux;
  std::vector<Importance> importance;
  CpuDepthCache cache;
};

/// The memory of one thread.
struct ThreadMemory {
  AlignedVector<float> thickness, photons, collisions, sums;
  std::vector<Vertex> vertices;
};

/// The stages of a view, in order. Each is cut into a fixed number of tasks, whose sums are added in order.
class CpuView {
 public:
  CpuView(const Model& model, const ViewSetup& view, Isa isa, ViewMemory& memory,
          std::vector<ThreadMemory>& threads, const Executor& executor);

  /// Each importance cell's importance, and from those the limit for refinement.
  void find_importance();
  /// `parts` is Images::first_parts. One of its tasks prepares the walk for the higher orders.
  void first_order(int parts);
  void higher_orders();
  /// Instead of the last two: writes each voxel's source block level, or -1.
  void paint_levels(std::int8_t* levels) const;

  NodeSignals signals;
  Work work;

 private:
  struct BlockBatch {
    std::array<SourceBlock, kBatch> blocks{};
    int count = 0;
  };

  template <class Visit>
  void refine(int depth, const Place& at, bool all_lit, Visit& visit) const;
  void score(const BlockBatch& batch, int parts, ThreadMemory& thread, float* sums, Stopwatch& watch,
             Work& done) const;
  void prepare_walk(ThreadMemory& thread, Work& done);
  void add_paths(int paths);
  /// Leaves the collisions to score in `thread.vertices`, or in `waiting` if their cell is not traced yet.
  void run_paths(int first, int count, ThreadMemory& thread, std::vector<Vertex>& waiting, Work& done) const;
  void score(const std::vector<Vertex>& vertices, float* sums, Work& done) const;

  const Model& model_;
  const ViewSetup& view_;
  Isa isa_;
  ViewMemory& memory_;
  std::vector<ThreadMemory>& threads_;
  const Executor& executor_;
  Scene scene_;
  Refinement refinement_;
  Walk walk_{};
};

}  // namespace wambte

// One view on the CPU.
#pragma once

#include <cstdint>
#include <vector>

#include "transport/backend.hpp"
#include "transport/kernels.hpp"

namespace wambte {

/// Floats that start on a cache line, since a vector that straddles two costs two loads.
class Aligned {
 public:
  /// Keeps its memory, and whatever that holds, when it is already large enough.
  float* reserve(std::size_t count);

 private:
  std::vector<float> memory_;
};

/// The memory of one view at a time, kept between views.
struct ViewMemory {
  Aligned field;
  std::vector<float> flux, lit_share;
  std::vector<CellWorth> worth;
};

/// The memory of one thread.
struct ThreadMemory {
  Aligned thickness, photons, sums;
};

/// The stages of a view, in order. Each is cut into a fixed number of tasks, whose sums are added in order.
class CpuView {
 public:
  CpuView(const Model& model, const ViewSetup& view, Isa isa, ViewMemory& memory,
          std::vector<ThreadMemory>& threads, const Executor& executor);

  /// Paths from the field cells to the nodes, each cell's worth, and from those the limit for refinement.
  void trace_field();
  void first_order();
  void higher_orders();
  /// Instead of the last two: writes each voxel's leaf level, or -1.
  void paint_levels(std::int8_t* levels) const;

  NodeSignals signals;
  Work work;

 private:
  template <class Visit>
  void refine(int depth, int i, int j, int k, Visit& visit) const;
  void add_paths(int paths, const Pilot& pilot);
  Pilot run_paths(const Walk& walk, int first, int count, ThreadMemory& thread, float* sums,
                  Work& done) const;

  const Model& model_;
  const ViewSetup& view_;
  Isa isa_;
  ViewMemory& memory_;
  std::vector<ThreadMemory>& threads_;
  const Executor& executor_;
  Scene scene_;
  Refinement refinement_;
  float* field_ = nullptr;
};

}  // namespace wambte

// The solver on the CPU.
#pragma once

#include "backend_cpu/cpu_view.hpp"

namespace wambte {

class CpuBackend : public Backend {
 public:
  /// `threads` is the size of the pool whose executors it will get.
  CpuBackend(const Model& model, Isa isa, int threads)
      : model_(model), isa_(isa), views_(threads), threads_(threads) {}

  /// For each voxel of level 0, the level of the source block that holds it in this view, or -1.
  std::vector<std::int8_t> source_levels(const View& view, const Executor& executor);
  /// Either back end leaves a view empty if its beam meets no matter, but the bowtie and the air still
  /// scatter.
  void add_stray_to_dark(const std::vector<View>& views, const Images& images,
                         std::vector<ViewReport>& reports, const Executor& executor);

 private:
  void run(const std::vector<ViewTask>& tasks, const Images& images, const Executor& executor,
           const Deliver& deliver) override;
  ViewReport solve_view(const ViewTask& task, const Images& images, const Executor& executor);

  const Model& model_;
  Isa isa_;
  std::vector<ViewMemory> views_;
  std::vector<ThreadMemory> threads_;
};

}  // namespace wambte

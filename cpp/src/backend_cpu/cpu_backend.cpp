#include "backend_cpu/cpu_backend.hpp"

#include <algorithm>

#include "backend_cpu/cpu_images.hpp"
#include "backend_cpu/stopwatch.hpp"
#include "transport/plan/secondary.hpp"

namespace wambte {

ViewReport CpuBackend::solve_view(const ViewTask& task, const Images& images, const Executor& executor) {
  ViewReport report;
  Stopwatch set_up(report.work);
  const ViewSetup setup(model_, task.view, task.closeness);
  set_up.charge(kSetUp);
  if (setup.dark) {
    images.clear(model_.detector, task.index);
    return report;
  }
  CpuView stages(model_, setup, isa_, views_[executor.worker()], threads_, executor);
  stages.find_importance();
  stages.first_order(images.first_parts());
  stages.higher_orders();
  report.work += stages.work;
  const std::vector<float> map = peak_map(model_, setup, isa_, executor, report.work);
  Stopwatch secondary(report.work);
  FineImages fine = fine_images(model_, setup, stages.signals, map.empty() ? nullptr : map.data(),
                                peak_stride(setup.forward_peak), report);
  judge_view(model_, setup, stages.signals, report);
  secondary.charge(kUpsample);
  if (!report.wanted.usual() && task.closeness.usual()) return report;  // It will be solved again.
  add_secondary(model_, setup, fine, report, executor);
  secondary.charge(kHigherOrders);
  write_images(model_, setup, fine, images, task.index, isa_, executor, report.work);
  return report;
}

void CpuBackend::add_stray_to_dark(const std::vector<View>& views, const Images& images,
                                   std::vector<ViewReport>& reports, const Executor& executor) {
  for (std::size_t index = 0; model_.stray && index < views.size(); ++index) {
    if (reports[index].paths > 0) continue;
    const ViewSetup setup(model_, views[index]);
    FineImages fine;
    add_secondary(model_, setup, fine, reports[index], executor);
    write_images(model_, setup, fine, images, index, isa_, executor, reports[index].work);
  }
}

void CpuBackend::run(const std::vector<ViewTask>& tasks, const Images& images, const Executor& executor,
                     const Deliver& deliver) {
  const auto solve_one = [&](std::size_t i, const Executor& on) {
    deliver(tasks[i].index, solve_view(tasks[i], images, on));
  };
  // A view to each thread leaves none waiting at the end of a stage. The views left over are shared out.
  const std::size_t whole = tasks.size() - tasks.size() % executor.threads();
  executor.run(whole, solve_one);
  for (std::size_t i = whole; i < tasks.size(); ++i) solve_one(i, executor);
}

std::vector<std::int8_t> CpuBackend::source_levels(const View& view, const Executor& executor) {
  std::vector<std::int8_t> levels(model_.levels[0].count(), -1);
  const ViewSetup setup(model_, view);
  if (setup.dark) return levels;
  CpuView stages(model_, setup, isa_, views_[0], threads_, executor);
  stages.find_importance();
  stages.paint_levels(levels.data());
  return levels;
}

}  // namespace wambte

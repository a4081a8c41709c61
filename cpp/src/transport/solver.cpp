#include "transport/solver.hpp"

#include <atomic>

#include "wambte/error.hpp"

namespace wambte {

Solver::Solver(const Tables& tables, const Detector& detector, const Object& object, Vec3 upright,
               const SolverOptions& options, const Progress& progress)
    : isa_(choose_isa(options.isa)),
      pool_(options.threads),
      model_(tables, detector, object, upright, options, pool_.executor([&] {
        if (progress) progress(0);
      })),
      cpu_(model_, isa_, pool_.threads()) {
  if (options.device != "auto" && options.device != "cpu")
    throw DeviceError("this build of wambte has no CUDA; use the device cpu");
}

std::vector<ViewReport> Solver::solve(const std::vector<View>& views, const Images& images,
                                      const Progress& progress) {
  for (const View& view : views) validate(view);
  const std::lock_guard lock(mutex_);
  std::atomic<std::size_t> done{0};
  const Executor executor = pool_.executor([&] {
    if (progress) progress(static_cast<double>(done) / static_cast<double>(views.size()));
  });
  std::vector<ViewReport> reports = cpu_.solve(views, images, executor, [&] { ++done; });
  if (progress) progress(1);
  return reports;
}

std::vector<std::int8_t> Solver::leaf_levels(const View& view) {
  validate(view);
  const std::lock_guard lock(mutex_);
  return cpu_.leaf_levels(view, pool_.executor());
}

}  // namespace wambte

#include "device/solver.hpp"

#include <atomic>
#include <tuple>

#include "wambte/error.hpp"

namespace wambte {

Solver::Solver(const Tables& tables, const Detector& detector, const Object& object, Vec3 upright,
               const SolverOptions& options, Device device, const Progress& progress)
    : isa_(choose_isa(options.isa)),
      pool_(options.threads),
      device_(std::move(device)),
      model_(prepare(tables, detector, object, upright, options, progress)),
      cpu_(model_, isa_, pool_.threads()) {
  try {
    if (gpu_) gpu_->load(model_);
  } catch (const DeviceError& error) {
    give_up_gpu(error);
  }
}

Model Solver::prepare(const Tables& tables, const Detector& detector, const Object& object, Vec3 upright,
                      const SolverOptions& options, const Progress& progress) {
  const Executor executor = pool_.executor([&] {
    if (progress) progress(0);
  });
  try {
    if (device_.gpu >= 0) {
      gpu_ = gpu::make_transport(device_.workspace);
      const auto build = [&](const auto&... arguments) { gpu_->build_pyramid(arguments...); };
      return {tables, detector, object, upright, options, executor, build};
    }
  } catch (const DeviceError& error) {
    give_up_gpu(error);
  }
  return {tables, detector, object, upright, options, executor};
}

void Solver::give_up_gpu(const DeviceError& error) {
  const std::lock_guard lock(device_mutex_);
  device_.give_up(error);
  gpu_.reset();
}

void Solver::check(const View& view) const {
  validate(view);
  if (!model_.options.allow_contact) std::ignore = model_.clearance.check(model_.detector, {view});
}

Device Solver::choice() const {
  const std::lock_guard lock(device_mutex_);
  return device_;
}

std::vector<ViewReport> Solver::solve(const std::vector<View>& views, const Images& images,
                                      const Progress& progress) {
  for (const View& view : views) check(view);
  const std::lock_guard turn(turns_);
  std::atomic<std::size_t> done{0};
  const Executor executor = pool_.executor([&] {
    if (progress) progress(static_cast<double>(done) / static_cast<double>(views.size()));
  });
  std::vector<ViewReport> reports;
  try {
    if (gpu_) reports = gpu_->solve(views, images, executor, [&] { ++done; });
  } catch (const DeviceError& error) {
    give_up_gpu(error);
    done = 0;
  }
  if (!gpu_) reports = cpu_.solve(views, images, executor, [&] { ++done; });
  cpu_.add_stray_to_dark(views, images, reports, executor);
  if (progress) progress(1);
  return reports;
}

std::vector<std::int8_t> Solver::source_levels(const View& view) {
  check(view);
  const std::lock_guard turn(turns_);
  return cpu_.source_levels(view, pool_.executor());
}

}  // namespace wambte

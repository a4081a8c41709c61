// A plan: built once for a scanner and an object, it solves any number of views.
#pragma once

#include <memory>
#include <mutex>
#include <string>

#include "backend_cpu/cpu_backend.hpp"
#include "device/choice.hpp"
#include "simd/turns.hpp"

namespace wambte {

/// Gets the share of the work that is done, on the calling thread. It throws to stop the work.
using Progress = std::function<void(double done)>;

/// Calls on one solver take turns; separate solvers are independent.
class Solver {
 public:
  /// `upright` is the usual direction of the detector's rows. Nothing that is passed is needed afterwards.
  Solver(const Tables& tables, const Detector& detector, const Object& object, Vec3 upright,
         const SolverOptions& options, const Progress& progress = {})
      : Solver(tables, detector, object, upright, options, choose_device(options.device), progress) {}
  /// On this device, whatever the options say. Plans that follow each other then use the same memory of a
  /// GPU.
  Solver(const Tables& tables, const Detector& detector, const Object& object, Vec3 upright,
         const SolverOptions& options, Device device, const Progress& progress);

  std::vector<ViewReport> solve(const std::vector<View>& views, const Images& images,
                                const Progress& progress = {});
  /// See CpuBackend::source_levels; they lie on model().grid.
  std::vector<std::int8_t> source_levels(const View& view);

  [[nodiscard]] const Model& model() const { return model_; }
  [[nodiscard]] Isa isa() const { return isa_; }
  [[nodiscard]] int threads() const { return pool_.threads(); }
  /// "cpu" or "cuda:N". Under "auto" it turns to "cpu" if the GPU fails.
  [[nodiscard]] const std::string& device() const { return choice().gpu < 0 ? cpu_name_ : first_name_; }
  [[nodiscard]] Device choice() const;

 private:
  Model prepare(const Tables& tables, const Detector& detector, const Object& object, Vec3 upright,
                const SolverOptions& options, const Progress& progress);
  void check(const View& view) const;
  void give_up_gpu(const DeviceError& error);

  Turns turns_{"plan"};
  mutable std::mutex device_mutex_;  ///< Its own, so that a progress function may ask for the device.
  Isa isa_;
  ThreadPool pool_;
  Device device_;
  const std::string first_name_ = device_.name(), cpu_name_ = Device{}.name();
  std::unique_ptr<gpu::Transport> gpu_;
  Model model_;
  CpuBackend cpu_;
};

}  // namespace wambte

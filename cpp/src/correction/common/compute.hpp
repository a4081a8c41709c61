// Where a correction computes, and how it tells of its progress.
#pragma once

#include <algorithm>
#include <utility>

#include "device/solver.hpp"

namespace wambte::correction {

/// One thread at a time may use it.
class Compute {
 public:
  /// Reads `threads`, `isa` and `device`. `progress` is called on the thread that uses this, and may throw.
  Compute(const SolverOptions& options, Progress progress)
      : isa(choose_isa(options.isa)),
        device(choose_device(options.device)),
        pool_(options.threads),
        progress_(std::move(progress)),
        executor_(pool_.executor([this] { poll(); })) {}

  [[nodiscard]] const Executor& executor() const { return executor_; }
  [[nodiscard]] int threads() const { return pool_.threads(); }

  /// From here on, `advance` covers this part of the whole work.
  void begin_stage(double from, double to) { from_ = from, to_ = to; }
  void advance(double share_of_stage) {
    done_ = std::max(done_, from_ + share_of_stage * (to_ - from_));
    poll();
  }
  /// Gives the caller a chance to cancel.
  void poll() const {
    if (progress_) progress_(done_);
  }
  /// For a part of the work that has a progress of its own, which is not passed on.
  [[nodiscard]] Progress polling() const {
    return [this](double) { poll(); };
  }

  const Isa isa;
  Device device;  ///< Under "auto" it turns to the CPU if the GPU fails.

 private:
  ThreadPool pool_;
  Progress progress_;
  Executor executor_;
  double from_ = 0, to_ = 1, done_ = 0;
};

}  // namespace wambte::correction

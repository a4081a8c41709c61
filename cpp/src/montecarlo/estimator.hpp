// The two ways to follow photons and score them.
#pragma once

#include <cstdint>
#include <memory>

#include "montecarlo/exposure.hpp"

namespace wambte::mc {

/// Histories that make one independent estimate of the image.
struct Batch {
  std::int64_t histories;
  Random random;
  double* parts;  ///< kParts images, to add the signal of all histories to.
};

class Estimator {
 public:
  virtual ~Estimator() = default;
  /// Several threads may call this at once. `executor` lets the caller poll and cancel.
  virtual void run(Batch& batch, const Executor& executor) const = 0;

 protected:
  /// The point of the field, in (0, 1) both ways, for two uniform numbers and a history's turn in its batch.
  /// Histories sweep up one strip after another, so the voxels that they meet stay in the cache.
  static std::array<float, 2> field_point(std::int64_t i, std::int64_t count, float across, float along) {
    constexpr int kStrips = 5;
    const double swept = (static_cast<double>(i) + along) * kStrips / static_cast<double>(count);
    const int strip = std::min(static_cast<int>(swept), kStrips - 1);
    return {(static_cast<float>(strip) + across) / kStrips, static_cast<float>(swept - strip)};
  }

  /// Calls history(i) for the whole batch, in slices that are short enough to cancel between.
  template <class History>
  static void for_each_history(std::int64_t histories, const Executor& executor, History history) {
    constexpr std::int64_t kSlice = 512;
    executor.run((histories + kSlice - 1) / kSlice, [&](std::size_t slice, const Executor&) {
      const std::int64_t first = static_cast<std::int64_t>(slice) * kSlice;
      for (std::int64_t i = first; i < std::min(first + kSlice, histories); ++i) history(i);
    });
  }
};

/// Photons are absorbed, scatter and reach the panel as in nature. Only the bowtie, the grid and the
/// response act as weights.
std::unique_ptr<Estimator> make_analog(const Exposure& exposure, Isa isa);
/// Every collision sends rays to the panel; see forced.cpp.
std::unique_ptr<Estimator> make_forced(const Exposure& exposure, Isa isa);
/// What the analog one leaves out: the scatter of the bowtie and the air, by forced detection.
std::unique_ptr<Estimator> make_stray(const Exposure& exposure, Isa isa);

}  // namespace wambte::mc

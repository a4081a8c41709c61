// The one place where a full-size view's line integrals are made.
#pragma once

#include <cstdint>

#include "correction/loop/loop.hpp"

namespace wambte::correction {

/// One view's images at the detector's full size.
struct ViewImages {
  std::size_t view;
  float* frame;    ///< In: the measured fractions of the open beam. Out: the line integrals.
  float* scatter;  ///< Out: as a fraction of the open beam.
};

/// Carries a solution from the binned scan to every view and pixel.
class ViewCorrection {
 public:
  ViewCorrection(const Problem& problem, const BinnedScan& scan, const Solution& solution,
                 const Compute& compute);

  /// Gives the number of clamped pixels. Any number of threads may call it at once.
  std::uint64_t correct(const ViewImages& images, const Executor& executor) const;

 private:
  void write_scatter(std::size_t view, float* out, const Executor& executor) const;

  Isa isa_;
  PixelWindow lit_;
  Stack logs_, weights_;  ///< Blended, they give the logarithm of a view's binned scatter.
  Stack binned_open_, per_open_;
};

}  // namespace wambte::correction

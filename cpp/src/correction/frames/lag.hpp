// Removal of the panel's lag.
#pragma once

#include <vector>

#include "correction/common/stack.hpp"

namespace wambte::correction {

/// A share of each frame's signal that comes out in later frames, falling by a factor e in so many.
struct LagTerm {
  double share, frames;
};

/// Inverts measured[n] = (1 - B) x[n] + sum of b s[n], where s[n + 1] = a s[n] + (1 - a) x[n] for each term,
/// a = exp(-1 / frames), and B is the sum of the shares b. The signal was steady before the first frame.
class LagFilter {
 public:
  explicit LagFilter(std::vector<LagTerm> terms) : terms_(std::move(terms)) {}
  /// In place, on the frames from view `first` on. They must follow the last ones, unless `first` is 0.
  void apply(std::size_t first, float* signal, FrameShape shape, const Executor& executor);

 private:
  std::vector<LagTerm> terms_;
  Stack stored_;  ///< s for each term.
  std::size_t next_ = 0;
};

}  // namespace wambte::correction

// Deconvolution of the panel's glare.
#pragma once

#include <vector>

#include "correction/common/stack.hpp"

namespace wambte::correction {

/// One Gaussian of the long tails of the panel's point spread.
struct GlareTerm {
  double share, sigma_mm;
};

/// Solves measured = (1 - B) x + sum of b G x, where B is the sum of the shares b. Glare that leaves the
/// panel is lost.
///
/// The glare is smooth, so it is found on pixels as large as the narrowest Gaussian allows, and each wider
/// one on larger pixels still. Only one binning and one enlarging see the whole frame.
class GlareFilter {
 public:
  GlareFilter(const std::vector<GlareTerm>& terms, const Detector& detector, Isa isa);
  /// In place, on one frame that is in proportion to the light in each pixel.
  void apply(float* signal, const Executor& executor) const;

 private:
  struct Spread {
    float share;
    FrameShape shape;
    Blur blur;
  };
  [[nodiscard]] std::vector<float> glare_of(const std::vector<float>& light, const Executor& executor) const;

  FrameShape full_, working_;
  std::vector<Spread> spreads_;
  double share_ = 0;
  int steps_ = 0;
};

}  // namespace wambte::correction

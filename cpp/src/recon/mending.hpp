// From counts to fractions of the open beam, with unusable pixels mended and counted.
#pragma once

#include <cstdint>
#include <limits>
#include <vector>

#include "recon/frames.hpp"

namespace wambte {

/// A pixel becomes (counts - dark) * gain * scale.
struct Calibration {
  const float* dark;  ///< One frame.
  const float* gain;  ///< 1 / (flat - dark), and NaN at dead pixels. One frame, or one for each.
  bool gain_by_frame;
  const float* scale;  ///< One value for each frame.
  float saturation = std::numeric_limits<float>::infinity();
  PixelWindow lit;  ///< Pixels outside it are only made positive and finite, and are not counted.
};

/// The pixels of one frame that could not be used as they were.
struct Faults {
  std::uint64_t dead = 0, not_finite = 0, zero = 0, negative = 0, saturated = 0;
  /// Of the zero and negative ones, those that lie in a patch, as behind metal.
  std::uint64_t starved = 0;
  /// The frame has no usable pixel. It is then left undefined.
  bool empty = false;
};

/// Dead and non-finite pixels, and lone zero, negative or saturated ones, are interpolated from the nearest
/// good ones in their row and column. A patch without signal gets the frame's least good value; a saturated
/// patch is taken for the open beam, since its clipped value would be read as matter. `out` must not overlap
/// `counts`.
std::vector<Faults> normalise_frames(const float* counts, FrameShape shape, const Calibration& calibration,
                                     float* out, const Executor& executor);

}  // namespace wambte

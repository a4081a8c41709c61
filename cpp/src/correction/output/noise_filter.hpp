// Smoothing away the noise that the subtraction of scatter would amplify.
#pragma once

#include "correction/common/stack.hpp"

namespace wambte::correction {

/// Subtraction multiplies a pixel's departures from its neighbours by M / P, the measured over the primary
/// signal: detail and noise alike. This takes the share S / M of those departures out again, but only along
/// the directions in which the frame bends no more than its noise does. So it does nothing where there is no
/// scatter, and smooths along an edge but not across it. The level of the noise is measured in each frame.
///
/// It works on the measured frame, in place, where noise is not yet skewed by the logarithm. `exposure` is in
/// proportion to the photons of the open beam, and 0 at pixels that were mended.
void filter_noise(float* measured, const float* scatter, const float* exposure, FrameShape shape,
                  PixelWindow lit, Isa isa);

}  // namespace wambte::correction

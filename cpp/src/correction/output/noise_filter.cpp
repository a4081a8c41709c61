#include "correction/output/noise_filter.hpp"

#include <algorithm>
#include <cmath>

#include "correction/tuning.hpp"

namespace wambte::correction {
namespace {

/// The lit part of a frame, with a border of one pixel that repeats its edge.
Stack bordered(const float* frame, FrameShape shape, PixelWindow lit) {
  Stack whole(1, shape.rows, shape.columns);
  std::copy_n(frame, whole.size(), whole.frame(0));
  return uncropped(cropped(whole, lit), {1, lit.columns, 1, lit.rows}, lit.rows + 2, lit.columns + 2);
}

/// How freely each pixel may be averaged with its two neighbours that lie `step` away: from 0 to 1.
Stack freedom(const Stack& guide, const Stack& exposure, std::size_t step) {
  const std::size_t first = guide.columns + 1, end = guide.size() - first;
  Stack square = guide.like();
  for (std::size_t p = first; p < end; ++p) {
    const float bend = guide[p - step] + guide[p + step] - 2 * guide[p];
    square[p] = bend * bend * exposure[p] / guide[p];  // Over the variance of counted photons.
  }
  // Most pixels see no edge, so the median is that of the noise.
  std::vector<float> sample{0};
  for (std::size_t p = first; p < end; p += (end / tuning::kNoiseSamples) | 1) {
    if (square[p] > 0) sample.push_back(square[p]);
  }
  constexpr double kLimit = tuning::kNoiseEdgeSigmas / tuning::kMedianOfNormal;
  const auto per_limit = static_cast<float>(1 / (kLimit * kLimit * quantile(sample, 0.5) + 1e-30));
  return mapped(
      [per_limit](float value) {
        const float x = std::min(value * per_limit, 1e9F);
        return 1 / (1 + x * x);
      },
      std::move(square));
}

}  // namespace

void filter_noise(float* measured, const float* scatter, const float* exposure, FrameShape shape,
                  PixelWindow lit, Isa isa) {
  const Stack start = bordered(measured, shape, lit), photons = bordered(exposure, shape, lit);
  const auto blurred_by = [&](double down, double across) {
    Stack guide = start;
    Blur(guide.rows, guide.columns, {down, across}, Blur::Edge::kRenormalise, isa)
        .apply(guide.frame(0), guide.frame(0));
    return guide;
  };
  constexpr double kNear = tuning::kNoiseGuidePixels, kFar = tuning::kNoiseAlongPixels;
  const std::size_t width = start.columns;
  const Stack guide = blurred_by(kNear, kNear), across = freedom(blurred_by(kFar, kNear), photons, 1),
              down = freedom(blurred_by(kNear, kFar), photons, width),
              rising = freedom(guide, photons, width - 1), falling = freedom(guide, photons, width + 1);
  for (int row = 0; row < lit.rows; ++row) {
    const std::size_t to = static_cast<std::size_t>(row + lit.first_row) * shape.columns + lit.first_column;
    for (int c = 0; c < lit.columns; ++c) {
      const std::size_t p = (row + 1) * width + 1 + c;
      const auto bend = [&](std::size_t step) { return start[p - step] + start[p + step] - 2 * start[p]; };
      // Where all is free, this is the binomial 3 x 3 blur.
      const float both = std::min(across[p], down[p]);
      const float change =
          (across[p] * bend(1) + down[p] * bend(width)) / 8 +
          (std::min(rising[p], both) * bend(width - 1) + std::min(falling[p], both) * bend(width + 1)) / 16;
      measured[to + c] += std::min(scatter[to + c] / guide[p], 1.F) * change;
    }
  }
}

}  // namespace wambte::correction

#include "correction/frames/glare.hpp"

#include <algorithm>
#include <cmath>

#include "correction/tuning.hpp"

namespace wambte::correction {
namespace {

/// Pixels for a Gaussian: fewer than `finer` has only if that saves at least half.
FrameShape pixels_for(double sigma_mm, const Detector& detector, FrameShape finer) {
  const auto count = [&](double side_mm, int most) {
    const double wanted = std::max(std::ceil(side_mm / sigma_mm * tuning::kGlareSamplesASigma), 8.0);
    return 2 * wanted <= most ? static_cast<int>(wanted) : most;
  };
  return {1, count(detector.rows * detector.pixel_mm[1], finer.rows),
          count(detector.columns * detector.pixel_mm[0], finer.columns)};
}

std::vector<float> resized(const float* image, FrameShape from, FrameShape to, const Executor& executor) {
  if (from.pixels() == to.pixels()) return {image, image + from.pixels()};
  std::vector<float> out(to.pixels());
  resize_frames(image, from, to.rows, to.columns, out.data(), executor);
  return out;
}

}  // namespace

GlareFilter::GlareFilter(const std::vector<GlareTerm>& terms, const Detector& detector, Isa isa)
    : full_{1, detector.rows, detector.columns} {
  double narrowest_mm = terms.at(0).sigma_mm;
  for (const GlareTerm& term : terms) narrowest_mm = std::min(narrowest_mm, term.sigma_mm);
  working_ = pixels_for(narrowest_mm, detector, full_);
  for (const GlareTerm& term : terms) {
    const FrameShape shape = pixels_for(term.sigma_mm, detector, working_);
    // Binning adds a twelfth of a pixel squared to the variance, and linear enlarging a sixth.
    const auto sigma = [&](int count, int full, double pixel_mm) {
      const double own = term.sigma_mm * count / (full * pixel_mm);
      return count == full ? own : std::sqrt(own * own - 0.25);
    };
    const std::array sigmas{sigma(shape.rows, full_.rows, detector.pixel_mm[1]),
                            sigma(shape.columns, full_.columns, detector.pixel_mm[0])};
    spreads_.push_back({static_cast<float>(term.share), shape,
                        Blur(shape.rows, shape.columns, sigmas, Blur::Edge::kLose, isa)});
    share_ += term.share;
  }
  // The point spread's eigenvalues lie from 1 - B to 1, so each of Richardson's steps gains B / (2 - B).
  while (share_ * share_ * std::pow(share_ / (2 - share_), steps_) > tuning::kGlareResidual) ++steps_;
}

std::vector<float> GlareFilter::glare_of(const std::vector<float>& light, const Executor& executor) const {
  std::vector<float> glare(light.size());
  for (const Spread& spread : spreads_) {
    std::vector<float> part = resized(light.data(), working_, spread.shape, executor);
    spread.blur.apply(part.data(), part.data());
    part = resized(part.data(), spread.shape, working_, executor);
    for (std::size_t i = 0; i < glare.size(); ++i) glare[i] += spread.share * part[i];
  }
  return glare;
}

void GlareFilter::apply(float* signal, const Executor& executor) const {
  const std::vector<float> measured = resized(signal, full_, working_, executor);
  const auto sharp = static_cast<float>(1 - share_), relaxation = static_cast<float>(2 / (2 - share_));
  std::vector<float> light = measured, glare = glare_of(light, executor);
  for (int step = 0; step < steps_; ++step) {
    for (std::size_t i = 0; i < light.size(); ++i)
      light[i] += relaxation * (measured[i] - sharp * light[i] - glare[i]);
    glare = glare_of(light, executor);
  }
  glare = resized(glare.data(), working_, full_, executor);
  for (std::size_t i = 0; i < glare.size(); ++i) signal[i] = (signal[i] - glare[i]) * (1 / sharp);
}

}  // namespace wambte::correction

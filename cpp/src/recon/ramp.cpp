#include "recon/ramp.hpp"

#include <cmath>

#include "geometry/vec3.hpp"
#include "wambte/error.hpp"

namespace wambte {
namespace {

/// `phase` runs from 0 to pi / 2 at the Nyquist frequency.
double window_gain(FilterWindow window, double phase) {
  if (window == FilterWindow::kRamp || phase == 0) return 1;
  if (window == FilterWindow::kSheppLogan) return std::sin(phase) / phase;
  return window == FilterWindow::kCosine ? std::cos(phase) : std::cos(phase) * std::cos(phase);
}

std::size_t bit_reversed(std::size_t index, std::size_t size) {
  std::size_t reversed = 0;
  for (std::size_t bit = 1; bit < size; bit *= 2) reversed = 2 * reversed + ((index & bit) != 0 ? 1 : 0);
  return reversed;
}

}  // namespace

FilterWindow filter_window(const std::string& name) {
  if (name == "ramp") return FilterWindow::kRamp;
  if (name == "shepp-logan") return FilterWindow::kSheppLogan;
  if (name == "cosine") return FilterWindow::kCosine;
  if (name == "hann") return FilterWindow::kHann;
  if (name == "none") return FilterWindow::kNone;
  throw InputError("the filter is '" + name + "'; use one of: ramp, shepp-logan, cosine, hann");
}

RampFilter::RampFilter(int fft_size, double pitch_mm, FilterWindow window) : gains(fft_size) {
  const std::size_t size = gains.size(), half = size / 2;
  const double step = 2 * kPi / fft_size;
  std::vector<double> cosines(size), taps(half);
  for (std::size_t k = 0; k < size; ++k) {
    cosines[k] = std::cos(step * static_cast<double>(k));
    turns.push_back(static_cast<float>(cosines[k]));
    turns.push_back(static_cast<float>(std::sin(step * static_cast<double>(k))));
  }
  if (window == FilterWindow::kNone) {
    gains.assign(size, 1 / static_cast<float>(size));
    return;
  }
  // The transform of the band-limited kernel. Sampling |f| itself would shift the whole image's level.
  for (std::size_t n = 1; n < half; n += 2) taps[n] = -2 / std::pow(kPi * static_cast<double>(n), 2);
  for (std::size_t k = 0; k <= half; ++k) {
    double gain = 0.25;
    for (std::size_t n = 1; n < half; n += 2) gain += taps[n] * cosines[(k * n) & (size - 1)];
    gain *= window_gain(window, step * static_cast<double>(k) / 2) / (pitch_mm * fft_size);
    const std::size_t mirror = (size - k) & (size - 1);
    gains[bit_reversed(k, size)] = gains[bit_reversed(mirror, size)] = static_cast<float>(gain);
  }
}

}  // namespace wambte

#include "correction/metal/shadow.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "correction/model/tuning.hpp"
#include "correction/tuning.hpp"

namespace wambte::correction {
namespace {

constexpr float kDeepest = 60;  ///< No float underflows at this depth, nor its square.

float squared(float x) { return x * x; }

/// The variance of a pixel over its signal, from the roughness of those that see only smooth scatter.
float noise_over_signal(const std::vector<ShadowPixel>& pixels, const float* measured, const float* scatter) {
  const auto deep = [&](std::size_t k) { return 10 * pixels[k].modelled_primary < scatter[pixels[k].index]; };
  std::vector<float> bends;
  for (std::size_t k = 1; k + 1 < pixels.size(); ++k) {
    const std::size_t p = pixels[k].index;
    if (pixels[k + 1].index - pixels[k - 1].index != 2 || !deep(k - 1) || !deep(k) || !deep(k + 1)) continue;
    bends.push_back(squared(measured[p - 1] - 2 * measured[p] + measured[p + 1]) / scatter[p]);
  }
  // A second difference has 6 times the variance, and the median of a squared normal number is 0.455.
  return bends.size() < 8 ? 0 : static_cast<float>(quantile(std::move(bends), 0.5) / (6 * 0.455));
}

/// The share by which the scatter is too low, as a smooth image of the frame's size.
Stack beam_stop(const std::vector<ShadowPixel>& pixels, const std::vector<float>& variances,
                const float* measured, const float* scatter, FrameShape shape, Isa isa,
                const Executor& executor) {
  const int columns = std::min(tuning::kBeamStopCells, shape.columns);
  const int rows = std::max(1, shape.rows * columns / shape.columns);
  Stack sums(2, rows, columns);
  for (std::size_t k = 0; k < pixels.size(); ++k) {
    const std::size_t p = pixels[k].index;
    const std::size_t cell =
        p / shape.columns * rows / shape.rows * columns + p % shape.columns * columns / shape.columns;
    // A pixel that is far brighter than the scatter could be shows that the model has too much metal.
    const float surplus = std::max(measured[p] - (1 + tuning::kMostBeamStop) * scatter[p], 0.F);
    // The model's errors are alike in neighbours, so many pixels count as one, and none is exact.
    const float weight =
        squared(tuning::kScatterError * scatter[p]) /
        (variances[k] + squared(surplus) + squared(0.1F * tuning::kScatterError * scatter[p]) + 1e-30F);
    sums[cell] += weight * ((measured[p] - pixels[k].modelled_primary) / (scatter[p] + 1e-30F) - 1);
    sums[sums.pixels() + cell] += weight + 1;
  }
  const Blur blur(rows, columns, {1, 1}, Blur::Edge::kLose, isa);
  for (const int k : {0, 1}) blur.apply(sums.frame(k), sums.frame(k));
  for (std::size_t cell = 0; cell < sums.pixels(); ++cell) {
    sums[cell] = std::clamp(sums[cell] / (sums[sums.pixels() + cell] + 1e-20F), -tuning::kMostBeamStop,
                            tuning::kMostBeamStop);
  }
  Stack share(1, shape.rows, shape.columns);
  resize_frames(sums.frame(0), {1, rows, columns}, shape.rows, shape.columns, share.frame(0), executor);
  return share;
}

}  // namespace

struct MetalShadow::Ray {
  std::array<float, tuning::kEnergyGroups + 1> signal;  ///< By group, behind the model.
  float primary;
  std::size_t metal;  ///< The one that attenuates most here.
  float metal_g_cm2;  ///< Of that one.
};

MetalShadow::MetalShadow(const SpectralBeam& beam, const Indices& materials, std::size_t metals,
                         double energy_kev, double model_kev, Isa isa)
    : groups_(beam.groups(materials)), first_metal_(materials.size() - metals), isa_(isa) {
  for (const std::size_t material : materials) {
    cm2_g_.push_back(static_cast<float>(attenuation_cm2_g(beam.tables(), material, energy_kev)));
    model_cm2_g_.push_back(static_cast<float>(attenuation_cm2_g(beam.tables(), material, model_kev)));
  }
}

MetalShadow::Ray MetalShadow::ray_at(std::size_t pixel, const Stack& mass_g_cm2, const float* shares) const {
  const std::size_t materials = cm2_g_.size(), columns = mass_g_cm2.columns;
  const auto mass = [&](std::size_t m) { return mass_g_cm2.frame(m)[pixel]; };
  Ray ray{{}, 0, first_metal_, 0};
  for (std::size_t m = first_metal_; m < materials; ++m) {
    if (mass(m) * model_cm2_g_[m] > mass(ray.metal) * model_cm2_g_[ray.metal]) ray.metal = m;
  }
  ray.metal_g_cm2 = mass(ray.metal);
  for (std::size_t g = 0; g < groups_.count; ++g) {
    float depth = 0;
    for (std::size_t m = 0; m < materials; ++m) depth += groups_.cm2_g[g * materials + m] * mass(m);
    ray.signal[g] = shares[g * columns + pixel % columns] * std::exp(-std::min(depth, kDeepest));
    ray.primary += ray.signal[g];
  }
  return ray;
}

// Newton's method for the metal that gives the primary. Where none at all is still too much, the rest gives
// way.
float MetalShadow::line_for(const Ray& ray, const ShadowPixel& pixel) const {
  float more_g_cm2 = 0, miss = 0;
  for (int step = 0; step < 4; ++step) {
    float signal = 0, slope = 0;
    for (std::size_t g = 0; g < groups_.count; ++g) {
      const float cm2_g = groups_.cm2_g[g * cm2_g_.size() + ray.metal];
      const float part =
          ray.signal[g] * (step == 0 ? 1 : std::exp(std::min(-cm2_g * more_g_cm2, kDeepest / 2)));
      signal += part, slope += part * cm2_g;
    }
    const float lack = std::log(signal / pixel.primary), per_g_cm2 = slope / signal;
    const float next = std::max(more_g_cm2 + lack / per_g_cm2, -ray.metal_g_cm2);
    const float taken = (next - more_g_cm2) * per_g_cm2;
    miss = lack - taken, more_g_cm2 = next;
    if (!(std::abs(taken) > 0.1F)) break;  // The curve bends by under 1 % over so little.
  }
  return pixel.rest_line + pixel.metal_line + more_g_cm2 * cm2_g_[ray.metal] + miss;
}

std::vector<ShadowPixel> MetalShadow::read(std::size_t view, const float* measured, const float* scatter,
                                           const Stack& mass_g_cm2, const Executor& executor) const {
  const std::size_t count = mass_g_cm2.pixels(), columns = mass_g_cm2.columns;
  std::vector<float> metal_line(count);
  for (std::size_t m = first_metal_; m < cm2_g_.size(); ++m) {
    for (std::size_t p = 0; p < count; ++p) metal_line[p] += model_cm2_g_[m] * mass_g_cm2.frame(m)[p];
  }
  std::vector<ShadowPixel> pixels;
  std::vector<Ray> rays;
  std::vector<float> line_errors, scratch;
  const float* shares = groups_.shares.of(view, scratch);
  for (std::size_t p = 0; p < count; ++p) {
    if (metal_line[p] <= 0) continue;
    float lines[2] = {};
    for (std::size_t m = 0; m < cm2_g_.size(); ++m)
      lines[m < first_metal_ ? 0 : 1] += cm2_g_[m] * mass_g_cm2.frame(m)[p];
    rays.push_back(ray_at(p, mass_g_cm2, shares));
    pixels.push_back({p, 0, rays.back().primary, 0, false, lines[1], lines[0], 0});
    const float across = metal_line[std::min(p + 1, count - 1)] - metal_line[p > 0 ? p - 1 : p];
    const float down =
        metal_line[p + columns < count ? p + columns : p] - metal_line[p >= columns ? p - columns : p];
    line_errors.push_back(tuning::kLineError + tuning::kChordError * metal_line[p] +
                          tuning::kEdgeErrorPixels * std::sqrt(across * across + down * down) / 2);
  }
  if (pixels.empty()) return pixels;

  const float noise = noise_over_signal(pixels, measured, scatter);
  std::vector<float> variances(pixels.size());
  for (std::size_t k = 0; k < pixels.size(); ++k)
    variances[k] = squared(line_errors[k] * pixels[k].modelled_primary);
  const Stack lacking = beam_stop(pixels, variances, measured, scatter, mass_g_cm2.shape(), isa_, executor);

  for (std::size_t k = 0; k < pixels.size(); ++k) {
    ShadowPixel& pixel = pixels[k];
    const std::size_t p = pixel.index;
    const float direct = measured[p] - scatter[p] * (1 + lacking[p]);
    const float doubt =
        std::sqrt(squared(scatter[p]) * (squared(tuning::kScatterError) + squared(lacking[p] / 4)) +
                  noise * std::max(scatter[p], measured[p]));
    // A model that is too dark must not make itself believed.
    const float model_variance =
        squared(line_errors[k] * std::max(pixel.modelled_primary, direct - 2 * doubt)) + 1e-36F;
    pixel.trust = model_variance / (model_variance + doubt * doubt);
    pixel.primary = std::max(pixel.modelled_primary + pixel.trust * (direct - pixel.modelled_primary),
                             std::max(std::min(pixel.modelled_primary, doubt) / 2, 1e-26F));
    pixel.dark = direct < 3 * doubt && metal_line[p] > 1;
    pixel.line = line_for(rays[k], pixel);
  }
  return pixels;
}

}  // namespace wambte::correction

#include "transport/plan/outline.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "physics/cross_sections.hpp"
#include "transport/plan/tabulate.hpp"

namespace wambte {
namespace {

double mean_kev(const Tables& t, const Thickness& thickness) {
  double signal = 1e-300, moment = signal * t.line_kev.back();
  for (std::size_t i = 0; i < t.line_kev.size(); ++i) {
    const double part = t.line_photons[i] * signal_behind(t, thickness, 0.4, t.line_kev[i]);
    signal += part;
    moment += part * t.line_kev[i];
  }
  return moment / signal;
}

std::vector<float> forward_strengths(const Tables& t, const Outline& outline) {
  // At q = 0.18 per angstrom, where Rayleigh scatter, which differs most between materials, has its bulk.
  const double kev = outline.typical_kev, cosine = 1 - 2 * std::pow(2.2 / kev, 2);
  std::vector<double> strength;
  strength.reserve(t.materials.size());
  for (int m = 0; m < static_cast<int>(t.materials.size()); ++m)
    strength.push_back(compton_cm2_g_sr(t, m, kev, cosine) + rayleigh_cm2_g_sr(t, m, kev, cosine));
  const Thickness& mass = outline.thickness;
  const double mean = std::inner_product(mass.begin(), mass.end(), strength.begin(), 1e-300) /
                      std::accumulate(mass.begin(), mass.end(), 0.0);
  for (double& value : strength) value /= mean;
  return {strength.begin(), strength.end()};
}

}  // namespace

std::vector<float> detail_weights(const Tables& t, const std::vector<double>& given) {
  const double kev = mean_kev(t, Thickness(t.materials.size()));
  std::vector<float> weights;
  for (const MaterialTable& m : t.materials) {
    weights.push_back(
        static_cast<float>(std::pow(kCmPerMm * interpolate(t.energy_kev, m.attenuation_cm2_g, kev), 2)));
  }
  if (given.empty()) return weights;
  const double scale = *std::max_element(weights.begin(), weights.end()) /
                       (*std::max_element(given.begin(), given.end()) + 1e-300);
  std::transform(given.begin(), given.end(), weights.begin(),
                 [&](double w) { return static_cast<float>(w * scale); });
  return weights;
}

Outline outline_of(const Tables& t, const OwnedLevel& level) {
  Outline o{Thickness(t.materials.size())};
  double mass = 0;
  std::array<double, 3> first{}, second{}, side{};
  for_blocks(level, [&](auto, std::size_t index, const Block& b) {
    mass += b.density;
    o.density += static_cast<double>(b.density) * b.density;
    for (int m = 0; m < level.materials; ++m) o.thickness[m] += level.mean[index * level.materials + m];
    for (int axis = 0; axis < 3; ++axis) {
      first[axis] += static_cast<double>(b.density) * b.centroid[axis];
      second[axis] += static_cast<double>(b.density) * b.centroid[axis] * b.centroid[axis];
    }
  });
  if (mass == 0) return o;
  for (int axis = 0; axis < 3; ++axis) {
    const double variance = std::max(0.0, second[axis] / mass - std::pow(first[axis] / mass, 2));
    side[axis] = std::sqrt(12 * variance + std::pow(level.cell_mm[axis], 2));
  }
  // The mean shadow of a convex body is a quarter of its surface.
  const double shadow_mm2 = (side[0] * side[1] + side[1] * side[2] + side[2] * side[0]) / 2;
  for (double& thickness : o.thickness) thickness *= level.volume_mm3() / shadow_mm2;
  o.size_mm = std::cbrt(side[0] * side[1] * side[2]);
  o.density /= mass;
  o.typical_kev = mean_kev(t, o.thickness);
  o.depth = optical_depth(t, o.thickness, o.typical_kev);
  o.albedo = albedo(t, o.thickness, o.typical_kev);
  o.mass_attenuation = o.depth / std::accumulate(o.thickness.begin(), o.thickness.end(), 0.0);
  o.per_mm = o.mass_attenuation * o.density;
  o.strength = forward_strengths(t, o);
  return o;
}

}  // namespace wambte

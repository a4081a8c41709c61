#include "transport/plan/outline.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "geometry/vec3.hpp"
#include "physics/cross_sections.hpp"
#include "transport/plan/tabulate.hpp"

namespace wambte {
namespace {

// The mean energy of the signal, if photons from the tube add `signal(keV)` to it.
template <class Signal>
double mean_kev(const Tables& t, Signal signal) {
  double total = 1e-300, moment = total * t.line_kev.back();
  for (std::size_t i = 0; i < t.line_kev.size(); ++i) {
    const double part = t.line_photons[i] * signal(t.line_kev[i]);
    total += part;
    moment += part * t.line_kev[i];
  }
  return moment / total;
}

double open_kev(const Tables& t) {
  return mean_kev(
      t, [&](double e) { return interpolate(t.energy_kev, t.response, e) * bowtie_transmission(t, e); });
}

// Relative to the mean over `mass`.
std::vector<float> forward_strengths(const Tables& t, double kev, const Thickness& mass) {
  // At q = 0.18 per angstrom, where Rayleigh scatter, which differs most between materials, has its bulk.
  const double cosine = 1 - 2 * std::pow(2.2 / kev, 2);
  std::vector<double> strength;
  strength.reserve(t.materials.size());
  for (int m = 0; m < static_cast<int>(t.materials.size()); ++m)
    strength.push_back(compton_cm2_g_sr(t, m, kev, cosine) + rayleigh_cm2_g_sr(t, m, kev, cosine));
  const double mean = std::inner_product(mass.begin(), mass.end(), strength.begin(), 1e-300) /
                      std::accumulate(mass.begin(), mass.end(), 0.0);
  for (double& value : strength) value /= mean;
  return {strength.begin(), strength.end()};
}

// What a line crosses, by steps of one block. `along` is a unit vector.
Thickness chord_through(const OwnedLevel& level, const Box& box, const std::array<double, 3>& point,
                        const std::array<double, 3>& along, double offset) {
  double enter = -1e30, leave = 1e30;
  for (int axis = 0; axis < 3; ++axis) {
    const double a = (box.lo[axis] - point[axis]) / along[axis],
                 b = (box.hi[axis] - point[axis]) / along[axis];
    enter = std::max(enter, std::min(a, b));
    leave = std::min(leave, std::max(a, b));
  }
  Thickness thickness(level.materials);
  if (!(leave > enter)) return thickness;
  const int steps = static_cast<int>((leave - enter) / std::min(level.cell_mm[0], level.cell_mm[1])) + 1;
  const double step_mm = (leave - enter) / steps;
  for (int k = 0; k < steps; ++k) {
    const auto at = [&](int axis) {
      const double mm = point[axis] + along[axis] * (enter + (k + offset) * step_mm);
      return std::clamp(static_cast<int>(mm / level.cell_mm[axis]), 0, level.size[axis] - 1);
    };
    const float* density = level.mean + scalar::block_index(level, at(0), at(1), at(2)) * level.materials;
    for (int m = 0; m < level.materials; ++m) thickness[m] += density[m] * step_mm;
  }
  return thickness;
}

// Lines that lie as the beam's rays do, from all sides and nearly level, and that meet matter. They follow a
// Kronecker sequence, and so cover angle, place and height evenly.
std::vector<Thickness> sample_chords(const OwnedLevel& level, const Box& box) {
  constexpr std::size_t kChords = 384;
  constexpr int kMostTries = 8192;
  const double width_mm = std::hypot(box.hi[0] - box.lo[0], box.hi[1] - box.lo[1]);
  std::vector<Thickness> chords;
  for (int n = 1; n < kMostTries && chords.size() < kChords; ++n) {
    const auto u = [&](double step) { return std::fmod(n * step, 1.0); };
    const double angle = kPi * u(0.8191725134), aside = width_mm * (u(0.6710436067) - 0.5),
                 rise = 0.2 * (u(0.4142135624) - 0.5), flat = std::sqrt(1 - rise * rise);
    const std::array<double, 3> point{(box.lo[0] + box.hi[0]) / 2 - aside * std::sin(angle),
                                      (box.lo[1] + box.hi[1]) / 2 + aside * std::cos(angle),
                                      box.lo[2] + (box.hi[2] - box.lo[2]) * u(0.5497004779)};
    Thickness chord = chord_through(level, box, point, {flat * std::cos(angle), flat * std::sin(angle), rise},
                                    u(0.7320508076));
    if (std::accumulate(chord.begin(), chord.end(), 0.0) > 0) chords.push_back(std::move(chord));
  }
  return chords;
}

// Sets the size and the density from the visible mass.
void measure_visible(const OwnedLevel& level, Outline& o) {
  const std::vector<double>& visibility = o.shielding.visibility;
  double mass = 0, volume = 1;
  std::array<double, 3> first{}, second{};
  for_blocks(level, [&](auto, std::size_t index, const Block& b) {
    const double seen =
        std::inner_product(visibility.begin(), visibility.end(), level.mean + index * level.materials, 0.0);
    mass += seen;
    o.density += seen * b.density;
    for (int axis = 0; axis < 3; ++axis) {
      first[axis] += seen * b.centroid[axis];
      second[axis] += seen * b.centroid[axis] * b.centroid[axis];
    }
  });
  for (int axis = 0; axis < 3; ++axis) {
    const double variance = std::max(0.0, second[axis] / mass - std::pow(first[axis] / mass, 2));
    volume *= std::sqrt(12 * variance + std::pow(level.cell_mm[axis], 2));
  }
  o.size_mm = std::cbrt(volume);
  o.density /= mass;
}

}  // namespace

std::vector<float> detail_weights(const Tables& t, const std::vector<double>& given) {
  const double kev = open_kev(t);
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

Outline outline_of(const Tables& t, const OwnedLevel& level, const Box& box) {
  Outline o;
  if (box.lo[0] > box.hi[0]) return o;
  std::vector<Thickness> chords = sample_chords(level, box);
  // A block of matter that is too small for any line to meet.
  if (chords.empty()) chords.emplace_back(t.materials.size(), level.side_mm());
  o.shielding =
      Shielding(t, std::move(chords), forward_strengths(t, open_kev(t), Thickness(t.materials.size(), 1)));
  o.thickness = o.shielding.typical;
  measure_visible(level, o);
  o.typical_kev = mean_kev(t, [&](double e) {
    return o.shielding.importance(t, e) * std::exp(-0.15 * optical_depth(t, o.thickness, e));
  });
  o.depth = optical_depth(t, o.thickness, o.typical_kev);
  o.albedo = albedo(t, o.thickness, o.typical_kev);
  o.mass_attenuation = o.depth / std::accumulate(o.thickness.begin(), o.thickness.end(), 0.0);
  o.per_mm = o.mass_attenuation * o.density;
  o.strength = forward_strengths(t, o.typical_kev, o.thickness);
  return o;
}

}  // namespace wambte

#include "transport/secondary/bands.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "physics/cross_sections.hpp"
#include "transport/detector/next_event_tables.hpp"

namespace wambte {
namespace {

// Angles and slopes are tabled by their square root, which crowds the samples into the forward peak and into
// what the grid accepts.
constexpr int kSamples = 128;
constexpr double kMostSlope = 3;

double place_of_chord(double chord) { return std::sqrt(std::min(chord / 2, 1.0)); }

}  // namespace

template <class OfEnergy>
ByBand Bands::mean(const std::vector<double>& weights, OfEnergy value) const {
  std::array<double, kBands> sums{}, totals{};
  for (std::size_t i = 0; i < band_.size(); ++i) {
    sums[band_[i]] += weights[i] * value(tables_.line_kev[i]);
    totals[band_[i]] += weights[i];
  }
  ByBand means;
  for (std::size_t band = 0; band < kBands; ++band)
    means.of[band] = totals[band] > 0 ? static_cast<float>(sums[band] / totals[band]) : 0.F;
  return means;
}

Bands::Bands(const Surroundings& around) : tables_(around.tables) {
  const Tables& t = tables_;
  const ScaledResponse scaled(t);
  for (std::size_t i = 0; i < t.line_kev.size(); ++i) {
    const double kev = t.line_kev[i];  // Most of the beam passes the thinner part.
    photons_.push_back(t.line_photons[i] * std::pow(bowtie_transmission(t, kev), 0.75) *
                       std::pow(bowtie_transmission(t, kev, true), 0.25));
    signals_.push_back(photons_.back() * scaled(kev));
  }
  const double total = std::accumulate(signals_.begin(), signals_.end(), 1e-300);
  ByBand photons;
  double below = 0;
  for (std::size_t i = 0; i < signals_.size(); below += signals_[i++]) {
    band_.push_back(
        std::min(static_cast<std::size_t>((below + signals_[i] / 2) / total * kBands), kBands - 1));
    if (below <= total / 2) middle = band_.back();
    photons.of[band_.back()] += static_cast<float>(t.line_photons[i] / scaled.photons);
  }
  response = mean(photons_, scaled);

  // A path that slants can be longer than the thickest part.
  for (const double mm : t.bowtie.thickness_mm) most_mm_ = std::max(most_mm_, 1.3 * mm);
  const GridShape shape{static_cast<float>(t.grid.strip_mm),
                        static_cast<float>(t.grid.strip_mm + t.grid.gap_mm),
                        static_cast<float>(t.grid.height_mm), 1};
  for (int i = 0; i < kSamples; ++i) {
    const double at = i / (kSamples - 1.0), cosine = 1 - 2 * std::pow(at, 4), slope = kMostSlope * at * at;
    passed_.push_back(photons * mean(t.line_photons, [&](double kev) {
                        return std::exp(-std::min(bowtie_per_mm(t, kev) * at * most_mm_, 40.0));
                      }));
    for (const int m : {Surroundings::kBowtie, Surroundings::kAir}) {
      const ByBand compton = mean(photons_, [&](double kev) {
        return kCmPerMm * compton_cm2_g_sr(t, m, kev, cosine) * scaled(compton_energy_kev(kev, cosine));
      });
      const ByBand both = compton + mean(signals_, [&](double kev) {
                                      return kCmPerMm * rayleigh_cm2_g_sr(t, m, kev, cosine);
                                    }) * response;
      scatter_[m].push_back(both);
      compton_share_[m].push_back((compton * passed_[0]).sum() / ((both * passed_[0]).sum() + 1e-30F));
    }
    if (t.grid.height_mm == 0) continue;
    const scalar::GridCrossing crossing =
        scalar::cross_grid(shape, static_cast<float>(slope), static_cast<float>(std::hypot(1.0, slope)));
    grid_.push_back(mean(signals_, [&](double kev) {
      return scalar::grid_transmission(crossing, static_cast<float>(grid_per_mm(t, t.grid.strip_per_mm, kev)),
                                       static_cast<float>(grid_per_mm(t, t.grid.gap_per_mm, kev)));
    }));
  }
}

ByBand Bands::read(const Table& table, double at) {
  const double place = std::clamp(at * (kSamples - 1), 0.0, kSamples - 1.001);
  const auto i = static_cast<std::size_t>(place);
  const auto next = static_cast<float>(place - static_cast<double>(i));
  return table[i] * (1 - next) + table[i + 1] * next;
}

std::size_t Bands::band_of(double energy_kev) const {
  const std::vector<double>& kev = tables_.line_kev;
  return band_[std::lower_bound(kev.begin(), kev.end() - 1, energy_kev) - kev.begin()];
}

ByBand Bands::scatter(Surroundings::Material material, double chord) const {
  return read(scatter_[material], place_of_chord(chord));
}

float Bands::compton_share(Surroundings::Material material, double chord) const {
  return compton_share_[material][std::lround(place_of_chord(chord) * (kSamples - 1))];
}

ByBand Bands::through_grid(const std::array<double, 2>& slopes) const {
  if (grid_.empty()) return {{1, 1, 1, 1, 1, 1, 1, 1}};
  const auto layer = [&](double slope) { return read(grid_, std::sqrt(std::abs(slope) / kMostSlope)); };
  return tables_.grid.crossed ? layer(slopes[0]) * layer(slopes[1]) : layer(slopes[0]);
}

std::vector<ByBand> Bands::attenuation(const Tables& object, const Thickness& typical) const {
  std::vector<double> halfway = signals_;
  for (std::size_t i = 0; i < halfway.size(); ++i)
    halfway[i] *= std::exp(-std::min(optical_depth(object, typical, tables_.line_kev[i]) / 2, 100.0));
  std::vector<ByBand> all;
  all.reserve(object.materials.size());
  for (const MaterialTable& m : object.materials)
    all.push_back(mean(halfway, [&](double kev) {
      return kLog2E * kCmPerMm * interpolate(object.energy_kev, m.attenuation_cm2_g, kev);
    }));
  return all;
}

}  // namespace wambte

#include "transport/detector/next_event_tables.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "geometry/vec3.hpp"
#include "physics/cross_sections.hpp"

#include "transport/tuning.hpp"

namespace wambte {
namespace {

// The Compton shift carries lines across a threshold or edge of the response one after another, which a
// group's one energy would miss. So the change in response is averaged over its lines.
double shifted_response(const ScaledResponse& response, const Group& group, double cosine) {
  if (group.lines.empty()) return response(compton_energy_kev(group.energy_kev, cosine));
  const double own = response(group.energy_kev);
  if (own == 0) return response(compton_energy_kev(group.energy_kev, cosine));
  double change = 0;
  for (const auto& [kev, share] : group.lines)
    change += share * response(compton_energy_kev(kev, cosine)) / std::max(response(kev), 0.02 * own);
  return own * change;
}

// The same for the edge of a grid's strips: the attenuation that passes as much as the group's lines do.
double shifted_strip_per_mm(const Tables& t, const Group& group, double cosine) {
  const double shifted_kev = compton_energy_kev(group.energy_kev, cosine);
  if (group.lines.empty() || t.grid.height_mm == 0) return grid_per_mm(t, t.grid.strip_per_mm, shifted_kev);
  const double own = oblique_transmission(t, group.energy_kev);
  if (own < 1e-3) return grid_per_mm(t, t.grid.strip_per_mm, shifted_kev);
  double change = 0;
  for (const auto& [kev, share] : group.lines) {
    change += share * (oblique_transmission(t, compton_energy_kev(kev, cosine)) + 1e-9) /
              (oblique_transmission(t, kev) + 1e-9);
  }
  // Some shares are negative, so the mean has to be kept from the impossible.
  const double least = std::min(own, oblique_transmission(t, shifted_kev)) / 2 + 1e-300;
  return -std::log2(std::clamp(own * change, least, 1.0)) / oblique_strip_mm(t.grid);
}

template <class OfCosine>
Samples sampled(OfCosine f) {
  Samples values{};
  std::transform(sample_places().begin(), sample_places().end(), values.begin(),
                 [&](double s) { return f(1 - s); });
  return values;
}

// Each line of a group has its rings at other angles, so the group's one energy cannot stand for them.
CrossSections group_cross_sections(const Tables& t, int material, const Group& group) {
  CrossSections both = cross_sections(t, material, group.energy_kev);
  if (group.lines.empty() || !has_rings(t.materials[material])) return both;
  both.rayleigh = sampled([&](double cosine) {
    double mean = 0;
    for (const auto& [kev, share] : group.lines) mean += share * rayleigh_cm2_g_sr(t, material, kev, cosine);
    return kCmPerMm * mean;
  });
  return both;
}

// What a softening level does at the sample places.
struct Softening {
  std::array<scalar::Angle, Samples{}.size()> read_at;
  Samples bell;  // Its integral is 1.
  Samples focus;
};

const std::array<Softening, kSoftLevels>& softenings() {
  static const auto all = [] {
    std::array<Softening, kSoftLevels> levels{};
    for (int level = 0; level < kSoftLevels; ++level) {
      Softening& soft = levels[level];
      for (std::size_t i = 0; i < soft.bell.size(); ++i) {
        soft.read_at[i] = scalar::angle_at(softened(sample_places()[i], level));
        soft.focus[i] = focus(sample_places()[i], level);
        soft.bell[i] = std::exp(-std::min(sample_places()[i] / soft_width(level), 30.0));
      }
      const double area = integral(soft.bell);
      for (double& value : soft.bell) value /= area;
    }
    return levels;
  }();
  return all;
}

// One energy, on its way out after scattering.
class Departure {
 public:
  Departure(const RowFiller& filler, const Group& group)
      : filler_(filler),
        tables_(filler.response.tables),
        kev_(group.energy_kev),
        response_(sampled([&](double c) { return shifted_response(filler.response, group, c); })) {
    const auto add = [&](double unshifted, auto shifted) {
      own_.push_back(unshifted);
      shifted_.push_back(sampled(shifted));
    };
    for (std::size_t c = 0; c < filler.unit.size(); ++c) {
      const auto channel = [&](double kev) {
        return kLog2E * filler.unit[c] * interpolate(tables_.energy_kev, filler.channels.basis[c], kev);
      };
      add(channel(kev_), [&](double cosine) { return channel(compton_energy_kev(kev_, cosine)); });
    }
    const GridTable& grid = tables_.grid;
    add(grid_per_mm(tables_, grid.strip_per_mm, kev_),
        [&](double c) { return shifted_strip_per_mm(tables_, group, c); });
    add(grid_per_mm(tables_, grid.gap_per_mm, kev_),
        [&](double c) { return grid_per_mm(tables_, grid.gap_per_mm, compton_energy_kev(kev_, c)); });
  }

  // The cross sections times the response, and times `scale`.
  [[nodiscard]] CrossSections signal(CrossSections both, double scale) const {
    const double unshifted = scale * filler_.response(kev_);
    for (std::size_t i = 0; i < response_.size(); ++i) {
      both.compton[i] *= scale * response_[i];
      both.rayleigh[i] *= unshifted;
    }
    return both;
  }

  // With `bell`, the cubics keep the forward peak in that shape.
  void fill(float* row, int material, const Samples& compton, const Samples& rayleigh, bool bell) const {
    const Physics& physics = filler_.physics;
    std::copy(own_.begin(), own_.end(), row);
    float* tables = row + scalar::material_offset(physics, material);
    fill_lines(tables, compton, rayleigh);
    std::array<float, kCubicFloats> sharp{};
    fit_cubics(sharp.data(), rayleigh);
    const double whole = integral(rayleigh);
    const bool rings = has_rings(tables_.materials[material]);
    for (int level = 0; level < kSoftLevels; ++level) {
      const Softening& soft = softenings()[level];
      Samples sum = rayleigh;
      for (std::size_t i = 0; i < sum.size() && sample_places()[i] < 12 * soft_width(level); ++i)
        sum[i] = rings ? rayleigh[i] * (1 - soft.focus[i]) : scalar::cubic_at(sharp.data(), soft.read_at[i]);
      const double forward_peak = whole - integral(sum), mean = forward_peak / focus_area(level);
      for (std::size_t i = 0; i < sum.size(); ++i)
        sum[i] += compton[i] + (rings ? mean * soft.focus[i] : bell ? forward_peak * soft.bell[i] : 0);
      tables[scalar::peak_offset(physics, level)] = static_cast<float>(forward_peak);
      fit_cubics(tables + scalar::cubics_offset(physics, level), sum);
    }
  }

  void fill_even(float* tables) const {
    const auto level = [](double value) { return sampled([&](double) { return value; }); };
    for (std::size_t c = 0; c < own_.size(); ++c) fit_lines(tables + c * kLineFloats, level(own_[c]));
    const Samples signal = level(filler_.response(kev_) / (4 * kPi));
    for (int soft = 0; soft < kSoftLevels; ++soft)
      fit_cubics(tables + scalar::cubics_offset(filler_.physics, soft), signal);
  }

 private:
  void fill_lines(float* lines, const Samples& compton, const Samples& rayleigh) const {
    const double strip_mm = tables_.grid.height_mm == 0 ? 0 : oblique_strip_mm(tables_.grid);
    for (std::size_t c = 0; c < own_.size(); ++c, lines += kLineFloats) {
      const bool strips = c == filler_.unit.size() && strip_mm > 0;
      Samples mean{};
      for (std::size_t i = 0; i < mean.size(); ++i) {
        const double share = std::clamp(compton[i] / (compton[i] + rayleigh[i] + 1e-300), 0.0, 1.0),
                     rise = shifted_[c][i] - own_[c];
        // Across the edge of the strips the two differ too much for a mean of exponents.
        const double passed = strips ? std::exp2(std::clamp(-strip_mm * rise, -40.0, 40.0)) : 0;
        mean[i] = own_[c] + (strips ? -std::log2(1 - share + share * passed) / strip_mm : share * rise);
      }
      strips ? fit_attenuation(lines, strip_mm, mean) : fit_lines(lines, mean);
    }
  }

  const RowFiller& filler_;
  const Tables& tables_;
  double kev_;
  Samples response_;
  std::vector<double> own_;  // The attenuation of the channels, the strips and the gaps.
  std::vector<Samples> shifted_;
};

}  // namespace

CrossSections cross_sections(const Tables& t, int material, double kev) {
  return {sampled([&](double c) { return kCmPerMm * compton_cm2_g_sr(t, material, kev, c); }),
          sampled([&](double c) { return kCmPerMm * rayleigh_cm2_g_sr(t, material, kev, c); })};
}

float softened(double s, int level) {
  return static_cast<float>(s + soft_width(level) * std::exp(-s / soft_width(level)));
}

double focus(double s, int level) {
  const double x = s / (tuning::kFocusWidths * soft_width(level));
  return std::exp(-std::min(x * x, 50.0));
}

double focus_area(int level) { return kPi * std::sqrt(kPi) * tuning::kFocusWidths * soft_width(level); }

ScaledResponse::ScaledResponse(const Tables& t)
    : tables(t), photons(std::accumulate(t.line_photons.begin(), t.line_photons.end(), 0.0)) {
  for (std::size_t i = 0; i < t.line_kev.size(); ++i)
    signal += t.line_photons[i] / photons * interpolate(t.energy_kev, t.response, t.line_kev[i]);
}

double ScaledResponse::operator()(double energy_kev) const {
  return interpolate(tables.energy_kev, tables.response, energy_kev) / signal;
}

double grid_per_mm(const Tables& tables, const std::vector<double>& per_mm, double energy_kev) {
  return tables.grid.height_mm == 0 ? 0 : kLog2E * interpolate(tables.energy_kev, per_mm, energy_kev);
}

void RowFiller::fill_group(const Group& group, float* row, float* compton_row, float* rayleigh) const {
  const Departure departure(*this, group);
  for (int m = 0; m < physics.materials; ++m, rayleigh += kCubicFloats) {
    const auto [shifted, unshifted] = departure.signal(group_cross_sections(response.tables, m, group), 1);
    departure.fill(row, m, shifted, unshifted, false);
    departure.fill(compton_row, m, shifted, {}, false);
    fit_cubics(rayleigh, unshifted);
  }
}

void RowFiller::fill_bin(double energy_kev, const std::vector<CrossSections>& materials, float* row) const {
  const Departure departure(*this, {energy_kev, 0, {}});
  for (int m = 0; m < physics.materials; ++m) {
    const double total = materials[m].total();
    const auto [shifted, unshifted] = departure.signal(materials[m], total > 0 ? 1 / total : 0);
    departure.fill(row, m, shifted, unshifted, true);
  }
}

void RowFiller::fill_emitter(double energy_kev, float* tables) const {
  Departure(*this, {energy_kev, 0, {}}).fill_even(tables);
}

}  // namespace wambte

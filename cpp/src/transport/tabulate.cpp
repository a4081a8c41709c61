#include "transport/tabulate.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "geometry/vec3.hpp"
#include "physics/cross_sections.hpp"
#include "transport/angle_fit.hpp"

namespace wambte {
namespace {

constexpr double kLog2E = 1.4426950408889634;
constexpr double kBinsAnOctave = 16;

double grid_per_mm(const Tables& t, const std::vector<double>& per_mm, double energy_kev) {
  return t.grid.height_mm == 0 ? 0 : kLog2E * interpolate(t.energy_kev, per_mm, energy_kev);
}

// The response, scaled so that an average photon from the tube gives 1, and the photons add up to 1.
struct Scale {
  explicit Scale(const Tables& t)
      : tables(t), photons(std::accumulate(t.line_photons.begin(), t.line_photons.end(), 0.0)) {
    for (std::size_t i = 0; i < t.line_kev.size(); ++i) {
      signal += t.line_photons[i] / photons * interpolate(t.energy_kev, t.response, t.line_kev[i]);
    }
  }
  [[nodiscard]] double response(double kev) const {
    return interpolate(tables.energy_kev, tables.response, kev) / signal;
  }
  const Tables& tables;
  double photons, signal = 0;
};

// The Compton shift carries lines across a threshold or edge of the response one after another, which a
// group's one energy would miss. So the change in response is averaged over its lines.
double shifted_response(const Scale& scale, const Group& group, double cosine) {
  const double own = scale.response(group.energy_kev);
  if (group.lines.empty() || own == 0) return scale.response(compton_energy_kev(group.energy_kev, cosine));
  double change = 0;
  for (const auto& [kev, share] : group.lines) {
    change +=
        share * scale.response(compton_energy_kev(kev, cosine)) / std::max(scale.response(kev), 0.02 * own);
  }
  return own * change;
}

// The same for the edge of a grid's strips: the attenuation that passes as much as the group's lines do.
double shifted_strip_per_mm(const Tables& t, const Group& group, double cosine) {
  const double shifted_kev = compton_energy_kev(group.energy_kev, cosine);
  if (group.lines.empty()) return grid_per_mm(t, t.grid.strip_per_mm, shifted_kev);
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

void fill_row(float* row, const Group& group, const Scale& scale, const Channels& channels,
              const std::vector<double>& unit, const Physics& p, const NarrowWeights& narrow) {
  const Tables& t = scale.tables;
  const double kev = group.energy_kev;
  for (std::size_t c = 0; c < unit.size(); ++c, row += kAngles) {
    fit_lines(row, p.compton_knee, [&](double cosine) {
      return kLog2E * unit[c] * interpolate(t.energy_kev, channels.basis[c], compton_energy_kev(kev, cosine));
    });
  }
  if (t.grid.height_mm != 0)
    fit_attenuation(row, p.compton_knee, oblique_strip_mm(t.grid),
                    [&](double cosine) { return shifted_strip_per_mm(t, group, cosine); });
  row += kAngles;
  fit_lines(row, p.compton_knee, [&](double cosine) {
    return grid_per_mm(t, t.grid.gap_per_mm, compton_energy_kev(kev, cosine));
  });
  row += kAngles;
  for (int m = 0; m < static_cast<int>(t.materials.size()); ++m) {
    fit_cubics(row, p.compton_knee, [&](double cosine) {
      return kCmPerMm * compton_cm2_g_sr(t, m, kev, cosine) * shifted_response(scale, group, cosine);
    });
    row += kAngles;
    const double response = scale.response(kev);
    fit_cubics(row, p.rayleigh_knee,
               [&](double cosine) { return kCmPerMm * rayleigh_cm2_g_sr(t, m, kev, cosine) * response; });
    for (int level = 0; level < scalar::kSoftLevels; ++level) {
      row[kAngles + level] =
          static_cast<float>(std::inner_product(row, row + kAngles, narrow[level].begin(), 0.0));
    }
    row += std::ptrdiff_t{2} * kAngles;
  }
}

}  // namespace

OwnedPhysics::OwnedPhysics(const Tables& t) {
  physics_.materials = static_cast<int>(t.materials.size());
  if (const GridTable& grid = t.grid; grid.height_mm != 0) {
    physics_.grid = {static_cast<float>(grid.strip_mm), static_cast<float>(grid.strip_mm + grid.gap_mm),
                     static_cast<float>(grid.height_mm), grid.crossed ? 2 : 1};
  }
  if (const auto& angles = t.bowtie.fan_angle_deg; !angles.empty()) {
    const auto tangent = [](double degrees) {
      return std::tan(std::clamp(degrees, -70.0, 70.0) * kPi / 180);
    };
    const double first = tangent(angles.front()),
                 pitch = std::max(tangent(angles.back()) - first, 1e-6) / (kBowtieSamples - 1);
    for (int i = 0; i < kBowtieSamples; ++i) {
      bowtie_mm.push_back(
          static_cast<float>(bowtie_thickness_mm(t, std::atan(first + i * pitch) * 180 / kPi)));
    }
    physics_.bowtie_first = static_cast<float>(first);
    physics_.bowtie_per_tangent = static_cast<float>(1 / pitch);
  }
  const Scale scale(t);
  for (std::size_t i = 0; i < t.line_kev.size(); ++i) {
    const double kev = t.line_kev[i], signal = t.line_photons[i] / scale.photons * scale.response(kev);
    if (signal < 1e-9) continue;
    for (const double value :
         {signal, kLog2E * bowtie_per_mm(t, kev), grid_per_mm(t, t.grid.strip_per_mm, kev),
          grid_per_mm(t, t.grid.gap_per_mm, kev)}) {
      line_table.push_back(static_cast<float>(value));
      open_table.push_back(static_cast<float>(value));
    }
    for (const MaterialTable& m : t.materials) {
      line_table.push_back(
          static_cast<float>(kLog2E * kCmPerMm * interpolate(t.energy_kev, m.attenuation_cm2_g, kev)));
    }
  }
  if (bowtie_mm.empty() && physics_.grid.layers == 0) open_table = {1, 0, 0, 0};
}

void OwnedPhysics::add_scattering(const Tables& t, const Thickness& thickness,
                                  const std::vector<Group>& groups, const Channels& channels,
                                  const std::vector<double>& unit, double typical_kev,
                                  const Executor& executor) {
  const Scale scale(t);
  Physics& p = physics_;
  p.channels = static_cast<int>(unit.size());
  p.groups = static_cast<int>(groups.size());
  p.row_floats = (p.channels + 2 + 3 * p.materials) * kAngles;
  // Form factors fall off near q = 0.2 per angstrom; this puts half the pieces within three times that. At
  // high energies that is so narrow that the tail needs them more.
  p.rayleigh_knee = static_cast<float>(std::max(7.4 / typical_kev, 0.04));
  // Binding shapes Compton scatter at the same q, but the Klein-Nishina formula needs pieces at wide angles
  // too.
  p.compton_knee = static_cast<float>(0.5 * std::pow(60 / typical_kev, 0.85));
  for (int g = 0; g < p.groups; ++g) {
    p.group_photons[g] = static_cast<float>(groups[g].photons / scale.photons);
    p.group_bowtie[g] = static_cast<float>(kLog2E * bowtie_per_mm(t, groups[g].energy_kev));
  }
  const double top_kev = t.line_kev.back();
  const double lowest_kev = std::max(t.energy_kev.front(), std::min(8.0, typical_kev / 4));
  p.bins = std::max(1, static_cast<int>(std::log2(top_kev / lowest_kev) * kBinsAnOctave) + 1);
  p.bins_an_octave = kBinsAnOctave;
  p.log2_top = static_cast<float>(std::log2(top_kev / kElectronKev));

  const auto bins = static_cast<std::size_t>(p.bins);
  rows.resize((groups.size() + bins) * p.row_floats);
  bin_worth.resize(bins);
  totals.resize(bins * p.materials * 2);
  quantiles.resize(totals.size() * (kQuantiles + 1));
  const NarrowWeights narrow = narrow_weights(p.rayleigh_knee);
  const double typical_worth = signal_behind(t, thickness, 0.3, typical_kev) + 1e-300;
  executor.run(groups.size() + bins, [&](std::size_t row, const Executor&) {
    const bool group = row < groups.size();
    const std::size_t bin = row - groups.size();
    const double kev =
        group ? groups[row].energy_kev : top_kev * std::exp2(-static_cast<double>(bin) / kBinsAnOctave);
    fill_row(&rows[row * p.row_floats], group ? groups[row] : Group{kev, 0, {}}, scale, channels, unit, p,
             narrow);
    if (group) return;
    // The floor keeps a photon alive that will be worth more once it has lost energy.
    bin_worth[bin] =
        static_cast<float>(std::clamp(signal_behind(t, thickness, 0.3, kev) / typical_worth, 0.05, 20.0));
    for (int m = 0; m < p.materials; ++m) {
      const std::size_t option = (bin * p.materials + m) * 2;
      float* table = &quantiles[option * (kQuantiles + 1)];
      totals[option] = static_cast<float>(kCmPerMm * fit_quantiles(table, p.compton_knee, [&](double c) {
                                            return compton_cm2_g_sr(t, m, kev, c);
                                          }));
      totals[option + 1] =
          static_cast<float>(kCmPerMm * fit_quantiles(table + kQuantiles + 1, p.rayleigh_knee, [&](double c) {
                               return rayleigh_cm2_g_sr(t, m, kev, c);
                             }));
    }
  });
  add_source(t, thickness);
}

void OwnedPhysics::add_source(const Tables& t, const Thickness& thickness) {
  // Lines are drawn by what they will add to the signal.
  std::vector<double> worth, below;
  double best = 1e-300;
  for (const double kev : t.line_kev) worth.push_back(signal_behind(t, thickness, 0.3, kev));
  for (std::size_t i = 0; i < worth.size(); ++i) best = std::max(best, worth[i] * t.line_photons[i]);
  for (std::size_t i = 0; i < worth.size(); ++i)
    below.push_back((below.empty() ? 0 : below.back()) + worth[i] * t.line_photons[i] / best);
  const Scale scale(t);
  for (int q = 0; q < kSourceQuantiles; ++q) {
    const auto i =
        std::upper_bound(below.begin(), below.end() - 1, (q + 0.5) / kSourceQuantiles * below.back()) -
        below.begin();
    const double weight = worth[i] > 0 ? below.back() * best / worth[i] / scale.photons : 0;
    for (const double value :
         {t.line_kev[i] / kElectronKev, weight, kLog2E * bowtie_per_mm(t, t.line_kev[i])}) {
      source.push_back(static_cast<float>(value));
    }
  }
}

Physics OwnedPhysics::view() const {
  Physics p = physics_;
  p.rows = rows.data();
  p.bowtie_mm = bowtie_mm.empty() ? nullptr : bowtie_mm.data();
  p.source = source.data();
  p.bin_worth = bin_worth.data();
  p.totals = totals.data();
  p.quantiles = quantiles.data();
  return p;
}

Lines OwnedPhysics::lines() const {
  return {line_table.data(), static_cast<int>(line_table.size()) / (Lines::kMaterials + physics_.materials),
          physics_.materials};
}

Lines OwnedPhysics::open_lines() const {
  return {open_table.data(), static_cast<int>(open_table.size()) / Lines::kMaterials, 0};
}

double albedo(const Tables& t, const Thickness& thickness, double energy_kev) {
  std::array<float, kQuantiles + 1> unused{};
  double scattered = 0;
  for (int m = 0; m < static_cast<int>(thickness.size()); ++m) {
    scattered += thickness[m] * kCmPerMm * fit_quantiles(unused.data(), 0.1, [&](double c) {
                   return compton_cm2_g_sr(t, m, energy_kev, c) + rayleigh_cm2_g_sr(t, m, energy_kev, c);
                 });
  }
  return std::min(1.0, scattered / (optical_depth(t, thickness, energy_kev) + 1e-300));
}

}  // namespace wambte

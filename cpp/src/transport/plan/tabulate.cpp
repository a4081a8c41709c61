#include "transport/plan/tabulate.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <string>

#include "geometry/vec3.hpp"
#include "physics/annex.hpp"
#include "physics/cross_sections.hpp"
#include "transport/detector/next_event_tables.hpp"
#include "wambte/error.hpp"

namespace wambte {
namespace {

constexpr double kBinsAnOctave = 16;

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
  const ScaledResponse response(t);
  for (std::size_t i = 0; i < t.line_kev.size(); ++i) {
    const double kev = t.line_kev[i], signal = t.line_photons[i] / response.photons * response(kev);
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

void OwnedPhysics::add_scattering(const Tables& t, const Shielding& shielding,
                                  const std::vector<Group>& groups, const Channels& channels,
                                  const std::vector<double>& unit, double typical_kev,
                                  const Executor& executor) {
  const ScaledResponse response(t);
  Physics& p = physics_;
  p.channels = static_cast<int>(unit.size());
  p.groups = static_cast<int>(groups.size());
  p.row_floats = scalar::material_offset(p, p.materials);
  for (int g = 0; g < p.groups; ++g) {
    p.group_photons[g] = static_cast<float>(groups[g].photons / response.photons);
    p.group_bowtie[g] = static_cast<float>(kLog2E * bowtie_per_mm(t, groups[g].energy_kev));
  }
  const double top_kev = t.line_kev.back();
  const double lowest_kev = std::max(t.energy_kev.front(), std::min(8.0, typical_kev / 4));
  const double octaves = std::max(std::log2(top_kev / lowest_kev), 1e-6);
  p.bins_an_octave = static_cast<float>(std::min(kBinsAnOctave, (kMostBins - 0.5) / octaves));
  p.bins = static_cast<int>(octaves * p.bins_an_octave) + 1;
  p.log2_top = static_cast<float>(std::log2(top_kev / kElectronKev));

  const std::size_t bins = p.bins, materials = p.materials;
  const std::size_t floats = (2 * groups.size() + bins) * p.row_floats;
  if (floats + std::size_t{kMostEmitters} * p.row_floats > std::numeric_limits<std::int32_t>::max())
    throw InputError(std::to_string(materials) +
                     " materials are too many for the solver's tables; merge some");
  rows.resize(floats);
  rayleigh.resize(groups.size() * materials * kCubicFloats);
  by_bin.resize((1 + unit.size() + materials) * kMostBins);
  quantiles.resize(bins * materials * 2 * kQuantiles);
  const RowFiller filler{response, channels, unit, p};
  const double typical_importance = shielding.importance(t, typical_kev) + 1e-300;
  const auto row = [&](std::size_t index) { return &rows[index * p.row_floats]; };
  executor.run(groups.size() + bins, [&](std::size_t task, const Executor&) {
    if (task < groups.size()) {
      return filler.fill_group(groups[task], row(task), row(groups.size() + task),
                               &rayleigh[task * materials * kCubicFloats]);
    }
    const std::size_t bin = task - groups.size();
    const double kev = bin_kev(t, bin);
    const auto put = [&](std::size_t table, double value) {
      by_bin[table * kMostBins + bin] = static_cast<float>(value);
    };
    // The floor keeps a photon alive that will be worth more once it has lost energy.
    put(0, std::clamp(shielding.importance(t, kev) / typical_importance, 0.05, 20.0));
    std::vector<CrossSections> sections;
    for (std::size_t m = 0; m < materials; ++m) {
      const CrossSections& both = sections.emplace_back(cross_sections(t, static_cast<int>(m), kev));
      fit_quantiles(&quantiles[(bin * materials + m) * 2 * kQuantiles], both.compton, both.rayleigh);
      put(1 + unit.size() + m, both.total());
    }
    filler.fill_bin(kev, sections, row(groups.size() + task));
    for (std::size_t c = 0; c < unit.size(); ++c) put(1 + c, row(groups.size() + task)[c]);
  });
  for (const MaterialTable& material : t.materials) rings.push_back(has_rings(material));
  add_emitters(filler, shielding, typical_kev);
  add_source(t, shielding);
}

double OwnedPhysics::bin_kev(const Tables& t, std::size_t bin) const {
  return t.line_kev.back() * std::exp2(-static_cast<double>(bin) / physics_.bins_an_octave);
}

void OwnedPhysics::add_emitters(const RowFiller& filler, const Shielding& shielding, double typical_kev) {
  // Of the photons that are sent out evenly, about this share head for the panel's side as scattered ones do.
  // A line that adds less than the least share of what a typical photon adds is not followed.
  constexpr double kForwardShare = 0.15, kLeastImportance = 0.01;
  const Tables& t = filler.response.tables;
  Physics& p = physics_;
  const double typical_importance = shielding.importance(t, typical_kev) + 1e-300;
  const auto importance = [&](const EmissionLine& line) {
    return std::min(shielding.importance(t, line.energy_kev) / typical_importance, 1.0);
  };
  const auto strength = [&](const EmissionLine& line) {
    return importance(line) * shielding.typical[line.material] *
           *std::max_element(line.cm2_g.begin(), line.cm2_g.end());
  };
  std::vector<EmissionLine> lines = emission_lines(t);
  std::stable_sort(lines.begin(), lines.end(),
                   [&](const auto& a, const auto& b) { return strength(a) > strength(b); });
  for (const EmissionLine& line : lines) {
    if (p.emitters == kMostEmitters || importance(line) < kLeastImportance ||
        line.energy_kev < bin_kev(t, p.bins - 1))
      continue;
    const double chance = kForwardShare * std::sqrt(importance(line));
    const std::size_t tables = rows.size(), table = by_bin.size();
    p.emitter[p.emitters++] = {line.material, static_cast<int>(tables),
                               static_cast<float>(line.energy_kev / kElectronKev),
                               static_cast<float>(chance)};
    rows.resize(tables + scalar::cubics_offset(p, kSoftLevels));
    filler.fill_emitter(line.energy_kev, &rows[tables]);
    by_bin.resize(table + kMostBins);
    for (int bin = 0; bin < p.bins; ++bin)
      by_bin[table + bin] =
          static_cast<float>(chance * kCmPerMm * interpolate(t.energy_kev, line.cm2_g, bin_kev(t, bin)));
  }
}

void OwnedPhysics::add_source(const Tables& t, const Shielding& shielding) {
  // Lines are drawn by what they will add to the signal.
  std::vector<double> importance, below;
  double best = 1e-300;
  for (const double kev : t.line_kev) importance.push_back(shielding.importance(t, kev));
  for (std::size_t i = 0; i < importance.size(); ++i)
    best = std::max(best, importance[i] * t.line_photons[i]);
  for (std::size_t i = 0; i < importance.size(); ++i)
    below.push_back((below.empty() ? 0 : below.back()) + importance[i] * t.line_photons[i] / best);
  const ScaledResponse response(t);
  for (int q = 0; q < kSourceQuantiles; ++q) {
    const auto i =
        std::upper_bound(below.begin(), below.end() - 1, (q + 0.5) / kSourceQuantiles * below.back()) -
        below.begin();
    const double weight = importance[i] > 0 ? below.back() * best / importance[i] / response.photons : 0;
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
  p.by_bin = by_bin.data();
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
  double scattered = 0;
  for (int m = 0; m < static_cast<int>(thickness.size()); ++m)
    scattered += thickness[m] * cross_sections(t, m, energy_kev).total();
  return std::min(1.0, scattered / (optical_depth(t, thickness, energy_kev) + 1e-300));
}

}  // namespace wambte

#include "correction/common/beam.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "correction/tuning.hpp"
#include "physics/cross_sections.hpp"
#include "recon/arrays.hpp"

namespace wambte::correction {
namespace {

/// It never underflows, so that a sum of such terms has a logarithm.
double through(double depth) { return std::exp(-std::min(depth, 200.0)); }

double grid_transmission(const Tables& tables, double energy_kev) {
  const GridTable& grid = tables.grid;
  if (grid.height_mm == 0) return 1;
  const auto part = [&](const std::vector<double>& per_mm) {
    return through(interpolate(tables.energy_kev, per_mm, energy_kev) * grid.height_mm);
  };
  const double layer = grid.strip_mm * part(grid.strip_per_mm) + grid.gap_mm * part(grid.gap_per_mm);
  return grid.crossed ? layer * layer : layer;
}

/// The group of each energy. Equal steps of the root of the signal give the spectrum's tails their share.
Indices energy_groups(const std::vector<double>& shares) {
  double total = 0, rank = 0, last = -1;
  for (const double share : shares) total += std::sqrt(share);
  Indices groups;
  for (const double share : shares) {
    rank += std::sqrt(share);
    const double step = std::ceil(rank / total * tuning::kEnergyGroups - 1e-9);
    const bool next = step != last || shares.size() <= tuning::kEnergyGroups;
    groups.push_back(groups.empty() ? 0 : groups.back() + (next ? 1 : 0));
    last = step;
  }
  return groups;
}

}  // namespace

const float* ByAnchor::of(std::size_t view, std::vector<float>& scratch) const {
  const double place = places.empty() ? 0 : places[view];
  const auto low = static_cast<std::size_t>(place);
  const auto next = static_cast<float>(place - static_cast<double>(low));
  if (next == 0) return arrays[low].data();
  scratch.resize(arrays[low].size());
  for (std::size_t i = 0; i < scratch.size(); ++i)
    scratch[i] = arrays[low][i] + next * (arrays[low + 1][i] - arrays[low][i]);
  return scratch.data();
}

SpectralBeam::SpectralBeam(const Tables& tables, const Geometry& geometry) : tables_(tables) {
  std::vector<double> lines, signal, bowtie;
  Indices in_tables;
  for (std::size_t i = 0; i < tables.line_kev.size(); ++i) {
    const double kev = tables.line_kev[i];
    const double detected = tables.line_photons[i] * interpolate(tables.energy_kev, tables.response, kev);
    if (detected <= 0) continue;
    in_tables.push_back(i);
    lines.push_back(kev);
    signal.push_back(detected * grid_transmission(tables, kev));
    bowtie.push_back(bowtie_per_mm(tables, kev));
  }
  if (lines.empty())
    throw InputError("the detector's response is 0 over the whole spectrum; check both, in keV");

  const std::vector<double> fan_deg = geometry.fan_angles_deg();
  std::vector<double> most(lines.size());
  std::vector<std::vector<double>> all;
  for (std::size_t column = 0; column < fan_deg.size(); ++column) {
    if (std::abs(fan_deg[column]) < std::abs(fan_deg[central_]) - 1e-9) central_ = column;
    const double thickness = bowtie_thickness_mm(tables, fan_deg[column]);
    std::vector<double>& shares = all.emplace_back(signal);
    for (std::size_t e = 0; e < lines.size(); ++e) shares[e] *= through(bowtie[e] * thickness);
    const double total = std::accumulate(shares.begin(), shares.end(), 0.0);
    for (std::size_t e = 0; e < lines.size(); ++e) most[e] = std::max(most[e], shares[e] /= total);
  }
  shares_.resize(all.size());
  if (geometry.spectra) {
    anchors_.resize(geometry.spectra->photons.size());
    for (const std::size_t view : geometry.indices) places_.push_back(geometry.spectra->places[view]);
  }
  for (std::size_t e = 0; e < lines.size(); ++e) {
    if (most[e] <= tuning::kLeastLineShare) continue;
    energy_kev_.push_back(lines[e]);
    for (std::size_t column = 0; column < all.size(); ++column) shares_[column].push_back(all[column][e]);
    for (std::size_t k = 0; k < anchors_.size(); ++k)
      anchors_[k].push_back(geometry.spectra->photons[k][in_tables[e]]);
  }
}

template <class Make>
ByAnchor SpectralBeam::by_anchor(const Make& make) const {
  if (anchors_.empty()) return {{make(shares_)}, {}};
  ByAnchor all{{}, places_};
  for (const std::vector<double>& photons : anchors_) {
    Shares own = shares_;
    for (std::vector<double>& column : own) {
      const double total = std::inner_product(column.begin(), column.end(), photons.begin(), 0.0);
      if (!(total > 0))
        throw InputError("the detector's response is 0 over a view's whole spectrum; check both");
      for (std::size_t e = 0; e < column.size(); ++e) column[e] *= photons[e] / total;
    }
    all.arrays.push_back(make(own));
  }
  return all;
}

std::vector<double> SpectralBeam::per_mm(Substance substance) const {
  std::vector<double> values(energy_kev_.size());
  for (std::size_t e = 0; e < values.size(); ++e)
    values[e] = attenuation_per_mm(tables_, substance, energy_kev_[e]);
  return values;
}

double SpectralBeam::mean_kev(Substance behind, double thickness_mm) const {
  const std::vector<double> attenuation = per_mm(behind);
  double total = 0, moment = 0;
  for (std::size_t e = 0; e < energy_kev_.size(); ++e) {
    const double signal = shares_[central_][e] * through(attenuation[e] * thickness_mm);
    total += signal, moment += signal * energy_kev_[e];
  }
  return moment / total;
}

std::vector<double> SpectralBeam::thickness_mm(Substance substance,
                                               const std::vector<double>& line_integrals) const {
  return thickness_for(shares_, substance, line_integrals);
}

ByAnchor SpectralBeam::thickness_by_view(Substance substance, const std::vector<double>& line_integrals,
                                         double factor) const {
  return by_anchor([&](const Shares& shares) {
    const std::vector<double> mm = thickness_for(shares, substance, line_integrals);
    std::vector<float> scaled(mm.size());
    for (std::size_t i = 0; i < mm.size(); ++i) scaled[i] = static_cast<float>(mm[i] * factor);
    return scaled;
  });
}

std::vector<double> SpectralBeam::thickness_for(const Shares& shares, Substance substance,
                                                const std::vector<double>& line_integrals) const {
  const std::vector<double> attenuation = per_mm(substance);
  const double deepest = (*std::max_element(line_integrals.begin(), line_integrals.end()) + 1) /
                         *std::min_element(attenuation.begin(), attenuation.end());
  std::vector<double> thickness{0}, transmitted, curve, result;
  for (int i = tuning::kThicknessSamples - 1; i >= 0; --i)
    thickness.push_back(deepest * std::pow(1e-5, i / (tuning::kThicknessSamples - 1.0)));
  for (const double per_mm : attenuation) {
    for (const double mm : thickness) transmitted.push_back(through(per_mm * mm));
  }
  for (std::size_t column = 0; column < columns(); ++column) {
    if (column == 0 || shares[column] != shares[column - 1]) {
      curve.assign(thickness.size(), 0);
      for (std::size_t e = 0; e < attenuation.size(); ++e) {
        const double share = shares[column][e], *from = &transmitted[e * curve.size()];
        for (std::size_t i = 0; i < curve.size(); ++i) curve[i] += share * from[i];
      }
      for (double& value : curve) value = -std::log(value);
      for (const double line : line_integrals) result.push_back(interpolate(curve, thickness, line));
    } else {
      for (std::size_t i = 0; i < line_integrals.size(); ++i)
        result.push_back(result[result.size() - line_integrals.size()]);
    }
  }
  return result;
}

double SpectralBeam::cylinder_per_mm(Substance substance, double radius_mm) const {
  constexpr int kChords = 64;
  const std::vector<double> attenuation = per_mm(substance);
  double lines = 0, lengths = 0;
  for (int i = 0; i < kChords; ++i) {
    const double chord = 2 * radius_mm * std::sqrt(1 - std::pow(static_cast<double>(i) / kChords, 2));
    double signal = 0;
    for (std::size_t e = 0; e < attenuation.size(); ++e)
      signal += shares_[central_][e] * through(attenuation[e] * chord);
    lines -= std::log(signal), lengths += chord;
  }
  return lines / lengths;
}

EnergyGroups SpectralBeam::groups(const Indices& materials) const {
  std::vector<double> mean_share(energy_kev_.size());
  for (const std::vector<double>& shares : shares_) {
    for (std::size_t e = 0; e < shares.size(); ++e) mean_share[e] += shares[e];
  }
  const Indices group = energy_groups(mean_share);
  const std::size_t groups = group.back() + 1;
  std::vector<double> group_share(groups);
  for (std::size_t e = 0; e < group.size(); ++e) group_share[group[e]] += mean_share[e];
  std::vector<float> cm2_g(groups * materials.size());
  for (std::size_t e = 0; e < group.size(); ++e) {
    for (std::size_t m = 0; m < materials.size(); ++m) {
      cm2_g[group[e] * materials.size() + m] += static_cast<float>(
          attenuation_cm2_g(tables_, materials[m], energy_kev_[e]) * mean_share[e] / group_share[group[e]]);
    }
  }
  const auto by_group = [&](const Shares& own) {
    std::vector<float> shares(groups * columns());
    for (std::size_t c = 0; c < columns(); ++c) {
      for (std::size_t e = 0; e < group.size(); ++e)
        shares[group[e] * columns() + c] += static_cast<float>(own[c][e]);
    }
    return shares;
  };
  return {groups, std::move(cm2_g), by_anchor(by_group)};
}

Stack SpectralBeam::line_integrals(const Indices& materials, const Stack& mass_g_cm2,
                                   const Compute& compute) const {
  const EnergyGroups bands = groups(materials);
  Stack lines(mass_g_cm2.frames / materials.size(), mass_g_cm2.rows, mass_g_cm2.columns);
  const auto kernel = WAMBTE_KERNEL(compute.isa, spectral_row);
  compute.executor().run(lines.frames, [&](std::size_t view, const Executor&) {
    std::vector<float> scratch;
    const float* shares = bands.shares.of(view, scratch);
    for (int row = 0; row < lines.rows; ++row) {
      kernel({&mass_g_cm2.at(view, row, 0), static_cast<std::ptrdiff_t>(lines.size()), bands.cm2_g.data(),
              shares, static_cast<int>(materials.size()), static_cast<int>(bands.count),
              &lines.at(view, row, 0), columns()});
    }
  });
  return lines;
}

Linearisation::Linearisation(const SpectralBeam& beam, Substance substance, double energy_kev) {
  std::vector<double> lines(tuning::kCurveSamples);
  for (std::size_t i = 0; i < lines.size(); ++i) lines[i] = static_cast<double>(i) * tuning::kCurveStep;
  curves_ =
      beam.thickness_by_view(substance, lines, attenuation_per_mm(beam.tables(), substance, energy_kev));
}

void Linearisation::apply(float* line_integrals, FrameShape shape, std::size_t first_view,
                          const Executor& executor) const {
  executor.run(shape.frames, [&](std::size_t i, const Executor& inner) {
    std::vector<float> scratch;
    map_by_column(line_integrals + i * shape.pixels(), {1, shape.rows, shape.columns},
                  curves_.of(first_view + i, scratch), tuning::kCurveSamples, tuning::kCurveStep, inner);
  });
}

Substance base_substance(const Tables& tables, const std::vector<Substance>& listed, double energy_kev) {
  const auto rank = [&](Substance s) {
    return std::pair(s.density_g_cm3 < tuning::kLeastSolidGCm3, attenuation_per_mm(tables, s, energy_kev));
  };
  return *std::min_element(listed.begin(), listed.end(),
                           [&](Substance a, Substance b) { return rank(a) < rank(b); });
}

}  // namespace wambte::correction

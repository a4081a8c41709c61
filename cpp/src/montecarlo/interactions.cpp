#include "montecarlo/interactions.hpp"

#include <algorithm>
#include <cmath>

#include "geometry/vec3.hpp"
#include "physics/annex.hpp"
#include "physics/cross_sections.hpp"

namespace wambte::mc {
namespace {

/// Half the squared electron radius in cm2: with it S and F^2 for a gram become cm2/g/sr.
constexpr double kShapeToCm2 = 3.9703938e-26;

float transfer_edge(int bin) { return scalar::from_bits((bin + kFirstTransferBin) << kTransferShift); }

std::vector<double> bin_energies(const Tables& tables, const Spectra& spectra) {
  std::vector<double> kev(spectra.bins), strongest(spectra.bins);
  for (int bin = 0; bin < spectra.bins; ++bin) {
    kev[bin] = scalar::from_bits(((bin + spectra.first_bin) * 2 + 1) << (kEnergyShift - 1));
  }
  for (std::size_t line = 0; line < tables.line_kev.size(); ++line) {
    const int bin = scalar::energy_bin(spectra, static_cast<float>(tables.line_kev[line]));
    if (tables.line_photons[line] <= strongest[bin]) continue;
    strongest[bin] = tables.line_photons[line];
    kev[bin] = tables.line_kev[line];
  }
  return kev;
}

/// In cm2/g. The versine is 2 t^4, which crowds the samples into the coherent peak. Rings, and the
/// narrow peak of a megavolt beam, need more of them.
double integrated(const Tables& tables, int material, Process process, double energy_kev) {
  const int samples = energy_kev > 1000 || has_rings(tables.materials[material]) ? 1024 : 256;
  const auto differential = process == kCompton ? compton_cm2_g_sr : rayleigh_cm2_g_sr;
  double sum = 0;
  for (int i = 0; i < samples; ++i) {
    const double t = (i + 0.5) / samples, cube = t * t * t;
    sum += differential(tables, material, energy_kev, 1 - 2 * cube * t) * 8 * cube;
  }
  return std::max(2 * kPi * sum / samples, 1e-20);
}

}  // namespace

Interactions::Interactions(const Tables& tables, const std::vector<double>& density_steps) {
  spectra_.lowest_kev = static_cast<float>(tables.energy_kev.front());
  const int materials = static_cast<int>(tables.materials.size());
  spectra_.first_bin = scalar::to_bits(spectra_.lowest_kev) >> kEnergyShift;
  spectra_.bins =
      (scalar::to_bits(static_cast<float>(tables.line_kev.back())) >> kEnergyShift) - spectra_.first_bin + 1;
  spectra_.materials = materials + materials % 2;
  const std::vector<double> bin_kev = bin_energies(tables, spectra_);
  for (const double kev : bin_kev) {
    const auto at = [&](const std::vector<double>& values) {
      return values.empty() ? 0.F : static_cast<float>(interpolate(tables.energy_kev, values, kev));
    };
    response_.push_back(at(tables.response));
    most_response_.push_back(std::max(response_.back(), most_response_.empty() ? 0 : most_response_.back()));
    strip_per_mm_.push_back(at(tables.grid.strip_per_mm) * kLog2E);
    gap_per_mm_.push_back(at(tables.grid.gap_per_mm) * kLog2E);
    bowtie_per_mm_.push_back(at(tables.bowtie.attenuation_per_mm));
  }
  coefficients_.resize(row(spectra_.bins));
  phase_scale_.resize(2 * coefficients_.size());
  for (int material = 0; material < materials; ++material) {
    tabulate_shapes(tables, material);
    tabulate_coefficients(tables, material, density_steps[material], bin_kev);
  }
  for (const EmissionLine& line : emission_lines(tables)) {
    Emitter emitter{line.material, static_cast<float>(line.energy_kev), {}};
    for (const double kev : bin_kev) {
      emitter.per_mm.push_back(static_cast<float>(density_steps[line.material] * kCmPerMm *
                                                  interpolate(tables.energy_kev, line.cm2_g, kev)));
    }
    emitters_.push_back(std::move(emitter));
  }
  spectra_.response = response_.data();
  spectra_.strip_per_mm = strip_per_mm_.data();
  spectra_.gap_per_mm = gap_per_mm_.data();
  spectra_.shape = shape_.data();
  spectra_.bound = bound_.data();
  spectra_.coefficients = &coefficients_.front().total;
}

void Interactions::tabulate_shapes(const Tables& tables, int material) {
  const MaterialTable& table = tables.materials[material];
  for (const Process process : {kCompton, kRayleigh}) {
    double bound = 0;
    for (int bin = 0; bin < kTransferBins; ++bin) {
      const double low = transfer_edge(bin), high = transfer_edge(bin + 1);
      const double value =
          kShapeToCm2 * interpolate(tables.q_per_angstrom,
                                    process == kCompton ? table.incoherent_per_g : table.coherent_per_g,
                                    std::sqrt((low + high) / 2));
      bound = process == kCompton ? std::max(bound, value) : bound + value * (high - low);
      shape_.push_back(static_cast<float>(value));
      bound_.push_back(static_cast<float>(bound));
    }
  }
  // The largest F(q)^2 further out, but no more than its largest mean over a disc.
  const float *coherent = &shape_[shape_.size() - kTransferBins],
              *integral = &bound_[bound_.size() - kTransferBins];
  float level = coherent[0], outside = 0;
  for (int bin = 0; bin < kTransferBins; ++bin)
    level = std::max(level, integral[bin] / transfer_edge(bin + 1));
  envelope_.resize(envelope_.size() + kTransferBins);
  for (int bin = kTransferBins - 1; bin >= 0; --bin) {
    outside = std::max(outside, coherent[bin]);
    envelope_[material * kTransferBins + bin] = std::min(outside, level);
  }
}

void Interactions::tabulate_coefficients(const Tables& tables, int material, double density_step,
                                         const std::vector<double>& bin_kev) {
  const double per_mm = density_step * kCmPerMm;
  for (int bin = 0; bin < spectra_.bins; ++bin) {
    coefficients_[row(bin) + material].total = static_cast<float>(
        per_mm * interpolate(tables.energy_kev, tables.materials[material].attenuation_cm2_g, bin_kev[bin]));
  }
  // The integrals have no edges, and are nearly straight between logarithms.
  constexpr double kLogStep = 0.06;
  for (const Process process : {kCompton, kRayleigh}) {
    std::vector<double> log_kev, log_cm2_g;
    while (log_kev.empty() || log_kev.back() < std::log(bin_kev.back())) {
      log_kev.push_back(std::log(bin_kev.front()) + kLogStep * static_cast<double>(log_kev.size()));
      log_cm2_g.push_back(std::log(integrated(tables, material, process, std::exp(log_kev.back()))));
    }
    for (int bin = 0; bin < spectra_.bins; ++bin) {
      const double cm2_g = std::exp(interpolate(log_kev, log_cm2_g, std::log(bin_kev[bin])));
      coefficients_[row(bin) + material].scatter[process] = static_cast<float>(per_mm * cm2_g);
      phase_scale_[2 * (row(bin) + material) + process] = static_cast<float>(1 / cm2_g);
    }
  }
}

}  // namespace wambte::mc

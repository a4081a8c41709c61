#include "physics/cross_sections.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>
#include <string>

#include "physics/annex.hpp"
#include "wambte/error.hpp"

namespace wambte {
namespace {

constexpr double kHalfElectronRadiusSquaredCm2 = 0.5 * 2.8179403262e-13 * 2.8179403262e-13;

double momentum_transfer(double energy_kev, double cosine) {
  return std::sqrt(std::max(0.0, (1 - cosine) / 2)) * energy_kev / kKevAngstrom;
}

void check_axis(const std::vector<double>& x, std::size_t least, const std::string& name) {
  const bool finite = std::all_of(x.begin(), x.end(), [](double a) { return std::isfinite(a); });
  if (x.size() < least || !finite ||
      std::adjacent_find(x.begin(), x.end(), std::greater_equal<>()) != x.end()) {
    throw InputError("tables: " + name + " needs at least " + std::to_string(least) + " ascending values");
  }
}

void check_values(const std::vector<double>& y, const std::vector<double>& axis, const std::string& name,
                  bool with_annex = false) {
  if (with_annex ? y.size() < axis.size() : y.size() != axis.size())
    throw InputError("tables: " + name + " needs one value for each sample of its axis");
  if (!std::all_of(y.begin(), y.end(), [](double a) { return std::isfinite(a) && a >= 0; })) {
    throw InputError("tables: " + name + " must be finite and not negative");
  }
}

void check_grid(const GridTable& grid, const std::vector<double>& energy_kev) {
  for (const double size : {grid.strip_mm, grid.gap_mm, grid.height_mm, grid.focus_mm}) {
    if (!(std::isfinite(size) && size > 0)) throw InputError("tables: the grid's sizes must be above 0");
  }
  check_values(grid.strip_per_mm, energy_kev, "the grid's strip_per_mm");
  check_values(grid.gap_per_mm, energy_kev, "the grid's gap_per_mm");
}

}  // namespace

void validate(const Tables& t) {
  check_axis(t.energy_kev, 2, "energy_kev");
  check_axis(t.q_per_angstrom, 2, "q_per_angstrom");
  check_axis(t.line_kev, 1, "line_kev");
  if (t.energy_kev.front() <= 0 || t.line_kev.front() < t.energy_kev.front() ||
      t.line_kev.back() > t.energy_kev.back()) {
    throw InputError("tables: energy_kev must be above 0 and cover the spectrum");
  }
  check_values(t.line_photons, t.line_kev, "line_photons");
  check_values(t.response, t.energy_kev, "response");
  double signal = 0;
  for (std::size_t i = 0; i < t.line_kev.size(); ++i) {
    signal += t.line_photons[i] * interpolate(t.energy_kev, t.response, t.line_kev[i]);
  }
  if (!(signal > 0 && std::isfinite(signal))) {
    throw InputError("the detector gives no signal for this spectrum; check the response and its threshold");
  }
  if (t.materials.empty()) throw InputError("tables: there must be at least one material");
  for (const MaterialTable& m : t.materials) {
    check_values(m.attenuation_cm2_g, t.energy_kev, "the attenuation of " + m.name);
    check_values(m.incoherent_per_g, t.q_per_angstrom, "S(q) of " + m.name, true);
    check_values(m.coherent_per_g, t.q_per_angstrom, "F(q) of " + m.name);
  }
  if (!t.bowtie.fan_angle_deg.empty()) {
    check_axis(t.bowtie.fan_angle_deg, 1, "the bowtie's fan_angle_deg");
    check_values(t.bowtie.thickness_mm, t.bowtie.fan_angle_deg, "the bowtie's thickness_mm");
  }
  if (!t.bowtie.fan_angle_deg.empty() || has_surroundings(t))
    check_values(t.bowtie.attenuation_per_mm, t.energy_kev, "the bowtie's attenuation_per_mm", true);
  validate_annexes(t);
  if (t.grid.height_mm != 0) check_grid(t.grid, t.energy_kev);
}

double interpolate(const std::vector<double>& x, const std::vector<double>& y, double at) {
  if (!(at > x.front())) return y.front();
  if (at >= x.back()) return y[x.size() - 1];
  const auto i = static_cast<std::size_t>(std::upper_bound(x.begin(), x.end(), at) - x.begin());
  return y[i - 1] + (y[i] - y[i - 1]) * (at - x[i - 1]) / (x[i] - x[i - 1]);
}

double compton_cm2_g_sr(const Tables& t, int material, double energy_kev, double cosine) {
  const double k = compton_energy_kev(energy_kev, cosine) / energy_kev;
  const double s = interpolate(t.q_per_angstrom, t.materials[material].incoherent_per_g,
                               momentum_transfer(energy_kev, cosine));
  return kHalfElectronRadiusSquaredCm2 * k * k * (k + 1 / k - 1 + cosine * cosine) * s;
}

double rayleigh_cm2_g_sr(const Tables& t, int material, double energy_kev, double cosine) {
  const double f2 = interpolate(t.q_per_angstrom, t.materials[material].coherent_per_g,
                                momentum_transfer(energy_kev, cosine));
  return kHalfElectronRadiusSquaredCm2 * (1 + cosine * cosine) * f2;
}

bool has_rings(const MaterialTable& material) {
  // Free atoms' tables wobble by less than this, and at a large q where nothing is left of them.
  double least = HUGE_VAL, most = 0;
  return std::any_of(material.coherent_per_g.begin(), material.coherent_per_g.end(), [&](double value) {
    least = std::min(least, value);
    most = std::max(most, value);
    return value - least > 0.01 * most;
  });
}

double bowtie_thickness_mm(const Tables& t, double fan_angle_deg) {
  const BowtieTable& b = t.bowtie;
  return b.fan_angle_deg.empty() ? 0 : interpolate(b.fan_angle_deg, b.thickness_mm, fan_angle_deg);
}

double bowtie_per_mm(const Tables& t, double energy_kev) {
  return t.bowtie.fan_angle_deg.empty() ? 0
                                        : interpolate(t.energy_kev, t.bowtie.attenuation_per_mm, energy_kev);
}

double mean_line_kev(const Tables& t) {
  return std::inner_product(t.line_kev.begin(), t.line_kev.end(), t.line_photons.begin(), 0.0) /
         std::accumulate(t.line_photons.begin(), t.line_photons.end(), 0.0);
}

}  // namespace wambte

// Cross sections and the scanner's filters in double precision, straight from the tables.
//
// Compton scatter is Klein-Nishina times S(q) and Rayleigh scatter is Thomson times F(q)^2, in Hubbell's
// form. F holds any interference between atoms. Left out: Doppler broadening and polarisation.
#pragma once

#include <vector>

#include "wambte/types.hpp"

namespace wambte {

constexpr double kElectronKev = 510.99895;
constexpr double kKevAngstrom = 12.39841984;  ///< A photon's energy times its wavelength.
/// A mass coefficient in cm2/g times a density in g/cm3 times this is a coefficient per mm.
constexpr double kCmPerMm = 0.1;

/// Throws InputError unless sizes agree, axes ascend and all values are finite and in range.
void validate(const Tables& tables);

/// Linear interpolation of y(x), held constant beyond the ends.
double interpolate(const std::vector<double>& x, const std::vector<double>& y, double at);

inline double compton_energy_kev(double energy_kev, double cosine) {
  return energy_kev / (1 + energy_kev / kElectronKev * (1 - cosine));
}

double compton_cm2_g_sr(const Tables& tables, int material, double energy_kev, double cosine);
double rayleigh_cm2_g_sr(const Tables& tables, int material, double energy_kev, double cosine);
/// Whether interference makes F(q) rise anywhere. That of free atoms only falls.
bool has_rings(const MaterialTable& material);

/// 0 without a bowtie.
double bowtie_thickness_mm(const Tables& tables, double fan_angle_deg);
double bowtie_per_mm(const Tables& tables, double energy_kev);

/// The mean energy of the source's photons.
double mean_line_kev(const Tables& tables);

}  // namespace wambte

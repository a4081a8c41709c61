// How an object filters the spectrum that it scatters.
//
// No one ray is typical of an object: a dense core passes only hard photons, while the plastic around it
// scatters soft ones. So the object is sampled by straight chords, and a chord of mass thickness t_m sends
// the signal sum_m(t_m s_m) exp(-sum_m(t_m mu_m(E))), where s_m is a material's forward cross section. That
// is exact for forward scatter, and neglects the turn at the collision. It only sizes the discretisation.
#pragma once

#include <vector>

#include "wambte/types.hpp"

namespace wambte {

/// What a ray crosses: g/cm3 times mm, by material.
using Thickness = std::vector<double>;
/// A value for each of Tables::energy_kev.
using ByEnergy = std::vector<double>;

double optical_depth(const Tables& tables, const Thickness& thickness, double energy_kev);
/// Through the bowtie's thinnest part, or its thickest.
double bowtie_transmission(const Tables& tables, double energy_kev, bool thickest = false);

/// Chords that are alike in brightness, or that cross one material. A collimator or a small air gap can give
/// a pixel its scatter from one stratum alone, so a reduction must hold for each.
struct Stratum {
  double relevance;  ///< 0 to 1: how much its relative error counts.
  ByEnergy passed;   ///< Its transmission, scaled to give the tube's spectrum a signal of 1.
};

class Shielding {
 public:
  Shielding() = default;
  /// The chords stand for equal areas. `strength` is s_m, on any scale.
  Shielding(const Tables& tables, std::vector<Thickness> chords, const std::vector<float>& strength);

  /// Roughly what a photon from the tube adds to the signal if it may scatter many times, on any scale.
  [[nodiscard]] double importance(const Tables& tables, double energy_kev) const;

  std::vector<Stratum> strata;
  ByEnergy passed;                ///< The strata's mean, by their relevance.
  std::vector<ByEnergy> crossed;  ///< By material: as `passed`, with each chord times its thickness of it.
  /// By material, 0 to 1: how bright its chords are, against those that give the signal.
  std::vector<double> visibility;
  Thickness typical;  ///< The mean chord of the visible matter.

 private:
  ByEnergy diffused_;
};

}  // namespace wambte

// What the full physics adds to Tables.
//
// Compiled programs hold Tables by value, so its structs cannot grow. Instead two of its lists may go on past
// their axis, with an annex. Only this file reads those; docs/sdk.md lays them out.
#pragma once

#include <vector>

#include "wambte/types.hpp"

namespace wambte {

/// Photons that absorption sends out evenly at one energy: K fluorescence, or a positron's annihilation.
struct EmissionLine {
  int material;
  double energy_kev;
  std::vector<double> cm2_g;  ///< The cross section times the photons that it gives, by Tables::energy_kev.
};

/// Those of all materials.
std::vector<EmissionLine> emission_lines(const Tables& tables);

/// What scatters in the beam besides the object.
struct Surroundings {
  enum Material { kBowtie, kAir };
  double bowtie_distance_mm = 0;  ///< From the source to its flat face; 0 if it does not scatter.
  bool air = false;
  /// The scanner's tables, with those two as the materials. Each is given for a cm3 in place of a gram. The
  /// air has no attenuation, since that is already in the spectrum.
  Tables tables;
};

[[nodiscard]] bool has_surroundings(const Tables& tables);
Surroundings surroundings_of(const Tables& tables);

[[nodiscard]] bool has_annex(const Tables& tables);
/// Throws InputError unless every annex is whole. The lists' own parts must be valid.
void validate_annexes(const Tables& tables);

}  // namespace wambte

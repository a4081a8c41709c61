// Reducing the dependence on energy to a few numbers.
#pragma once

#include <array>
#include <vector>

#include "wambte/types.hpp"

namespace wambte {

/// What a typical ray through the object crosses: g/cm3 times mm, by material.
using Thickness = std::vector<double>;

double optical_depth(const Tables& tables, const Thickness& thickness, double energy_kev);
/// The signal of one photon from the tube, behind the thinnest part of the bowtie and `share` of the
/// thickness.
double signal_behind(const Tables& tables, const Thickness& thickness, double share, double energy_kev);

/// The path in the strips of a grid for a ray that crosses many, and what they pass of it.
double oblique_strip_mm(const GridTable& grid);
double oblique_transmission(const Tables& tables, double energy_kev);

struct Group {
  double energy_kev, photons;
  /// The lines that it stands for, each with its share in the rule: {keV, share}. The shares add up to 1.
  std::vector<std::array<double, 2>> lines;
};

/// The fewest energies, up to `most`, that integrate the attenuated spectrum to `tolerance`. They are the
/// nodes of Gaussian rules, with one rule between each two absorption edges.
std::vector<Group> energy_groups(const Tables& tables, const Thickness& thickness, double tolerance,
                                 int most);

/// The attenuation of any mixture, as a combination of its attenuation at a few energies. A ray then carries
/// one number for each such channel, however many materials there are; the first is at `first_kev`.
struct Channels {
  std::vector<std::vector<double>> per_mm;  ///< channels x materials, for each g/cm3.
  std::vector<std::vector<double>> basis;   ///< channels x Tables::energy_kev.
};

/// Adds channels, up to `most`, until no material's error moves the signal by more than `tolerance`.
Channels attenuation_channels(const Tables& tables, const Thickness& thickness, double first_kev,
                              double tolerance, int most);

}  // namespace wambte

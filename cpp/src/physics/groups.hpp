// Reducing the dependence on energy to a few numbers.
#pragma once

#include <array>
#include <vector>

#include "physics/shielding.hpp"

namespace wambte {

/// The path in the strips of a grid for a ray that crosses many, and what they pass of it.
double oblique_strip_mm(const GridTable& grid);
double oblique_transmission(const Tables& tables, double energy_kev);

struct Group {
  double energy_kev, photons;
  /// The lines that it stands for, each with its share in the rule: {keV, share}. The shares add up to 1.
  std::vector<std::array<double, 2>> lines;
};

struct Groups {
  std::vector<Group> all;
  double error = 0;  ///< The largest in any stratum, relative to its signal and times its relevance.
};

/// The fewest energies, up to `most`, that integrate the spectrum to `tolerance` in every stratum. They are
/// the nodes of Gaussian rules for the detected spectrum, one between each two edges. With `steep` they also
/// serve nodes that only oblique rays reach through the grid, as beside the shadow of a small part.
Groups energy_groups(const Tables& tables, const Shielding& shielding, double tolerance, int most,
                     bool steep);

/// The attenuation of any mixture, as a combination of its attenuation at a few energies. A ray then carries
/// one number for each such channel, however many materials there are; the first is at `first_kev`.
struct Channels {
  std::vector<std::vector<float>> per_mm;  ///< channels x materials, for each g/cm3.
  std::vector<std::vector<double>> basis;  ///< channels x Tables::energy_kev.
  double error = 0;                        ///< The mean error of a chord's optical depth.
};

/// Adds channels, up to `most`, until their error is under `tolerance`.
Channels attenuation_channels(const Tables& tables, const Shielding& shielding, double first_kev,
                              double tolerance, int most);

}  // namespace wambte

// Fills the rows of Physics: what one energy sends along the next-event estimate (see
// transport/detector/next_event.hpp).
#pragma once

#include <vector>

#include "physics/groups.hpp"
#include "transport/detector/angle_fit.hpp"
#include "transport/detector/next_event.hpp"

namespace wambte {

/// For each steradian, mm and g/cm3.
struct CrossSections {
  Samples compton, rayleigh;
  [[nodiscard]] double total() const { return integral(compton) + integral(rayleigh); }
};
CrossSections cross_sections(const Tables& tables, int material, double kev);

constexpr double kLog2E = 1.4426950408889634;

/// Softening level L flattens the cross section for s = 1 - cos(theta) below 2^-(L + 3).
constexpr double soft_width(int level) { return 1.0 / (8 << level); }
/// Where it reads the cross section in place of s.
float softened(double s, int level);
/// Reading further out would leave the hole inside a ring, or spread the ring's top over it. So of a cross
/// section with rings, the share `focus` is replaced by its own mean under that weight. Its peak is what was
/// taken less what was put back, and has no integral; its size is that of what was taken.
double focus(double s, int level);
/// The integral of that over the sphere.
double focus_area(int level);

/// The response, scaled so that an average photon from the tube gives 1.
struct ScaledResponse {
  explicit ScaledResponse(const Tables& t);
  double operator()(double energy_kev) const;
  const Tables& tables;
  double photons, signal = 0;  ///< Of the whole spectrum, and of an average photon.
};

/// To base 2; 0 if there is no grid.
double grid_per_mm(const Tables& tables, const std::vector<double>& per_mm, double energy_kev);

struct RowFiller {
  const ScaledResponse& response;
  const Channels& channels;
  const std::vector<double>& unit;  ///< The attenuation per mm of one count of each channel.
  const Physics& physics;

  /// `rayleigh` gets each material's cubics, before softening.
  void fill_group(const Group& group, float* row, float* compton_row, float* rayleigh) const;
  /// Its cubics are for each photon that scatters.
  void fill_bin(double energy_kev, const std::vector<CrossSections>& materials, float* row) const;
  /// Fills tables like one material's, for each photon that is emitted evenly at this energy.
  void fill_emitter(double energy_kev, float* tables) const;
};

}  // namespace wambte

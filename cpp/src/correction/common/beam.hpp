// The spectrum that each column detects, and the beam hardening that follows from it.
#pragma once

#include <vector>

#include "correction/common/body.hpp"

namespace wambte::correction {

/// The spectrum in a few bands, for summing it along many rays.
struct EnergyGroups {
  std::size_t count = 0;
  std::vector<float> cm2_g;   ///< Groups x materials.
  std::vector<float> shares;  ///< Of the open beam's signal: groups x columns.
};

/// The bowtie hardens each column's spectrum. So does the anti-scatter grid, which is taken to be in focus.
class SpectralBeam {
 public:
  /// The tables must outlive it.
  SpectralBeam(const Tables& tables, const Geometry& geometry);

  /// Of the signal on the central ray, behind a layer.
  [[nodiscard]] double mean_kev(Substance behind = {}, double thickness_mm = 0) const;
  /// What gives these line integrals in each column: columns x line integrals.
  [[nodiscard]] std::vector<double> thickness_mm(Substance substance,
                                                 const std::vector<double>& line_integrals) const;
  /// The mean value that a centred cylinder reconstructs to, with no beam-hardening correction.
  [[nodiscard]] double cylinder_per_mm(Substance substance, double radius_mm) const;
  [[nodiscard]] EnergyGroups groups(const Indices& materials) const;
  /// What the detector reads behind the `mass_thickness` of these materials, in whole frames.
  [[nodiscard]] Stack line_integrals(const Indices& materials, const Stack& mass_g_cm2,
                                     const Compute& compute) const;

  [[nodiscard]] const Tables& tables() const { return tables_; }
  [[nodiscard]] const std::vector<double>& energy_kev() const { return energy_kev_; }
  /// Of the open beam's signal in a column, by `energy_kev`. They add up to 1.
  [[nodiscard]] const std::vector<double>& shares(std::size_t column) const { return shares_[column]; }
  [[nodiscard]] std::size_t columns() const { return shares_.size(); }

 private:
  [[nodiscard]] std::vector<double> per_mm(Substance substance) const;

  const Tables& tables_;
  std::vector<double> energy_kev_;
  std::vector<std::vector<double>> shares_;
  std::size_t central_ = 0;
};

/// Turns line integrals into those of one energy, as if all were one material.
class Linearisation {
 public:
  Linearisation(const SpectralBeam& beam, Substance substance, double energy_kev);
  /// In place, on frames whose first column is `first_column` of the detector.
  void apply(float* line_integrals, FrameShape shape, int first_column, const Executor& executor) const;

 private:
  std::vector<float> curves_;
};

/// What the bulk of the object is taken to be: the least attenuating material that is no gas or foam.
Substance base_substance(const Tables& tables, const std::vector<Substance>& listed, double energy_kev);

}  // namespace wambte::correction

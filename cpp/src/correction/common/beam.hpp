// The spectrum that each column detects, and the beam hardening that follows from it.
#pragma once

#include <vector>

#include "correction/common/body.hpp"

namespace wambte::correction {

/// An array that depends on the spectrum: one for each anchor of Spectra, or else one for all views.
struct ByAnchor {
  /// That of a view. It is in `scratch` unless it is an anchor's own.
  [[nodiscard]] const float* of(std::size_t view, std::vector<float>& scratch) const;

  std::vector<std::vector<float>> arrays;
  std::vector<double> places;  ///< By view of the beam's geometry; empty for one spectrum.
};

/// The spectrum in a few bands, for summing it along many rays.
struct EnergyGroups {
  std::size_t count = 0;
  std::vector<float> cm2_g;  ///< Groups x materials.
  ByAnchor shares;           ///< Of the open beam's signal: groups x columns.
};

/// The bowtie hardens each column's spectrum. So does the anti-scatter grid, which is taken to be in focus.
/// Where the spectrum changes from view to view, what names no view is for its mean.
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

  /// For each view and column, what `thickness_mm` gives, times a factor.
  [[nodiscard]] ByAnchor thickness_by_view(Substance substance, const std::vector<double>& line_integrals,
                                           double factor) const;

  [[nodiscard]] const Tables& tables() const { return tables_; }
  [[nodiscard]] std::size_t columns() const { return shares_.size(); }

 private:
  /// Of the open beam's signal: for each column, by `energy_kev_`. They add up to 1.
  using Shares = std::vector<std::vector<double>>;
  [[nodiscard]] std::vector<double> per_mm(Substance substance) const;
  [[nodiscard]] std::vector<double> thickness_for(const Shares& shares, Substance substance,
                                                  const std::vector<double>& line_integrals) const;
  /// make(shares) for each anchor.
  template <class Make>
  ByAnchor by_anchor(const Make& make) const;

  const Tables& tables_;
  std::vector<double> energy_kev_;
  Shares shares_;
  std::vector<std::vector<double>> anchors_;  ///< Spectra::photons, by `energy_kev_`.
  std::vector<double> places_;
  std::size_t central_ = 0;
};

/// Turns line integrals into those of one energy, as if all were one material.
class Linearisation {
 public:
  Linearisation(const SpectralBeam& beam, Substance substance, double energy_kev);
  /// In place, on whole frames from this view of the beam's geometry on.
  void apply(float* line_integrals, FrameShape shape, std::size_t first_view, const Executor& executor) const;

 private:
  ByAnchor curves_;
};

/// What the bulk of the object is taken to be: the least attenuating material that is no gas or foam.
Substance base_substance(const Tables& tables, const std::vector<Substance>& listed, double energy_kev);

}  // namespace wambte::correction

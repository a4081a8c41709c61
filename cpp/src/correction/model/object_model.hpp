// From line integrals to an object that the solver can take.
#pragma once

#include <optional>

#include "correction/common/beam.hpp"
#include "correction/model/art.hpp"

namespace wambte::correction {

/// An object, and its line integrals in the lit pixels of the binned scan.
struct Fit {
  Body body;
  Stack one_energy;  ///< At the model's energy.
  Stack as_read;     ///< As the detector reads them.
};

/// Reconstructs at one energy, splits the result into materials, and adds what lies outside the field.
class ObjectModel {
 public:
  /// The arguments must outlive it.
  ObjectModel(const Problem& problem, const BinnedScan& scan, Compute& compute);

  /// As at `energy_kev`, if all were the base material.
  [[nodiscard]] Stack linearised(Stack line_integrals) const;
  /// From line integrals at `energy_kev`, the extra object's included.
  Fit fit(const Stack& line_integrals);

  [[nodiscard]] double energy_kev() const { return energy_kev_; }
  /// The finest detail that the object can show, as a share of the field.
  [[nodiscard]] double detail_width() const { return grid_.detail_width; }
  /// Of the last object, per mm at `energy_kev`, without the extra one.
  [[nodiscard]] const Volume& attenuation() const { return attenuation_; }

 private:
  [[nodiscard]] Stack by_fdk(const Stack& line_integrals, const Art& art) const;
  [[nodiscard]] Stack within_radius(Stack values) const;
  [[nodiscard]] Stack cleaned(Stack values, float typical_per_mm) const;
  [[nodiscard]] float typical_per_mm(const Stack& values) const;
  [[nodiscard]] Body to_body(const Stack& attenuation) const;
  [[nodiscard]] Fit project(Body body) const;

  const Problem& problem_;
  const BinnedScan& scan_;
  Compute& compute_;
  SpectralBeam beam_;
  Substance base_;
  double energy_kev_, base_per_mm_;
  Linearisation linearisation_;
  ModelGrid grid_;
  std::optional<Fit> extra_;
  std::optional<Art> art_;
  Volume attenuation_;
};

}  // namespace wambte::correction

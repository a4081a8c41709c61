// From the binned scan, less its scatter, to an object that the solver can take.
#pragma once

#include <optional>

#include "correction/metal/metal_fit.hpp"
#include "correction/model/body_fit.hpp"
#include "correction/model/matter.hpp"

namespace wambte::correction {

/// Fits the attenuation at one energy, splits it into materials, and adds what lies past the field. It keeps
/// its object from one fit to the next. docs/object-model.md has the method.
///
/// All frames are the lit pixels of the binned scan, as fractions of the open beam.
class ObjectModel {
 public:
  /// The arguments must outlive it. `prior`, unless null, is taken for all that lies outside the field.
  ObjectModel(const Problem& problem, const BinnedScan& scan, Compute& compute, const Body* prior = nullptr);

  /// Takes this as the scatter, and gives the primary that it leaves.
  Stack observe(const Stack& scatter);
  /// Moves the object towards the last observation. Unless `fine` is asked for, it may stay on coarse voxels.
  void fit(bool fine);
  [[nodiscard]] bool is_fine() const { return !body_ || body_->refined(); }

  /// With its ends, and the extra object.
  [[nodiscard]] Body body() const;
  /// The object's own unscattered signal.
  [[nodiscard]] Stack primary() const;
  /// The share of each pixel that lies behind metal; empty if there is none.
  [[nodiscard]] Stack behind_metal() const;
  [[nodiscard]] const Matter& matter() const { return matter_; }
  /// Per mm at `energy_kev`, without the metal and the extra object.
  [[nodiscard]] Volume attenuation() const;
  /// The spare materials that it needed.
  [[nodiscard]] Indices added_materials() const;

  [[nodiscard]] double energy_kev() const { return materials_.energy_kev; }
  /// The finest detail that the object can show, as a share of the field.
  [[nodiscard]] double detail_width() const { return grid_.detail_width; }
  [[nodiscard]] bool mostly_unseen() const { return grid_.usual_radius_mm > 0; }

 private:
  [[nodiscard]] Stack linearised(Stack line_integrals) const;
  void take_outside_from(const Body& prior);
  [[nodiscard]] bool is_seen(double z_mm) const;
  [[nodiscard]] Stack lines_at_one_energy() const;
  void fit_body();
  void choose_porosity();
  void fit_by_reconstructor();
  bool find_metal();
  void project(const Voxels& attenuation);
  [[nodiscard]] Body with_ends(const Layers& layers, const Voxels& attenuation) const;

  const Problem& problem_;
  const BinnedScan& scan_;
  Compute& compute_;
  SpectralBeam beam_;
  MaterialList materials_;
  Linearisation linearisation_;
  ModelGrid grid_;
  std::optional<Body> extra_;       ///< With the part of the prior that lies beside the field.
  std::optional<Body> prior_ends_;  ///< Its part past the field along z.
  std::optional<BodyFit> body_;
  std::optional<MetalFit> metal_;
  int metal_searches_ = 0;
  std::optional<float> porosity_;  ///< Of the densest material that is no metal, once it is chosen.
  Voxels reconstructed_;           ///< By another reconstructor, in place of `body_`.
  Matter matter_;

  // These are in whole frames.
  Stack scatter_, lines_;  ///< As last observed; the line integrals are as the detector reads them.
  Stack extra_g_cm2_, extra_lines_;
  Stack rest_g_cm2_;            ///< Of all but the metal,
  Stack one_energy_, as_read_;  ///< and its line integrals.
  std::optional<MetalReading> reading_;
};

}  // namespace wambte::correction

// The attenuation of all but the metal, inside the field of view and beside it.
#pragma once

#include "correction/model/model_grid.hpp"
#include "correction/projection/tomograph.hpp"

namespace wambte::correction {

/// Rays through the field cross the matter beside it only within a narrow range of angles, so they show how
/// much lies along them but hardly where. What settles that is that bodies are compact and mostly of one
/// material: the outline takes up most of what a ray lacks, and half-filled voxels are driven to matter or
/// vacuum, as in DART (Batenburg and Sijbers, 2011). What no outline explains stays as denser matter.
///
/// It starts on voxels of twice the size, where the outline moves quickly.
class BodyFit {
 public:
  /// `levels_per_mm` are those of the solids that the bulk may be, ascending. The scan must outlive it.
  BodyFit(const BinnedScan& scan, const ModelGrid& grid, std::vector<float> levels_per_mm,
          const Compute& compute);

  /// Goes on to the model's own voxels.
  void refine();
  [[nodiscard]] bool refined() const { return refined_; }

  /// Moves towards whole binned frames of line integrals. `weights` may be empty. The voxels that are above 0
  /// in `held` keep their values; it may be null.
  void fit(const Stack& lines, const Stack& weights, const Voxels* held);

  /// Blurs the inside of the body. A streak between two metal parts lies along rays that tell nothing, so no
  /// fit would remove it; what is real comes back from the other rays.
  void forget_streaks();

  Voxels attenuation;  ///< Per mm.

 private:
  void choose_bulk();
  void start_as_a_cylinder(float fill);
  [[nodiscard]] Voxels filled_share(float side) const;
  [[nodiscard]] Voxels freedom(bool shape_only) const;
  [[nodiscard]] float lightness() const;
  void sharpen_outline();

  const BinnedScan& scan_;
  const ModelGrid& grid_;
  const Compute& compute_;
  std::vector<float> levels_per_mm_;
  float bulk_per_mm_;
  Tomograph tomograph_;
  Voxels in_field_, in_reach_;
  bool refined_ = false;
  int fits_ = 0;  ///< On the present voxels.
};

}  // namespace wambte::correction

// The metal parts of the object, on finer voxels than the rest.
#pragma once

#include <optional>

#include "correction/frames/binned_scan.hpp"
#include "correction/metal/shadow.hpp"
#include "correction/model/material_list.hpp"
#include "correction/projection/layers.hpp"

namespace wambte::correction {

/// What the binned pixels show of the metal, in whole frames.
struct MetalReading {
  Stack covered;           ///< The share of each pixel that lies in the metal's shadow.
  Stack primary;           ///< The best estimate of it.
  Stack modelled_primary;  ///< Of the covered share alone.
  Stack lack;              ///< What the model's line integrals lack there, at one energy.
  Stack weights;           ///< How much that tells of the matter around the metal, from 0 to 1.
};

/// A part's outline is fitted to the rays that graze it, which still carry a signal. Its inside, which no ray
/// may get through, is filled with the metal that its rim is most like.
class MetalFit {
 public:
  /// Starts from the voxels of `attenuation` that are above 0 in `seeds`. The other arguments must outlive
  /// it.
  MetalFit(const Voxels& attenuation, const Voxels& seeds, const BinnedScan& scan, const Tables& tables,
           const MaterialList& materials, const Compute& compute);

  /// Reads the detailed frames. The scatter is in whole binned frames, and so is the mass of the other
  /// matter: all the views for each of its materials in turn.
  MetalReading observe(const Stack& scatter, const Indices& rest, const Stack& rest_g_cm2);
  /// Moves towards what was last observed.
  void fit();

  /// Takes the metal out of a coarser image. The voxels that it touches get the attenuation of the matter
  /// around them, in the share that is not metal, and are above 0 in the result.
  Voxels clear_from(Voxels& attenuation) const;

  /// One for each metal that was found.
  [[nodiscard]] const Layers& layers() const { return layers_; }
  [[nodiscard]] const Voxels& attenuation() const { return attenuation_; }

 private:
  void outline_parts();
  void name_parts();
  void fill_parts();
  void split_into_layers();

  const BinnedScan& scan_;
  const MaterialList& materials_;
  const Compute& compute_;
  SpectralBeam beam_;
  Voxels attenuation_;  ///< Per mm, of the metal alone.
  Voxels near_;         ///< 1 in the voxels that may hold metal.
  Voxels pure_per_mm_;  ///< There, the attenuation of their part's metal.
  Tomograph tomograph_;
  Sinogram dark_;
  Layers layers_;
  int rounds_ = 0;
};

}  // namespace wambte::correction

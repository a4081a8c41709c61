// Where the loop reconstructs, and how far the object is taken to go on past that.
#pragma once

#include <array>

#include "correction/common/problem.hpp"
#include "correction/frames/binned_scan.hpp"

namespace wambte::correction {

struct ModelGrid {
  /// `per_mm` is the attenuation of the object's bulk. `prior`, unless null, is what lies outside the field.
  ModelGrid(const BinnedScan& scan, const ObjectSettings& object, double per_mm, bool by_fdk,
            const Body* prior);

  VoxelGrid inner;              ///< What is reconstructed.
  VoxelGrid whole;              ///< With room for the object's ends and for the extra object.
  std::array<int, 3> before{};  ///< The voxels that `whole` has before `inner`, along x, y and z.
  double radius_mm;             ///< The object stays within this, clear of the source and the detector.
  bool truncated;               ///< Whether the object goes on well past the field, sideways.
  double detail_width;          ///< kDetailWidth, and more as the voxels are larger than the pixels.
  double usual_radius_mm =
      0;  ///< Of the cylinder that has the chord which most views show at the field's edge.
};

/// How far along z the collimated field reaches past the detector, at the axis.
double unseen_beam_mm(const BinnedScan& scan);

}  // namespace wambte::correction

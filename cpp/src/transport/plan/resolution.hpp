// How finely the rays see the object.
#pragma once

#include "transport/plan/outline.hpp"
#include "transport/tuning.hpp"
#include "volume/trace.hpp"

namespace wambte {

using tuning::kStandardAim;

struct Resolution {
  double ray_mm;              ///< The scale of the rays' cells and steps.
  double importance_cell_mm;  ///< The side of an importance cell.
};

Resolution choose_resolution(const std::vector<OwnedLevel>& levels, const Outline& outline, double aim);

/// The coarsest level whose blocks are all even.
const OwnedLevel& coarsest_exact(const std::vector<OwnedLevel>& levels);

/// The densities on the grid, made of 1 to 3 blocks of a level each way, whose cells are nearest to
/// `across_mm` in x and y and to `up_mm` in z; see keep_centroids.
OwnedLevel densities_near(const std::vector<OwnedLevel>& levels, double across_mm, double up_mm,
                          const Box& box, const Executor& executor);

}  // namespace wambte

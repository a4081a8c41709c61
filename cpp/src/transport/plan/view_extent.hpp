// The rough geometry of one view, from the coarse blocks.
#pragma once

#include <limits>

#include "geometry/panel.hpp"
#include "transport/plan/model.hpp"

namespace wambte {

constexpr double kFar = std::numeric_limits<double>::max();

/// The lit matter.
struct ViewExtent {
  std::array<double, 4> lit{kFar, -kFar, kFar, -kFar};
  double nearest_mm = kFar, farthest_mm = 0;  ///< From the beam plane.
  std::vector<const BoundingBlock*> bounding_blocks;
  std::vector<double> gaps_mm;  ///< Of each, from that plane.
};

ViewExtent view_extent(const Model& model, const Panel& panel);

/// The harmonic mean distance of the lit mass between two distances from the beam plane.
double mean_gap_mm(const ViewExtent& s, double from_mm, double to_mm);

}  // namespace wambte

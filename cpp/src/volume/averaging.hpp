// Averaging the densities onto coarser cells for the rays.
#pragma once

#include "volume/pyramid.hpp"

namespace wambte {

/// In the volume's frame, in mm.
struct Box {
  std::array<float, 3> lo, hi;
};

/// The smallest box that holds all matter. With none, `lo` is above `hi`.
Box bounding_box(const Level& level, const Executor& executor);

/// The densities on cells of `factor` blocks of `level`, as plain voxels. Each cell's mass is shared among
/// its neighbours so that its centroid stays where it is: means alone move a curved surface outwards, which
/// brightens all that grazes it. A cell that `box` cuts gets the density of its part inside, so that a flat
/// face there stays sharp.
OwnedLevel keep_centroids(const Level& level, std::array<int, 3> factor, const Box& box,
                          const Executor& executor);

}  // namespace wambte

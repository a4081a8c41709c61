// Finding the errors of the pixels' gains that the flat has left, which reconstruct to rings.
#pragma once

#include "correction/common/scan_geometry.hpp"

namespace wambte::correction {

/// From the mean of the line integrals over all views, one frame of what each pixel adds to them.
///
/// In that mean an object is smooth along the rows, but for the edges of parts that are centred on the axis.
/// A pixel's error differs from them in two ways: it stands out from the trend on both of its sides, and it
/// has no mirror image on the other side of the axis. `axis_column` may be fractional, or off the frame.
Stack gain_errors(const Stack& mean_lines, double axis_column, const Compute& compute);

/// Where the z axis is seen, on average.
double axis_column(const Geometry& geometry);

}  // namespace wambte::correction

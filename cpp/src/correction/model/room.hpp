// Whether the object that a scan shows has room between its source and its detector.
#pragma once

#include "correction/frames/binned_scan.hpp"

namespace wambte::correction {

/// Throws InputError if it has none, as with a virtual detector through the axis. Such a geometry
/// reconstructs well, but scatter depends on the real distance to the detector.
void require_room(const BinnedScan& scan);

/// Throws InputError unless the path is one that FDK takes, as the model's own fit needs.
void require_circle(const Geometry& geometry);

}  // namespace wambte::correction

// Finding where an earlier image of the object belongs in the scan.
#pragma once

#include "correction/common/problem.hpp"
#include "correction/frames/binned_scan.hpp"
#include "correction/registration/registration.hpp"

namespace wambte::correction {

/// What became of a prior.
struct PriorUse {
  enum class Part {
    kAlone,    ///< It is the object.
    kOutside,  ///< It is the object outside the field.
    kNone      ///< It fits the scan nowhere.
  };
  Part part = Part::kAlone;
  Alignment move;  ///< From where it was given. Its match is 0 if none was sought.
};

/// Without the vacuum around it, on voxels along x, y and z that are about as large as the model's.
Body coarsened(const Body& prior, const BinnedScan& scan);

/// Registers a `coarsened` prior to a reconstruction of the scan with its scatter left in.
Alignment register_prior(const Problem& problem, const BinnedScan& scan, const Body& prior, Compute& compute);

}  // namespace wambte::correction

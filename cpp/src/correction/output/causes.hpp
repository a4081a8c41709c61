// What the difference between the model's signal and the measured one says of the scan's description.
#pragma once

#include <optional>
#include <string>

#include "correction/loop/loop.hpp"

namespace wambte::correction {

/// The fraction of the flat at which a large part of the signal is cut off, if it is.
std::optional<double> clipping_level(const Stack& measured);

/// The likeliest cause of a large mismatch, with its mend. Each cause leaves a pattern of its own in the
/// `residual` of Mismatch, and the first whose pattern holds most of the residual's power is named.
std::string likely_cause(const Stack& measured, const Stack& residual, bool mostly_unseen);

/// Air beside the object reads the open beam plus the scatter, so it brightens towards the shadow.
struct Halo {
  double share;   ///< The measured rise over the modelled one. Glare makes it negative.
  double spread;  ///< The modelled rise, as a standard deviation and a fraction of the open beam.
};

/// Empty if the scan shows too little air.
std::optional<Halo> halo_of(const BinnedScan& scan, const Solution& solution, const Compute& compute);

}  // namespace wambte::correction

// From a caller's settings of a correction to the core's descriptions. Each function checks what it reads.
#pragma once

#include "correction/common/problem.hpp"
#include "correction/frames/readout.hpp"
#include "wambte/corrector.hpp"

namespace wambte::api {

/// The settings as this version knows them; those that an older program lacks have their defaults.
CorrectionSettings current_settings(const CorrectionSettings& given);

/// All but the volume's grid and the callbacks.
correction::Problem to_problem(const Tables& tables, const Detector& detector, Span<const View> views,
                               const CorrectionSettings& settings, const Options& options);
/// All but the projections. It owns copies of the arrays.
correction::Readout to_readout(const correction::Geometry& geometry, const CorrectionSettings& settings);

}  // namespace wambte::api

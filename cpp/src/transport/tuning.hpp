// The constants that size the solver's discretisation and its error estimate. None scales a result.
//
// Each says where it comes from:
//  - Derived: the comment gives the argument.
//  - Compromise: a trade of time against error with no closed form. `bench/tuning.py NAME` shows that trade
//    on the sweep's development cases, and the value is a round one from the flat part of it.
//  - Fitted: `bench/tuning.py --estimates` gives the ratio of the measured error to the predicted one.
//
// Only the host reads these, so changing one rebuilds no kernel; kernel_tuning.hpp has the kernels' own.
#pragma once

#include <cstddef>

#include "transport/tuned.hpp"

namespace wambte::tuning {

WAMBTE_TUNED(kFixedBias, 0.0034);
constexpr double kStandardAim = 0.0094;
WAMBTE_TUNED(kLooseSlope, 0.8);
WAMBTE_TUNED(kRimTightening, 2.2);
WAMBTE_TUNED(kMostTightening, 1.7);
WAMBTE_TUNED(kGroupShare, 0.2);
WAMBTE_TUNED(kChannelShare, 0.15);
WAMBTE_TUNED(kBlockShare, 1.3);
WAMBTE_TUNED(kPathShare, 0.6);
WAMBTE_TUNED(kCacheShare, 0.3);
WAMBTE_TUNED(kBlockErrorFactor, 0.6);
WAMBTE_TUNED(kNodeErrorFactor, 2.5);
WAMBTE_TUNED(kKeepWalk, 2);
WAMBTE_TUNED(kKeepConnect, 4);
WAMBTE_TUNED(kLeastPaths, 720);
WAMBTE_TUNED(kRaysAcross, 40);
WAMBTE_TUNED(kMostRaysAcross, 100);
WAMBTE_TUNED(kRayFreePaths, 0.12);
WAMBTE_TUNED(kImportanceRays, 5);
WAMBTE_TUNED(kPathCell, 0.7);
WAMBTE_TUNED(kPathCellUp, 1);
WAMBTE_TUNED(kWalkCell, 1.1);
WAMBTE_TUNED(kStep, 1.7);
WAMBTE_TUNED(kStepBias, 0.5);
WAMBTE_TUNED(kFlightStep, 3);
WAMBTE_TUNED(kFirstIntervals, 15);
WAMBTE_TUNED(kMultipleIntervals, 7);
constexpr std::size_t kCacheBytes = std::size_t{64} << 20U;
WAMBTE_TUNED(kSlant, 2.2);
WAMBTE_TUNED(kPicks, 24);
WAMBTE_TUNED(kPickError, 0.04);
WAMBTE_TUNED(kPeakRays, 64);
WAMBTE_TUNED(kRimLocality, 1.5);
WAMBTE_TUNED(kMostNodeShare, 0.45);
WAMBTE_TUNED(kFirstMostOfGap, 0.25);
WAMBTE_TUNED(kFirstLeastOfGap, 0.055);
WAMBTE_TUNED(kMultipleMostOfGap, 0.4);
WAMBTE_TUNED(kLeastStep, 0.333);
WAMBTE_TUNED(kInterlacedAngle, 0.1);
WAMBTE_TUNED(kUsualVariance, 0.3);
WAMBTE_TUNED(kCommonWeight, 3);
WAMBTE_TUNED(kPathSlack, 1.4);
WAMBTE_TUNED(kStretch, 1.2);
WAMBTE_TUNED(kPeakErrorFactor, 1);
WAMBTE_TUNED(kSoftShare, 0.8);

}  // namespace wambte::tuning

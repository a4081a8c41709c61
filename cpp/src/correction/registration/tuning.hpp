// The constants of a prior's use, each with its reason. docs/correction.md describes the steps, and
// bench/prior.py measures how well they register.
#pragma once

#include <array>
#include <cstddef>

namespace wambte::correction::tuning {

/// Sigmas, as shares of the field's radius. Each level ends within a sigma of the next, and the last is the
/// resolution of the first reconstruction.
constexpr std::array<double, 3> kLevelSigmas{1.0 / 8, 1.0 / 16, 1.0 / 32};
constexpr double kPointsApart = 1.5;     ///< In sigmas. A blurred image holds nothing finer.
constexpr double kTrustedRadius = 0.95;  ///< Of the field's. An object that overflows it leaves a bright rim.
constexpr double kMostPriorVoxels = 2e6;  ///< With the two below, this bounds the cost to about a second.
constexpr double kMostShifts = 5e4;
constexpr std::size_t kSearchPoints = 200;  ///< They give a correlation within 0.07.
constexpr std::size_t kStarts = 5;          ///< Within that, several places may seem the best.
constexpr int kMostSteps = 30;              ///< Of up to two sigmas each; most fits settle in ten.
constexpr double kSettledSigmas = 0.02;
/// A move that changes the images under a thirtieth as much as a usual shift is not determined by them.
constexpr double kPoseDamping = 1e-3;
constexpr double kChanged =
    0.2;  ///< Of the bulk: more than fat differs from muscle, and less than gas or bone.
constexpr float kDensestCompared = 3;  ///< Of the bulk: bone. Metal would outweigh all else.
constexpr double kOwnPlaceFavour =
    0.8;  ///< Another place must fit clearly better than the one that was given.
/// The edges of the same object correlate by over 0.8, and those of a head that faces another way by under
/// 0.7.
constexpr double kLeastMatch = 0.75;
/// A prior that gives the measured signal this closely, on average and everywhere, is better than any fit.
constexpr double kExactMismatch = 0.01, kExactWorstMismatch = 0.05;

}  // namespace wambte::correction::tuning

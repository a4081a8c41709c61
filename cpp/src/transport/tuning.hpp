// The constants that size the solver's discretisation and its error estimate. None scales a result.
//
// Each says where it comes from:
//  - Derived: the comment gives the argument.
//  - Compromise: a trade of time against error with no closed form. `bench/tuning.py NAME` shows that trade
//    on the sweep's development cases.
//  - Fitted: a factor in the error estimate. The same script shows how often an error is twice its estimate.
//
// Only the host reads these, so changing one rebuilds no kernel; kernel_tuning.hpp has the kernels' own.
#pragma once

#include <cstddef>

#include "transport/tuned.hpp"

namespace wambte::tuning {

// ---- The aim: what the tolerance leaves for the discretisation ----

/// Fitted. What the tables and the next-event estimate leave at any tolerance.
WAMBTE_TUNED(kFixedBias, 0.0034);
/// Derived: sqrt(0.01^2 - kFixedBias^2). The sizes below are for this aim, and scale from it.
constexpr double kStandardAim = 0.0094;
/// Compromise. Above that, the aim grows at this rate, since on coarse grids biases outgrow their first
/// terms.
WAMBTE_TUNED(kLooseSlope, 0.7);
/// Compromise. An absorbing object's aim is tighter by this times its absorption, and at most by the second.
WAMBTE_TUNED(kRimTightening, 2.2);
WAMBTE_TUNED(kMostTightening, 1.7);
/// Compromise. With metal, or under so many mean free paths, a few sharp parts give much of the signal, and
/// every error has a longer tail. The solver is then wary: its aim is at least so much tighter.
WAMBTE_TUNED(kThinDepth, 1.5);
WAMBTE_TUNED(kWaryTightening, 1.6);
/// Compromise. An absorbing object's first order comes from few blocks, whose limit is lower by up to this.
WAMBTE_TUNED(kRimLocality, 1.5);

// ---- Its shares, which add in quadrature. A cheap term gets a small one (compromises) ----

WAMBTE_TUNED(kGroupShare, 0.2);
WAMBTE_TUNED(kChannelShare, 0.15);
WAMBTE_TUNED(kBlockShare, 1.3);  ///< Of the blocks' error as if they were independent; see kBlockErrorFactor.
WAMBTE_TUNED(kWaryBlockShare, 1.1);
WAMBTE_TUNED(kPathShare, 0.55);
WAMBTE_TUNED(kCacheShare, 0.25);
WAMBTE_TUNED(kOpaqueCacheShare, 0.12);  ///< A cell at the edge of an opaque part errs more than predicted.
WAMBTE_TUNED(kCellBias, 0.45);          ///< Above it the rays' cells are made finer.
WAMBTE_TUNED(kStepBias, 0.5);           ///< The same for their steps, before the gain that undoes it.
WAMBTE_TUNED(kInterlaceBias, 0.2);      ///< Above it every column of nodes is traced.
/// A view whose estimate is above the first share of the tolerance is solved again: on closer nodes if they
/// have more than the second of the aim, and with smaller blocks if those have more than the third of the
/// tolerance.
WAMBTE_TUNED(kSolveAgainAbove, 1);
WAMBTE_TUNED(kWarySolveAgainAbove, 0.85);
WAMBTE_TUNED(kMostNodeShare, 0.35);
WAMBTE_TUNED(kMostBlockShare, 0.45);
/// A first order this noisy comes from the skin of a few voxels, and a second solve would only take long.
constexpr double kHopelessError = 0.25;

// ---- The error estimate (fitted) ----

/// Of the tolerance: the biases that no other part measures.
WAMBTE_TUNED(kRest, 0.35);
WAMBTE_TUNED(kWaryRest, 0.55);
/// What a wary solve leaves above the tolerance is not resolved, so its parts are themselves too low. That
/// excess counts so many times more.
WAMBTE_TUNED(kExcessTail, 1);
/// The blocks' drawn points are spread evenly, so their errors partly cancel.
WAMBTE_TUNED(kBlockErrorFactor, 0.55);
/// The error of interpolating between nodes, over the difference between two orders of it.
WAMBTE_TUNED(kNodeErrorFactor, 2.5);
WAMBTE_TUNED(kPeakErrorFactor, 1);
/// The share of the steps' bias that the gain leaves. Where a step can cross a mean free path, the bias lies
/// at edges and differs from view to view, so it counts so many times, here and against kStepBias.
WAMBTE_TUNED(kStepBiasLeft, 0.4);
WAMBTE_TUNED(kOpaqueBias, 3);
/// The edges of what is denser than this are sharper than tissue's, and count from so many mean free paths.
/// So do those of a material that attenuates so many times as much as another, gram for gram; bone has 1.5.
constexpr float kMetalGCm3 = 3.5F, kMetalContrast = 2.5F;
/// A foil that fills its voxels only in part is light, but absorbs as a metal does: aluminium has this albedo
/// near 35 keV, and copper near 85.
constexpr double kMetalAlbedo = 0.3;
WAMBTE_TUNED(kOpaqueMetal, 0.5);
/// The spread of the optical depth across a cell of the cache, over that across a source block of its size.
WAMBTE_TUNED(kSlant, 2.2);
/// The least variance of one photon path that is believed, over the square of the higher orders.
WAMBTE_TUNED(kUsualVariance, 0.3);

// ---- The rays' grids (compromises) ----

/// Their scale is the object's size over the first, or the second times its mean free path if that is less,
/// but no less than its size over the third.
WAMBTE_TUNED(kRaysAcross, 40);
WAMBTE_TUNED(kRayFreePaths, 0.12);
WAMBTE_TUNED(kMostRaysAcross, 100);
/// In that scale: the first order's cells across and up, the photon paths' cells, half an importance cell,
/// the step of a ray before the probe changes it, and that of a flight.
WAMBTE_TUNED(kPathCell, 0.7);
WAMBTE_TUNED(kPathCellUp, 1);
WAMBTE_TUNED(kWalkCell, 0.8);
WAMBTE_TUNED(kImportanceRays, 5);
WAMBTE_TUNED(kStep, 1.7);
WAMBTE_TUNED(kFlightStep, 2.6);
WAMBTE_TUNED(kLeastStep, 0.2);  ///< The probe may shorten a step to this share.
/// The probe's paths, and how many times more where a step can cross a mean free path.
WAMBTE_TUNED(kProbePaths, 1500);
WAMBTE_TUNED(kOpaqueProbe, 12);
/// With fewer voxels of matter they are halved, since a view at the standard aim wants about 4000 blocks.
WAMBTE_TUNED(kLeastFilledVoxels, 10000);
WAMBTE_TUNED(kThickVoxel, 1);  ///< So are voxels of more mean free paths, at the standard tolerance.

// ---- Nodes (compromises) ----

/// Intervals along the panel's longer side, for the first order and for the higher ones,
WAMBTE_TUNED(kFirstIntervals, 15);
WAMBTE_TUNED(kMultipleIntervals, 7);
/// unless one then falls outside these shares of the gap between the object and the panel.
WAMBTE_TUNED(kFirstLeastOfGap, 0.055);
WAMBTE_TUNED(kFirstMostOfGap, 0.25);
WAMBTE_TUNED(kMultipleMostOfGap, 0.17);
/// Columns that are less than this many radians apart may be traced in turns.
WAMBTE_TUNED(kInterlacedAngle, 0.1);

// ---- The forward peak ----

/// Compromise. The nodes' cross section is flattened over this share of their spacing.
WAMBTE_TUNED(kSoftShare, 0.9);
/// Derived. Rings are flattened out to this many of soft_width, which is just over one spacing of the nodes.
/// At the edge of the blur, which is at 8, the weight has fallen to a thousandth.
constexpr double kFocusWidths = 3;
WAMBTE_TUNED(kRingBands, 2);  ///< Compromise. Bands of energy with a blur of their own; at most 3.
WAMBTE_TUNED(kPeakRays, 64);  ///< Compromise. Along each side of the lit field.

// ---- Energy groups that a source block scatters (compromises) ----

WAMBTE_TUNED(kPicks, 24);        ///< With more groups than this, it draws so many.
WAMBTE_TUNED(kPickError, 0.04);  ///< The relative error that two picks add to a block.

// ---- Photon paths (compromises) ----

/// The chances that a path of the pilot's mean importance goes on, and is scored, times its importance.
WAMBTE_TUNED(kKeepWalk, 2);
WAMBTE_TUNED(kKeepConnect, 4);
WAMBTE_TUNED(kStretch, 1.2);     ///< Of flights towards the panel, over the fading of scattered radiation.
WAMBTE_TUNED(kLeastPaths, 720);  ///< In each replicate.
WAMBTE_TUNED(kCommonWeight, 3);  ///< Noise that all nodes share is a single draw, so it counts more.
WAMBTE_TUNED(kPathSlack, 1.4);   ///< No round is started for less than this factor on the paths.
/// Derived. Of a view's optical-depth cache: with two views at work, the process stays under 300 MB.
constexpr std::size_t kCacheBytes = std::size_t{64} << 20U;

}  // namespace wambte::tuning

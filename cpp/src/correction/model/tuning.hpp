// The constants of the model of the object, each with its reason. docs/object-model.md describes the steps.
// Those marked "sweep" are compromises between cost and error on bench/narrow_fields.py.
#pragma once

#include <array>
#include <cstddef>

namespace wambte::correction::tuning {

// ---- The grid ----

constexpr double kMostVoxelsAcross = 112;   ///< Bounds the cost where the object is far wider than the field.
constexpr double kMeanFreePathsBeyond = 2;  ///< Few photons come back from deeper in a part that is not lit.
/// A round body goes on for half the chord that grazes the field. Scatter hides a part of that chord, and a
/// flat body goes on farther.
constexpr double kReachOverChord = 0.75;
constexpr double kLeastCutLine =
    0.1;  ///< A line integral at the field's edge that no error of the flat gives.
constexpr double kLeastMargin = 0.2;  ///< Of the field's radius: room for a couch that the edge cuts.

// ---- The fit of the body ----

/// Sweeps in the first fit and in each later one. An outline moves by about a voxel a sweep (sweep).
constexpr std::array<int, 2> kOutlineSweeps{10, 6};
constexpr int kShapeSweeps = 6;  ///< Of the first, those in which the matter beside the field stays even.
constexpr std::array<int, 2> kSweeps{3,
                                     2};  ///< The same where the data is complete: 9 subsets gain 10 times.
constexpr float kMomentum = 0.6F;         ///< More makes ordered subsets ring (sweep).
/// How readily a voxel takes what a ray lacks, where the outline has 1: matter, and the vacuum around it.
constexpr float kMatterFreedom = 0.55F, kVacuumFreedom = 0.05F;
constexpr float kShapeFreedom = 0.1F;  ///< Of matter, while the outline is sought.
/// Beside the field, a voxel moves this share of the way to matter or vacuum after each sweep (sweep).
constexpr float kSharpening = 0.5F;
/// It fades out between these shares of half-filled voxels in the field. Edges alone make up the first.
constexpr std::array<float, 2> kLightShare{0.12F, 0.25F};
constexpr float kHollowShare = 0.2F;  ///< Of a chord through a chest: lung, which attenuates little (sweep).
/// Of the bulk: differences under the knee are streaks or tissue, and are smoothed; edges lose only the step.
constexpr float kKnee = 0.03F, kFlatteningStep = 0.004F;
constexpr float kAirBelow = 0.04F;  ///< Of the bulk: what is fainter is noise and streaks.
/// A lighter material that makes up less of the matter in the field is not what the object mostly goes on as.
constexpr double kLeastBulkShare = 0.15;

// ---- The ends ----

constexpr double kTrendHeight = 0.3;   ///< Of the height that is seen: the part whose trend goes on past it.
constexpr double kMostWidening = 1.5;  ///< Of the area. Matter farther from the beam sends little back.

// ---- Densities ----

constexpr float kDensestGCm3 = 23;  ///< Osmium has 22.6.
constexpr float kDenser = 1.1F;  ///< Soft tissue is water of up to this density, not water with bone in it.
constexpr float kAlike = 0.15F;  ///< Voxels within this share of a material and of each other are its bulk.
constexpr float kEdge = 0.25F;   ///< Of the step to the next material: a neighbour so far up marks an edge.
/// Streaks between bones are narrower than a blur of this sigma, and shading is wider.
constexpr double kStreakVoxels = 4;
/// The errors of so many voxels go together, in a piece of anatomy some 6 voxels across.
constexpr double kVoxelsOfAFeature = 200;
constexpr int kPorositySteps = 8;  ///< Each halves what is left, or better.

// ---- Metal ----

/// A material that attenuates this many times as much as the base is metal. Bone is 3 times water, and
/// aluminium 4 times a plastic; iron is 7 times aluminium, and titanium 14 times water.
constexpr double kMetalOverBase = 5;
/// What attenuates this many times as much as the densest other material is not that. Enamel is twice bone.
constexpr double kMetalOverRest = 2.2;
constexpr double kLeastMetalShare = 0.35;  ///< Of the lightest metal: the threshold where no bone is listed.
/// Half way, in factors, from titanium to iron. A part that exceeds the listed metals by more is another one.
constexpr double kOtherMetal = 1.8;
/// Where over a share of the matter exceeds the listed materials by a factor, a heavier one is missing.
constexpr double kMissingShare = 0.005, kMissingOver = 1.8;
constexpr double kMostMetalVoxels = 1.5e6;  ///< In its box. Bounds the cost of parts that are far apart.
constexpr int kNamingRounds = 2;            ///< In them a part's level is free, and so tells its metal.
/// By then a part reads about so many times too little, since the scatter behind it is not yet right (sweep).
constexpr float kNamingShortfall = 1.3F;
constexpr int kStreakBlurs = 6;  ///< They make a sigma of 2 voxels, the width of a streak between two parts.
constexpr int kFirstMetalRounds = 4;
constexpr int kMetalSweeps = 2;
constexpr float kCoreShare = 0.25F;  ///< A voxel is wholly metal if all that touch it have this share of it.
constexpr float kDarkViews = 0.9F;   ///< So is one that no signal gets through in this share of the views.
constexpr float kDenserAlloy = 1.1F;
/// What is known in a metal's shadow: the scatter to this share, and the model's line integral to a floor, a
/// share of the metal's part, and its change over a share of a pixel (sweep).
constexpr float kScatterError = 0.04F;
constexpr float kLineError = 0.08F, kChordError = 0.02F, kEdgeErrorPixels = 0.3F;
/// The scatter's error is smooth: it is measured behind the metal in so many cells across the panel,
constexpr int kBeamStopCells = 24;
constexpr float kMostBeamStop = 0.4F;  ///< and is believed up to this share.

}  // namespace wambte::correction::tuning

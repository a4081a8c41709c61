// The correction's constants, each with its reason. docs/correction.md describes the steps that use them.
#pragma once

#include <array>
#include <cstddef>

namespace wambte::correction::tuning {

// ---- Frames ----

constexpr std::size_t kChunkViews = 16;  ///< What FDK takes in one pass over the volume.
/// A chunk is smaller where it would exceed this, since several are held at once.
constexpr std::size_t kChunkBytes = std::size_t{1} << 26;
/// A step of the correction leaves a pixel this share of its signal: below it, only errors would be left.
constexpr float kLeastShare = 0.01F;
constexpr std::size_t kFlatsForDeadPixels = 8;  ///< A dead pixel is dead in all flats, so a few will do.
constexpr float kDeadBeyond = 2;                ///< The gains of working pixels differ by far less.
constexpr double kMostDead = 0.9;               ///< With more, the flat and the dark are swapped.
/// Glare is worked out on pixels this many to its sigma. Linear interpolation then errs by 1 / (8 * 4^2).
constexpr double kGlareSamplesASigma = 4;
constexpr double kGlareResidual = 1e-5;  ///< Of the open beam: 1 % of the primary behind 7 mean free paths.
constexpr double kBlurReach = 5;         ///< In sigmas. Past it a Gaussian is under 4e-6 of its peak.

constexpr double kMedianOfNormal = 0.6745;  ///< The median of |x| for a standard normal x.
/// Rings are sought over this many pixels to either side: a parabola through 13 leaves a sixth of the
/// variance of independent gains, all of it at the low frequencies that the ramp filter damps.
constexpr int kRingReach = 6;
constexpr double kRingOutlier = 4;  ///< In sigmas. One pixel in 16,000 of normal ones lies beyond it.
/// A feature with a mirror image of this share is the object's. The two are sampled at different phases.
constexpr float kRingMirrorShare = 0.25F;

// ---- The noise filter ----

// bench/noise.py measures the noise and the sharpness that these give.
constexpr double kNoiseGuidePixels = 1.2;  ///< Edges are sought at this sigma, with a fifth of the noise.
constexpr double kNoiseAlongPixels =
    3;  ///< And at this one along the edge, where blurring costs no contrast.
constexpr double kNoiseEdgeSigmas = 1.5;  ///< A bend of this many sigmas of the noise halves the smoothing.
constexpr std::size_t kNoiseSamples = 4096;  ///< Their median gives the noise's level within 2 %.

// ---- The binned scan ----

/// A head then has voxels of 3 mm, a fifteenth of a mean free path, which moves scatter by under 1 %.
constexpr double kPixelsAcrossField = 80;
/// Metal is outlined on a finer copy: 0.4 mm in a dental field, and 1.8 mm in a pelvis.
constexpr double kDetailedPixelsAcrossField = 256;
constexpr double kLeastLitPixels = 12;   ///< A narrow fan still needs rows enough to show a slope.
constexpr double kViewStepDeg = 5;       ///< FDK's streaks then stay near the rim of so coarse a grid.
constexpr std::size_t kLeastViews = 56;  ///< A short scan must still sample its redundancy weights.
/// Of the field. In finer detail a model with voxels like the pixels differs from the data by its own blur.
constexpr double kDetailWidth = 0.02;

// ---- The beam ----

constexpr int kCurveSamples = 384;  ///< With the step, they reach a line integral of 12; noise ends at 10.
constexpr float kCurveStep = 1.F / 32;
constexpr int kThicknessSamples = 1000;    ///< 1.2 % apart over five decades: the curve is right to 2e-6.
constexpr std::size_t kEnergyGroups = 20;  ///< They give the exact primary's line integrals within 0.2 %.
constexpr double kLeastLineShare = 1e-30;  ///< A tube's softest bins hold 1e-300 behind its filters.
constexpr double kLeastSolidGCm3 = 0.5;    ///< What is lighter is a gas, a foam or lung.
/// Without beam-hardening correction, 0 HU is a water cylinder of this radius, as in a CT's calibration,
constexpr double kWaterRadiusMm = 100;
constexpr double kWaterShareOfField = 0.8;  ///< or of this share of a smaller field.

// ---- The solves ----

constexpr double kRoughTolerance = 0.03;  ///< The quality "fast".
/// While the object is on coarse voxels, whose own error is about this.
constexpr double kCoarseTolerance = 0.06;
constexpr double kFirstStepDeg = 30;    ///< Six views to a period of an oval body's main harmonic.
constexpr std::size_t kFirstViews = 7;  ///< As many, for the 180 degrees of the shortest scan.
constexpr double kFinestStepDeg = 2.5;  ///< Half the binned scan's step; the model knows nothing finer.
/// Halving an interval cuts a spline's error at least four times, so a miss of four tolerances leaves one.
constexpr double kMissOverTolerance = 4;
/// Views between the first only mend the spline, so they may have this many tolerances and then be levelled.
constexpr double kRougher = 2.5;

// ---- The loop ----

constexpr double kScatterWidth = 0.2;  ///< Of the field: about how far a change of the primary is felt.
constexpr float kPower = 0.7F;  ///< Behind thick matter, scatter falls about as this power of the primary.
constexpr double kLinearBelow = 0.2;  ///< A longer step tells nothing of the slope near the fixed point.
constexpr double kFineBelow = 0.15;   ///< After a longer step, fine voxels would only fit the wrong scatter.
constexpr std::size_t kMostCoarse = 3;  ///< Iterations on coarse voxels. Each gains about three times.
constexpr double kStalled = 0.8;  ///< Two rough steps that gain less than this have met the solver's noise.
constexpr std::size_t kAndersonDepth = 3;  ///< The loop has few slow modes: the level, the cupping, bone.
constexpr double kAndersonDamping = 1e-2;  ///< Keeps the solver's own noise from being extrapolated.
/// The adjustment to the data is of first order, so it is trusted only within this factor of 1.
constexpr float kMostAdjustment = 2;
/// It holds for photons that scatter once or nearly straight on, which give about this share of the scatter.
constexpr float kFirstOrderShare = 0.7F;

// ---- The report ----

constexpr double kPreviewVoxels = 96;  ///< More than the binned scan resolves.
constexpr std::size_t kPreviewViews = 4;
constexpr double kMismatchLimit = 0.05;  ///< Exact scanners give up to 0.03, from the model's coarse grid.
constexpr double kDensityLimit = 0.15;   ///< Fat and dense tissue are within 10 % of water.
constexpr double kClampedLimit = 1e-4;   ///< Noise alone clamps a pixel here and there.
constexpr double kMendedLimit = 0.01;    ///< A working panel has fewer dead pixels.
constexpr double kUnseenLimit = 0.1;     ///< Of the height that the detector sees; collimators leave less.

// ---- The causes that a warning names ----

constexpr double kCauseShare =
    0.5;  ///< Of the residual's power: only one of two unlike patterns can have more.
constexpr float kBladeShare = 0.2F;       ///< A blade passes a few per cent, and scatter adds some.
constexpr float kPlateau = 0.998F;        ///< Scatter alone makes the air vary by more than is left to 1.
constexpr float kHighestPlateau = 0.98F;  ///< Air that reads the flat is level too.
/// The model takes up a part of a shadow from outside. A wrong geometry errs as much either way, and gives
/// 0.5.
constexpr double kMissingShareOfStripes = 0.7;
constexpr float kAirLine = 0.002F;  ///< Less than the scatter in air beside any object that needs correcting.
constexpr double kLeastAirShare =
    0.05;  ///< Of the pixels. Less is a gap in the object, and not air beside it.
/// A grid passes well under half of the scatter. A smaller rise than the second is lost in the flat's errors.
constexpr double kLeastHaloShare = 0.6, kLeastHalo = 0.001;
/// Soft tissue is up to 8 % denser than water, and deep tissue as much denser than the fat around it.
constexpr double kMostCoreDensity = 1.1, kMostCoreOverRim = 1.1;
constexpr double kCoreWidth = 0.15;  ///< Of the volume's width: the blur that tells the core from the rim.

}  // namespace wambte::correction::tuning

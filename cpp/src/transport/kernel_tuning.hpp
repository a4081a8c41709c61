// The few tuning constants that are compiled into the kernels; tuning.hpp has the rest, and the legend.
//
// They shape importances and predicted errors, so they move effort and scale no result.
#pragma once

namespace wambte::tuning {

/// Compromise. Importances soften the attenuation by this factor, since the centroid of an importance cell
/// may be darker than the rest of it.
constexpr float kDirectShare = 0.85F;
/// Compromise. Rays that only find importances take steps this many times longer than the others.
constexpr float kImportanceStep = 2.5F;
/// Compromise. The beam's depth around a block is taken at this share of the way from its least to its most,
/// which errs on the bright side.
constexpr float kBrightSide = 0.4F;
/// Compromise. Beside an opaque part, a block counts at least this share of what the cells around it do.
/// Those pass at least the second share, since few rays may get round the part that no importance ray finds.
constexpr float kNeighbourShare = 0.5F, kLeastPassed = 0.02F;
/// Derived. The range of four samples at +-r along two axes is from sqrt(2) r to 2 r times the gradient, so
/// the gradient is at most this times range / r.
constexpr float kGradientPerRange = 0.7F;
/// Derived. A block's shadow must not span more node spacings than this, by the sampling theorem for a
/// cross section that is smoothed over one spacing each way.
constexpr float kMostNodesABlock = 2.F;
/// Compromise. The relative error of a block from the change of angle across it, for a shadow of one node
/// spacing (it grows as the square), and from being cut by the edge of the collimated field.
constexpr float kAngleError = 0.15F, kCutError = 0.1F;

/// Fitted. A voxel cannot be split. Where it is a mean free path thick, a few of its points give all its
/// signal, and spreading the points evenly gains nothing. Its error is then larger by this many times.
constexpr float kOpaqueVoxel = 1.5F;

/// Compromise. The share of a group's chance that ignores the way out of the object. It bounds the weights.
constexpr float kUnshieldedChance = 0.1F;
/// Compromise. Part of an importance cell may see the nodes where its centroid does not, so its collisions
/// count at least this share of what those of photons that go round the obstacle do.
constexpr float kLeastDirect = 0.1F;

}  // namespace wambte::tuning

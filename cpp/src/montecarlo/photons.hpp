// The vector part of transport: banks of photons that fly and scatter together. Plain data, as in rays.hpp.
#pragma once

#include "montecarlo/rays.hpp"

namespace wambte::mc {

/// First-order Compton, first-order Rayleigh, and all higher orders; and a photon that is none of them yet.
constexpr int kParts = 3, kMultiple = 2, kUnscattered = -1;
constexpr int kPhotons = 512, kMostLanes = 16;

struct Bank {
  /// `kFlown` is the way that a photon has come from its position, in mm.
  enum Field : std::uint8_t { kX, kY, kZ, kDx, kDy, kDz, kEnergy, kWeight, kPart, kFlown, kFields };
  float field[kFields][kPhotons + kMostLanes];  ///< With room for a whole vector past the last photon.
  int count;
};

/// Three banks that hold at most kPhotons between them, and the state of their random numbers.
struct Flock {
  Bank flying, collided, escaped;
  std::int32_t random[4][kMostLanes];
  /// A photon that leaves the box is kept if it has scattered and its cosine to `heading` is over the least.
  float heading[3], least_cosine;
  /// Whether collisions end photons, or lower their weights.
  bool absorbs;
};

}  // namespace wambte::mc

namespace wambte {

/// Empties `flying` into `collided` and `escaped`. `bricks` holds the largest densities of boxes of voxels.
WAMBTE_DECLARE_KERNEL(void fly_photons(const mc::Spectra&, const mc::Voxels&, const mc::Voxels& bricks,
                                       mc::Flock&))
/// Empties `collided`, and adds those that scatter to `flying`.
WAMBTE_DECLARE_KERNEL(void scatter_photons(const mc::Spectra&, const mc::Voxels&, mc::Flock&))

}  // namespace wambte

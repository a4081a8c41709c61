// The numbers of a photon path: a point of a rank-1 lattice, which depends on the path's index alone.
//
// The rule gains most where the signal is a smooth function of these numbers. So they are bent towards the
// detector by smooth maps, and never choose between candidates.
#pragma once

#include "physics/random.hpp"
#include "transport/kernel_data.hpp"

namespace wambte::WAMBTE_ISA {

/// The dimensions start with those of the source, and go on with those of each collision.
/// tools/make_lattice.py lists them too.
enum SourceDimension { kAcross, kDown, kLine, kSourceDimensions };
enum CollisionDimension { kOffset, kFlight, kPolar, kAzimuth, kProcess, kGoOn, kScore, kCollisionDimensions };

/// A pilot takes one path of each ray.
WAMBTE_FN Bits path_id(const Walk& walk, Int index) {
  return reverse_bits(as_unsigned(walk.pilot ? index * kSiblings : index));
}

WAMBTE_FN Real qmc_sample(const Walk& walk, Bits id, int dimension) {
  const std::uint32_t shift = scramble(walk.seed + 0x9e3779b9U * static_cast<std::uint32_t>(dimension + 1));
  return to_unit(dimension < kLatticeDimensions ? id * walk.lattice[dimension] + shift
                                                : scramble(scramble(id) + shift));
}
WAMBTE_FN Real qmc_sample(const Walk& walk, Bits id, int collision, CollisionDimension use) {
  return qmc_sample(walk, id, kSourceDimensions + collision * kCollisionDimensions + use);
}

}  // namespace wambte::WAMBTE_ISA

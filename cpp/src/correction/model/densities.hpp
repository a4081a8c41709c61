// Telling materials apart by their attenuation.
#pragma once

#include "correction/projection/layers.hpp"

namespace wambte::correction {

/// With a `share` of 1, the material is already pure half way up to its own level, in factors, and only
/// thinned from there on. porosity.hpp finds the share.
struct Porosity {
  std::size_t material;
  float share;
};

/// For each material, in the order given, the densities that have this attenuation per mm at this energy.
///
/// Up to a little over its own attenuation a material is pure, at the density that fits. From there on it is
/// mixed by volume with the next. Beside that one, all that exceeds the bulk is its blurred edge, so mixing
/// starts at the bulk's density. The lowest is thinned down to vacuum, and the highest compressed.
Layers decompose(const Voxels& attenuation, const Tables& tables, const std::vector<Substance>& materials,
                 double energy_kev, Porosity porosity, const Executor& executor);

}  // namespace wambte::correction

// An object as one field of density for each material, and its mass thickness along the rays.
#pragma once

#include <vector>

#include "correction/common/body.hpp"
#include "correction/projection/tomograph.hpp"

namespace wambte::correction {

struct Layer {
  std::size_t material;  ///< Into the tables.
  Voxels density_g_cm3;
};

/// All are on one grid.
using Layers = std::vector<Layer>;

Indices materials_of(const Layers& layers);

/// Projects layers for the views of a scan. The layers must outlive it.
class LayerProjector {
 public:
  LayerProjector(const Layers& layers, const Geometry& geometry, Isa isa);

  /// Writes a whole frame of one layer's mass thickness, in g/cm2.
  void write(std::size_t layer, std::size_t view, float* frame) const;
  /// All the views for each layer in turn.
  [[nodiscard]] Stack all(const Executor& executor) const;

 private:
  const Layers& layers_;
  UprightViews views_;
  int rows_, columns_;
  Isa isa_;
  std::vector<std::vector<std::uint8_t>> used_;
};

}  // namespace wambte::correction

#include "correction/projection/layers.hpp"

#include "physics/cross_sections.hpp"

namespace wambte::correction {

Indices materials_of(const Layers& layers) {
  Indices materials;
  for (const Layer& layer : layers) materials.push_back(layer.material);
  return materials;
}

LayerProjector::LayerProjector(const Layers& layers, const Geometry& geometry, Isa isa)
    : layers_(layers),
      views_(geometry, layers.front().density_g_cm3.grid),
      rows_(geometry.detector.rows),
      columns_(geometry.detector.columns),
      isa_(isa) {
  for (const Layer& layer : layers) used_.push_back(layer.density_g_cm3.used_lines());
}

void LayerProjector::write(std::size_t layer, std::size_t view, float* frame) const {
  std::vector<float> upright(views_.frame_size());
  project_upright(layers_[layer].density_g_cm3, used_[layer], views_, view, isa_, upright.data());
  for (float& value : upright) value *= static_cast<float>(kCmPerMm);
  views_.spread(view, upright.data(), frame);
}

Stack LayerProjector::all(const Executor& executor) const {
  Stack mass(layers_.size() * views_.views(), rows_, columns_);
  executor.run(mass.frames, [&](std::size_t i, const Executor&) {
    write(i / views_.views(), i % views_.views(), mass.frame(i));
  });
  return mass;
}

}  // namespace wambte::correction

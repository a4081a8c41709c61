#include "correction/model/densities.hpp"

#include <algorithm>
#include <cmath>
#include <map>

#include "correction/model/tuning.hpp"

namespace wambte::correction {
namespace {

/// The median of the even voxels near a material's level, or that level if there are none.
float bulk_near(float level, const Voxels& attenuation, const Voxels& spread) {
  std::vector<float> alike;
  attenuation.for_each([&](std::size_t i) {
    if (std::max(spread[i], std::abs(attenuation[i] - level)) < tuning::kAlike * level)
      alike.push_back(attenuation[i]);
  });
  return alike.empty() ? level : static_cast<float>(quantile(std::move(alike), 0.5));
}

/// The mass of the upper material in a mixture is in proportion to 1 / (1 - lower / this), which is kept
/// linear.
float end_of_mixing(float lower, float upper, float porosity) {
  const float gain = (1 + porosity * std::sqrt(lower / upper)) / (1 - lower / upper);
  return lower / (1 - 1 / gain);
}

}  // namespace

Layers decompose(const Voxels& attenuation, const Tables& tables, const std::vector<Substance>& materials,
                 double energy_kev, Porosity porosity, const Executor& executor) {
  Layers layers;
  std::map<float, std::size_t> by_level;
  for (const Substance& substance : materials) {
    by_level.emplace(static_cast<float>(attenuation_per_mm(tables, substance, energy_kev)), layers.size());
    layers.push_back({substance.material, Voxels(attenuation.grid)});
  }
  Voxels left = mapped([](float x) { return std::max(x, 0.F); }, attenuation);
  const Voxels highest = dilated(attenuation, executor);
  const Voxels spread =
      mapped([](float low, float high) { return high - low; }, eroded(attenuation, executor), highest);
  for (auto entry = by_level.begin(); entry != by_level.end(); ++entry) {
    const float level = entry->first;
    Voxels own = left;
    if (const auto next = std::next(entry); next != by_level.end()) {
      const float above = end_of_mixing(
          level, next->first, layers[next->second].material == porosity.material ? porosity.share : 0);
      const float most = std::min(level * tuning::kDenser, (level + above) / 2);
      const float bulk = std::min(bulk_near(level, attenuation, spread), most);
      const auto share = [=](float rest, float x, float high) {
        const float edge = std::min(std::max((high - most) / (tuning::kEdge * (above - level)), 0.F), 1.F);
        const float pure = most + (bulk - most) * edge;
        return std::min(rest, pure * std::max(above - x, 0.F) / (above - pure));
      };
      own = mapped(share, std::move(own), attenuation, highest);
      left = mapped(std::minus<>(), std::move(left), own);
    }
    const auto per_level = static_cast<float>(materials[entry->second].density_g_cm3 / level);
    layers[entry->second].density_g_cm3 =
        mapped([=](float x) { return std::min(x * per_level, tuning::kDensestGCm3); }, std::move(own));
  }
  return layers;
}

}  // namespace wambte::correction

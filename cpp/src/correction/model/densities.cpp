#include "correction/model/densities.hpp"

#include <algorithm>
#include <cmath>
#include <map>

#include "correction/tuning.hpp"

namespace wambte::correction {
namespace {

/// Of each voxel and those that touch it.
Stack highest_around(Stack values) {
  const std::size_t columns = values.columns;
  for (const auto [step, run] :
       {std::array{std::size_t{1}, columns}, {columns, values.pixels()}, {values.pixels(), values.size()}}) {
    const Stack old = values;
    for (std::size_t start = 0; start < values.size(); start += run) {
      for (std::size_t i = start + step; i < start + run; ++i) values[i] = std::max(values[i], old[i - step]);
      for (std::size_t i = start; i + step < start + run; ++i) values[i] = std::max(values[i], old[i + step]);
    }
  }
  return values;
}

}  // namespace

std::vector<Stack> decompose(const Stack& attenuation, const Tables& tables,
                             const std::vector<Substance>& materials, double energy_kev) {
  std::map<float, std::size_t> by_level;
  for (std::size_t m = 0; m < materials.size(); ++m)
    by_level.emplace(static_cast<float>(attenuation_per_mm(tables, materials[m], energy_kev)), m);
  std::vector<Stack> densities(materials.size(), attenuation.like());
  Stack left = mapped([](float x) { return std::max(x, 0.F); }, attenuation);
  const Stack highest = highest_around(attenuation);
  const Stack spread = mapped(std::plus<>(), highest_around(mapped(std::negate<>(), attenuation)), highest);
  for (auto entry = by_level.begin(); entry != by_level.end(); ++entry) {
    const float level = entry->first;
    Stack own = left;
    if (const auto next = std::next(entry); next != by_level.end()) {
      const float above = next->first, most = std::min(level * tuning::kDenser, (level + above) / 2);
      std::vector<float> alike;
      for (std::size_t i = 0; i < own.size(); ++i) {
        if (std::max(spread[i], std::abs(attenuation[i] - level)) < tuning::kAlike * level)
          alike.push_back(attenuation[i]);
      }
      const float bulk = alike.empty() ? level : std::min(static_cast<float>(quantile(alike, 0.5)), most);
      for (std::size_t i = 0; i < own.size(); ++i) {
        const float edge = std::clamp((highest[i] - most) / (tuning::kEdge * (above - level)), 0.F, 1.F);
        const float pure = most + (bulk - most) * edge;
        own[i] = std::min(left[i], pure * std::max(above - attenuation[i], 0.F) / (above - pure));
        left[i] -= own[i];
      }
    }
    const auto per_level = static_cast<float>(materials[entry->second].density_g_cm3 / level);
    densities[entry->second] =
        mapped([&](float x) { return std::min(x * per_level, tuning::kDensestGCm3); }, std::move(own));
  }
  return densities;
}

}  // namespace wambte::correction

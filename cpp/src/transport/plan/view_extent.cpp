#include "transport/plan/view_extent.hpp"

#include <algorithm>
#include <cmath>

namespace wambte {

ViewExtent view_extent(const Model& model, const Panel& panel) {
  const auto reach = [&](Vec3 axis) {
    return (std::abs(axis.x) * model.bounding_mm[0] + std::abs(axis.y) * model.bounding_mm[1] +
            std::abs(axis.z) * model.bounding_mm[2]) /
           2;
  };
  const std::array<double, 2> across{reach(panel.u), reach(panel.v)},
      foot{dot(panel.source - panel.foot, panel.u), dot(panel.source - panel.foot, panel.v)};
  const double deep = reach(panel.normal), distance = panel.distance_mm;
  ViewExtent s;
  for (const BoundingBlock& block : model.bounding_blocks) {
    const Vec3 ray = block.centre - panel.source;
    const double depth = dot(ray, panel.normal);
    if (depth + deep <= 0 || depth - deep >= distance) continue;
    const double most = distance / std::max(depth - deep, 1e-6), least = distance / (depth + deep);
    std::array<double, 4> box{};
    for (std::size_t side = 0; side < 2; ++side) {
      const double at = dot(ray, side == 0 ? panel.u : panel.v), lo = at - across[side],
                   hi = at + across[side];
      box[2 * side] = std::max(panel.field_mm[2 * side], foot[side] + lo * (lo < 0 ? most : least));
      box[2 * side + 1] = std::min(panel.field_mm[2 * side + 1], foot[side] + hi * (hi > 0 ? most : least));
    }
    if (box[0] >= box[1] || box[2] >= box[3]) continue;
    s.lit = {std::min(s.lit[0], box[0]), std::max(s.lit[1], box[1]), std::min(s.lit[2], box[2]),
             std::max(s.lit[3], box[3])};
    s.nearest_mm = std::min(s.nearest_mm, std::max(distance - depth - deep, 0.0));
    s.farthest_mm = std::max(s.farthest_mm, std::min(distance - depth + deep, distance));
    s.bounding_blocks.push_back(&block);
    s.gaps_mm.push_back(std::max(dot(panel.centre - block.centroid, panel.normal), deep));
  }
  return s;
}

double mean_gap_mm(const ViewExtent& s, double from_mm, double to_mm) {
  double mass = 0, moment = 0;
  for (std::size_t i = 0; i < s.bounding_blocks.size(); ++i) {
    const double gap = s.gaps_mm[i], weight = s.bounding_blocks[i]->mass;
    if (gap >= from_mm && gap <= to_mm) mass += weight, moment += weight / gap;
  }
  return mass > 0 ? mass / moment : (from_mm + to_mm) / 2;
}

}  // namespace wambte

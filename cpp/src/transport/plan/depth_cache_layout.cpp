#include "transport/plan/depth_cache_layout.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "transport/first_order/refine.hpp"
#include "transport/multiple/depth_cache.hpp"
#include "transport/tuning.hpp"

namespace wambte {

std::size_t most_cells(const Model& model, int nodes) {
  const std::size_t bytes =
      sizeof(float) * (Record::kPaths + std::size_t{1} * model.physics.view().channels * nodes);
  return std::min(tuning::kCacheBytes / bytes, 8 * model.importance_cells.all.size() + 32768);
}

DepthCacheLayout::DepthCacheLayout(const Model& model, const Flux* flux, const Importance* importance,
                                   double wanted, std::size_t most) {
  const Matter matter = model.matter();
  const std::vector<ImportanceCell>& importance_cells = model.importance_cells.all;
  double signal = 1e-300;
  for (std::size_t z = 0; z < importance_cells.size(); ++z)
    signal += static_cast<double>(importance_cells[z].mass * flux[z].scattered) * importance[z].seen;
  std::vector<float> errors(importance_cells.size());  // Were each importance cell one cell.
  double load = 1e-30;
  for (std::size_t z = 0; z < importance_cells.size(); ++z) {
    const ImportanceCell& importance_cell = importance_cells[z];
    const auto share =
        static_cast<float>(importance_cell.mass * flux[z].scattered / signal * importance[z].connect);
    errors[z] =
        static_cast<float>(tuning::kSlant) * share *
        scalar::spread(matter, matter.importance_cell_mm, importance_cell.density, importance_cell.detail, 0);
    load += scalar::load_of(errors[z]);
  }
  const double scale = std::min(std::pow(load / (wanted * wanted), 0.6), static_cast<double>(most) / load);
  for (std::size_t z = 0; z < importance_cells.size(); ++z) {
    const auto ideal = static_cast<float>(scalar::load_of(errors[z]) * scale);
    // The sides grow by one in turn, for as long as that comes nearer.
    std::array<int, 3> sides{1, 1, 1};
    int cells = 1;
    for (std::size_t axis = 2; sides[axis] < 1 << kCutBits; axis = (axis + 1) % 3) {
      const int more = cells / sides[axis] * (sides[axis] + 1);
      if (static_cast<float>(cells * more) > ideal * ideal) break;
      cells = more, ++sides[axis];
    }
    auto cut = static_cast<std::int32_t>(owners.size());
    for (const int along : {sides[2], sides[1], sides[0]}) cut = cut << kCutBits | (along - 1);
    cuts.push_back(cut);
    owners.insert(owners.end(), cells, static_cast<std::int32_t>(z));
    error += errors[z] * errors[z] * scalar::exp2(-5.F / 3 * scalar::log2(static_cast<float>(cells)));
  }
  error = std::sqrt(error);
}

}  // namespace wambte

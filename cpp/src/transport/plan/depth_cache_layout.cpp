#include "transport/plan/depth_cache_layout.hpp"

#include <algorithm>
#include <cmath>

#include "transport/multiple/cache_cuts.hpp"
#include "transport/tuning.hpp"

namespace wambte {

CacheBudget cache_budget(const Model& model, int nodes) {
  const std::size_t bytes =
      sizeof(float) * (Record::kPaths + std::size_t{1} * model.physics.view().channels * nodes);
  // A sparse object is thin on average, but its parts need not be.
  const double share = std::max(1 - model.outline.first_share(), 0.15);
  return {
      static_cast<float>((model.opaque ? tuning::kOpaqueCacheShare : tuning::kCacheShare) * model.aim /
                         share),
      static_cast<float>(tuning::kSlant),
      static_cast<int>(std::min(tuning::kCacheBytes / bytes, 8 * model.importance_cells.all.size() + 32768))};
}

std::size_t cache_capacity(const Model& model, const CacheBudget& budget) {
  const std::size_t uncut = model.importance_cells.all.size();
  return std::min(uncut + static_cast<std::size_t>(1.42 * budget.most_cells), uncut << 3 * kCutBits);
}

DepthCacheLayout::DepthCacheLayout(const Model& model, const Flux* flux, const Importance* importance,
                                   const CacheBudget& budget) {
  const Matter matter = model.matter();
  const std::vector<ImportanceCell>& cells = model.importance_cells.all;
  double signal = 0, load = 0;
  for (std::size_t i = 0; i < cells.size(); ++i)
    signal += scalar::cell_signal(cells[i], flux[i], importance[i]);
  std::vector<float> errors(cells.size());
  for (std::size_t i = 0; i < cells.size(); ++i) {
    errors[i] = scalar::uncut_error(matter, budget, cells[i], flux[i], importance[i], signal);
    load += scalar::load_of(errors[i]);
  }
  const float per_load = scalar::cells_per_load(budget, load);
  for (std::size_t i = 0; i < cells.size(); ++i) {
    const scalar::Cut cut = scalar::cut_for(errors[i], per_load);
    cuts.push_back(cut.word(static_cast<int>(owners.size())));
    owners.insert(owners.end(), cut.cells, static_cast<std::int32_t>(i));
    error += cut.variance;
  }
  error = std::sqrt(error);
}

}  // namespace wambte

// The cells of one view's optical-depth cache, worked out on the host; see transport/multiple/cache_cuts.hpp.
#pragma once

#include <vector>

#include "transport/multiple/effort.hpp"
#include "transport/plan/model.hpp"

namespace wambte {

/// For a view with so many padded nodes. Its `most_cells` bounds the memory, and keeps the cells' numbers
/// within a cut's word.
CacheBudget cache_budget(const Model& model, int nodes);
/// No layout has more cells than this.
std::size_t cache_capacity(const Model& model, const CacheBudget& budget);

struct DepthCacheLayout {
  DepthCacheLayout() = default;
  /// `flux` and `importance` are by importance cell.
  DepthCacheLayout(const Model& model, const Flux* flux, const Importance* importance,
                   const CacheBudget& budget);

  std::vector<std::int32_t> cuts;    ///< By importance cell; see kCutBits.
  std::vector<std::int32_t> owners;  ///< By cell.
  double error = 0;                  ///< As CacheBudget::error.
};

}  // namespace wambte

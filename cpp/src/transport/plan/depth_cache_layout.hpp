// How finely one view cuts each importance cell into cells of the optical-depth cache (see
// transport/multiple/depth_cache.hpp).
//
// A cell's collisions share the paths of one of them. That leaves a random error of about the cell's share of
// the signal times the spread of the optical depth across it, so bright importance cells get many cells and
// dim ones a single one.
#pragma once

#include <vector>

#include "transport/plan/model.hpp"

namespace wambte {

/// About the most cells of a view with so many padded nodes. It bounds the memory, and keeps the cells'
/// numbers within a cut's word.
std::size_t most_cells(const Model& model, int nodes);

struct DepthCacheLayout {
  DepthCacheLayout() = default;
  /// `flux` and `importance` are by importance cell. `wanted` is the error to aim for, relative to the higher
  /// orders.
  DepthCacheLayout(const Model& model, const Flux* flux, const Importance* importance, double wanted,
                   std::size_t most);

  std::vector<std::int32_t> cuts;    ///< By importance cell; see kCutBits.
  std::vector<std::int32_t> owners;  ///< By cell.
  double error = 0;                  ///< As `wanted`.
};

}  // namespace wambte

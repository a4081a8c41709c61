// How finely one view cuts each zone into cells of the path field (see transport/multiple/depth_cache.hpp).
//
// A cell's collisions share the paths of one of them. That leaves a random error of about the cell's share of
// the signal times the spread of the optical depth across it, so bright zones get many cells and dim ones a
// single one.
#pragma once

#include <vector>

#include "transport/plan/model.hpp"

namespace wambte {

/// A view has at most about this many cells. With kMostZones, that keeps their numbers within a cut's word.
constexpr std::size_t most_cells(std::size_t zones) { return 8 * zones + 32768; }

struct FieldLayout {
  FieldLayout() = default;
  /// `flux` and `worth` are by zone. `wanted` is the error to aim for, relative to the higher orders.
  FieldLayout(const Model& model, const Flux* flux, const Worth* worth, double wanted);

  std::vector<std::int32_t> cuts;     ///< By zone; see kCutBits.
  std::vector<std::int32_t> zone_of;  ///< By cell.
  double error = 0;                   ///< As `wanted`.
};

}  // namespace wambte

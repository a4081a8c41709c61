// The object as coarse importance cells, by which a view spends its effort.
#pragma once

#include <vector>

#include "transport/kernel_data.hpp"
#include "volume/packed_grid.hpp"

namespace wambte {

constexpr std::size_t kMostImportanceCells = std::size_t{1} << 13U;

struct ImportanceCells {
  ImportanceCells() = default;
  /// Each is about `wanted_mm` across, and an even number of blocks of `level`. `channels` and `unit` are as
  /// for OwnedGrid, and `weights` are the materials' in the detail energy.
  ImportanceCells(const OwnedLevel& level, double wanted_mm, const Mix& channels,
                  const std::vector<double>& unit, const std::vector<float>& weights, bool opaque,
                  const Executor& executor);

  std::vector<ImportanceCell> all;  ///< Those with matter, neighbours together.
  std::vector<Octants> octants;
  std::vector<std::int32_t> numbers;  ///< The words of `shape`; see Matter::importance cells.
  PackedGrid shape{};
  float side_mm = 0;
};

}  // namespace wambte

// Small images for a report, from the binned scan.
#pragma once

#include <optional>

#include "correction/loop/loop.hpp"

namespace wambte::correction {

struct Preview {
  /// On one grid and in the units of the result; none where nothing reconstructs the path.
  std::optional<Volume> before, after;
  Indices views;
  Stack scatter_to_primary;  ///< For those views.
};

Preview make_preview(const Problem& problem, const BinnedScan& scan, const Solution& solution,
                     bool with_volumes, Compute& compute);

}  // namespace wambte::correction

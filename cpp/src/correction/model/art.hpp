// Multiplicative ART, which mends what FDK gets wrong in truncated rows and wide cones.
#pragma once

#include <functional>
#include <vector>

#include "correction/model/model_grid.hpp"

namespace wambte::correction {

/// A gain for each voxel of the inner grid, which is kept from one iteration to the next.
class Art {
 public:
  /// The arguments must outlive it.
  Art(const Tables& tables, const BinnedScan& scan, const ModelGrid& grid, Compute& compute);

  /// The values times the gain.
  [[nodiscard]] Stack scaled(const Stack& values) const;
  /// Scales each voxel by how much the rays through it fell short. Subset 0 is all the views.
  void learn(const Stack& wanted, const Stack& found, std::size_t subset = 0);
  /// Many steps, each on a part of the views. Only where rows are cut is FDK far enough off for that.
  /// `attenuation` gives the object with the present gain.
  void sweep(const Stack& wanted, const std::function<Stack()>& attenuation);
  /// Of the rays through each voxel.
  [[nodiscard]] Stack mean_over_views(const Stack& frames, std::size_t subset = 0) const;
  [[nodiscard]] Stack fdk(const Stack& frames, FilterWindow window, double edge_per_mm = 0,
                          std::size_t subset = 0) const;

 private:
  const Tables& tables_;
  const BinnedScan& scan_;
  const ModelGrid& grid_;
  Compute& compute_;
  Stack log_gain_;
  std::vector<Indices> views_;
  std::vector<Stack> coverage_;
};

}  // namespace wambte::correction

// How the object goes on along z, past what the scan shows.
#pragma once

#include <array>

#include "correction/model/model_grid.hpp"
#include "correction/projection/voxels.hpp"

namespace wambte::correction {

/// Each end slice repeats, and its area goes on changing as it did towards that end of the field: a body that
/// narrows there closes, and one that widens grows a little more.
class Ends {
 public:
  /// `attenuation` is on the inner grid, and `seen_mm` is the field's range along z. The grid must outlive
  /// it.
  Ends(const ModelGrid& grid, const Voxels& attenuation, double bulk_per_mm, std::array<double, 2> seen_mm);

  /// From the inner grid to the whole one. Unless `extend`, the rest is vacuum.
  [[nodiscard]] Stack padded(const Stack& values, bool extend, const Executor& executor) const;

 private:
  struct End {
    double growth_per_mm = 0;        ///< Of the area, as a share of it.
    std::array<double, 2> middle{};  ///< Of the end slice, in voxels.
  };
  void write_scaled(const float* slice, const End& end, double distance_mm, float* out) const;

  const ModelGrid& grid_;
  std::array<End, 2> ends_;
};

}  // namespace wambte::correction

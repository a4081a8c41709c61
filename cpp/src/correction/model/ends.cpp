#include "correction/model/ends.hpp"

#include <algorithm>
#include <cmath>

#include "correction/model/tuning.hpp"

namespace wambte::correction {

Ends::Ends(const ModelGrid& grid, const Voxels& attenuation, double bulk_per_mm,
           std::array<double, 2> seen_mm)
    : grid_(grid) {
  const int slices = attenuation.slices();
  const double height_mm = grid.inner.voxel_mm[2];
  const auto slice_at = [&](double z_mm) {
    return std::clamp(static_cast<int>(std::lround((z_mm - grid.inner.origin_mm.z) / height_mm)), 0,
                      slices - 1);
  };
  // The area, and its first moments.
  const auto moments = [&](int z) {
    std::array<double, 3> sums{1e-9, 0, 0};
    attenuation.for_lines([&](int x, int y, std::size_t first) {
      const double filled = std::min(attenuation[first + z] / bulk_per_mm, 1.0);
      sums = {sums[0] + filled, sums[1] + filled * x, sums[2] + filled * y};
    });
    return sums;
  };
  for (int side = 0; side < 2; ++side) {
    const int outer = slice_at(seen_mm[side]);
    const int inner = slice_at(seen_mm[side] + tuning::kTrendHeight * (seen_mm[1 - side] - seen_mm[side]));
    const auto [area, x, y] = moments(side * (slices - 1));
    ends_[side].middle = {x / area, y / area};
    if (outer == inner) continue;
    ends_[side].growth_per_mm =
        (1 - moments(inner)[0] / moments(outer)[0]) / (std::abs(outer - inner) * height_mm);
  }
}

void Ends::write_scaled(const float* slice, const End& end, double distance_mm, float* out) const {
  const double area = std::min(1 + end.growth_per_mm * distance_mm, tuning::kMostWidening);
  if (area <= 0) return;
  const int across = grid_.inner.size[0];
  const double shrink = 1 / std::sqrt(area), middle = (across - 1) / 2.0;
  const double reach = grid_.radius_mm / grid_.inner.voxel_mm[0];
  for (int y = 0; y < across; ++y) {
    const double from_y = end.middle[1] + (y - end.middle[1]) * shrink;
    if (from_y < 0 || from_y >= across - 1) continue;
    const int j = static_cast<int>(from_y);
    const auto down = static_cast<float>(from_y - j);
    for (int x = 0; x < across; ++x) {
      const double from_x = end.middle[0] + (x - end.middle[0]) * shrink;
      const bool within = (x - middle) * (x - middle) + (y - middle) * (y - middle) <= reach * reach;
      if (!within || from_x < 0 || from_x >= across - 1) continue;
      const int i = static_cast<int>(from_x);
      const float *low = slice + static_cast<std::size_t>(j) * across + i, *high = low + across;
      const float left = low[0] + down * (high[0] - low[0]), right = low[1] + down * (high[1] - low[1]);
      out[static_cast<std::size_t>(y) * grid_.whole.size[0] + x] =
          left + static_cast<float>(from_x - i) * (right - left);
    }
  }
}

Stack Ends::padded(const Stack& values, bool extend, const Executor& executor) const {
  Stack out(grid_.whole);
  const int left = grid_.before[0], front = grid_.before[1], below = grid_.before[2];
  executor.run(out.frames, [&](std::size_t slice, const Executor&) {
    const auto z = static_cast<int>(slice);
    const int from = std::clamp(z - below, 0, grid_.inner.size[2] - 1), past = z - below - from;
    if (past == 0) {
      for (int y = 0; y < values.rows; ++y)
        std::copy_n(&values.at(from, y, 0), values.columns, &out.at(z, y + front, left));
    } else if (extend) {
      write_scaled(values.frame(from), ends_[past > 0 ? 1 : 0], std::abs(past) * grid_.inner.voxel_mm[2],
                   &out.at(z, front, left));
    }
  });
  return out;
}

}  // namespace wambte::correction

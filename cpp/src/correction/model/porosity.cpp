#include "correction/model/porosity.hpp"

#include <algorithm>
#include <cmath>

#include "correction/model/tuning.hpp"
#include "correction/projection/voxels.hpp"

namespace wambte::correction {
namespace {

VoxelGrid field_grid(const BinnedScan& scan) {
  const double voxel_mm = scan.geometry.detector.pixel_mm[0] / scan.field.zoom;
  const auto [low, high] = scan.field.z_mm;
  const int across = std::max(static_cast<int>(2 * scan.field.radius_mm / voxel_mm), 1),
            up = std::clamp(static_cast<int>((high - low) / voxel_mm), 1, across);
  const double first = (1 - across) * voxel_mm / 2, slice_mm = (high - low) / up;
  return {{across, across, up}, {voxel_mm, voxel_mm, slice_mm}, {first, first, low + slice_mm / 2}};
}

// The model's own image will not do, since its fit flattens faint streaks.
Voxels by_fdk(const BinnedScan& scan, const Stack& lines, double edge_per_mm, Compute& compute) {
  const VoxelGrid grid = field_grid(scan);
  FdkOptions options;
  options.edge_per_mm = edge_per_mm;
  Fdk fdk = start_fdk(scan.geometry, grid, options, compute);
  fdk.add(lines.frame(0), lines.frames, compute.polling());
  Stack values(grid);
  fdk.finish(values.frame(0));
  return smoothed(voxels_from(values, grid), 0.2F, compute.executor());
}

/// 1 in the voxels that are near the bulk's level, as are all that touch them.
Voxels bulk_of(const Voxels& volume, float base_per_mm, const Executor& executor) {
  std::vector<float> alike;
  volume.for_each([&](std::size_t i) {
    if (std::abs(volume[i] / base_per_mm - 1) < tuning::kAlike) alike.push_back(volume[i]);
  });
  const auto level = static_cast<float>(alike.empty() ? base_per_mm : quantile(std::move(alike), 0.5));
  return eroded(
      mapped([=](float x) { return std::abs(x / level - 1) < tuning::kAlike / 2 ? 1.F : 0.F; }, volume),
      executor);
}

/// The voxels of the mask, less their local mean. That takes out shading and broad anatomy.
std::vector<float> detail_of(const Voxels& field, const Voxels& mask, const Stack& local_mask,
                             const Compute& compute) {
  const Stack values = stack_from(field), inside = stack_from(mask),
              sums =
                  blurred_volume(mapped(std::multiplies<>(), values, inside), tuning::kStreakVoxels, compute);
  std::vector<float> detail;
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (inside[i] > 0) detail.push_back(values[i] - sums[i] / local_mask[i]);
  }
  return detail;
}

}  // namespace

float likeliest_porosity(const BinnedScan& scan, const Stack& lines, const Stack& change, float base_per_mm,
                         Compute& compute) {
  const Voxels volume = by_fdk(scan, lines, base_per_mm, compute),
               other = by_fdk(scan, mapped(std::plus<>(), lines, change), base_per_mm, compute),
               mask = bulk_of(volume, base_per_mm, compute.executor());
  const Stack local_mask = blurred_volume(stack_from(mask), tuning::kStreakVoxels, compute);
  const std::vector<float> uneven = detail_of(volume, mask, local_mask, compute),
                           streaks =
                               detail_of(mapped(std::minus<>(), other, volume), mask, local_mask, compute);
  // The least absolute deviations, by reweighting. With Laplace's law, the weights add up to the information.
  double share = 0, spread = tuning::kKnee * base_per_mm;
  for (int step = 0; step < tuning::kPorositySteps; ++step) {
    double pull = 0, information = 0, total = 0;
    for (std::size_t i = 0; i < uneven.size(); ++i) {
      const double left = std::abs(uneven[i] + share * streaks[i]),
                   weight = 1 / (spread * (left + spread / 3));
      pull -= weight * uneven[i] * streaks[i], information += weight * streaks[i] * streaks[i], total += left;
    }
    share = pull / (information + tuning::kVoxelsOfAFeature);
    spread = std::max(total / static_cast<double>(uneven.size() + 1), 1e-3 * base_per_mm);
  }
  return static_cast<float>(std::clamp(share, 0.0, 1.0));
}

}  // namespace wambte::correction

#include "correction/output/preview.hpp"

#include <algorithm>
#include <cmath>

#include "correction/output/volume_builder.hpp"
#include "correction/tuning.hpp"
#include "geometry/vec3.hpp"

namespace wambte::correction {
namespace {

/// The same box with fewer voxels.
VoxelGrid coarser(const VoxelGrid& grid) {
  double longest_mm = 0;
  for (int axis = 0; axis < 3; ++axis)
    longest_mm = std::max(longest_mm, grid.size[axis] * grid.voxel_mm[axis]);
  VoxelGrid small = grid;
  for (int axis = 0; axis < 3; ++axis) {
    const double extent_mm = grid.size[axis] * grid.voxel_mm[axis];
    const auto count = static_cast<int>(std::ceil(extent_mm / longest_mm * tuning::kPreviewVoxels - 1e-6));
    small.size[axis] = std::clamp(count, 1, grid.size[axis]);
    small.voxel_mm[axis] = extent_mm / small.size[axis];
    small.origin_mm = small.origin_mm + grid.axes[axis] * ((small.voxel_mm[axis] - grid.voxel_mm[axis]) / 2);
  }
  return small;
}

Volume reconstructed(const Problem& problem, const BinnedScan& scan, const Stack& signal, Compute& compute) {
  const VoxelGrid grid = coarser(problem.volume.grid);
  VolumeBuilder builder(problem, scan.geometry, grid, compute);
  Stack lines = scan.uncrop(log_of(signal, -1, compute.isa));
  if (const std::optional<double> energy_kev = problem.volume.energy_kev) {
    // For so small a picture, the base material's hardening is enough.
    const SpectralBeam beam(problem.tables, scan.geometry);
    const Substance base = base_substance(problem.tables, problem.object.materials, beam.mean_kev());
    Linearisation(beam, base, *energy_kev).apply(lines.frame(0), lines.shape(), 0, compute.executor());
  }
  builder.add(lines.frame(0), lines.frames, lines.frame(0), compute);
  Volume volume{grid, Stack(grid)};
  builder.finish(volume.values.frame(0), compute);
  return volume;
}

}  // namespace

Preview make_preview(const Problem& problem, const BinnedScan& scan, const Solution& solution,
                     bool with_volumes, Compute& compute) {
  const Stack& primary = solution.primary;
  Preview preview;
  if (with_volumes) {
    preview.before = reconstructed(problem, scan, scan.measured, compute);
    preview.after = reconstructed(problem, scan, primary, compute);
  }
  Indices shown;
  const std::size_t count = std::min(tuning::kPreviewViews, scan.views.size());
  for (std::size_t i = 0; i < count; ++i) {
    shown.push_back(i * scan.views.size() / count);
    preview.views.push_back(scan.views[shown.back()]);
  }
  preview.scatter_to_primary =
      mapped(std::divides<>(), picked(solution.scatter, shown), picked(primary, shown));
  return preview;
}

}  // namespace wambte::correction

#include "correction/loop/prior.hpp"

#include <algorithm>
#include <cmath>

#include "correction/model/material_list.hpp"
#include "correction/model/placing.hpp"
#include "correction/registration/tuning.hpp"

namespace wambte::correction {
namespace {

/// With a margin of vacuum, for a blur to spread into.
Volume attenuation_of(const Body& body, const Tables& tables, double energy_kev, double margin_mm) {
  const double voxel_mm = body.grid.voxel_mm[0];
  const int margin = static_cast<int>(margin_mm / voxel_mm) + 2;
  VoxelGrid grid = body.grid;
  for (int& count : grid.size) count += 2 * margin;
  grid.origin_mm = grid.origin_mm - Vec3{1, 1, 1} * (margin * voxel_mm);
  Stack values(grid);
  for (std::size_t m = 0; m < body.materials.size(); ++m) {
    const auto per_mm = static_cast<float>(attenuation_per_mm(tables, {body.materials[m], 1}, energy_kev));
    const Stack& density = body.density_g_cm3[m];
    for (std::size_t z = 0; z < density.frames; ++z) {
      for (int y = 0; y < density.rows; ++y) {
        float* row = &values.at(z + margin, y + margin, margin);
        for (int x = 0; x < density.columns; ++x) row[x] += per_mm * density.at(z, y, x);
      }
    }
  }
  return {grid, std::move(values)};
}

Volume first_reconstruction(const Problem& problem, const BinnedScan& scan, Stack lines, double bulk_per_mm,
                            Compute& compute) {
  const FieldOfView& field = scan.field;
  const double r = field.radius_mm;
  const VoxelGrid grid = grid_around({{{-r, -r, field.z_mm[0]}, {r, r, field.z_mm[1]}}},
                                     scan.geometry.detector.pixel_mm[0] / field.zoom);
  Stack values(grid);
  if (problem.reconstruct) {
    problem.reconstruct(std::move(lines), scan.geometry, grid, values.frame(0));
  } else {
    FdkOptions options;
    options.edge_per_mm = bulk_per_mm;
    Fdk fdk = start_fdk(scan.geometry, grid, options, compute);
    fdk.add(lines.frame(0), lines.frames, compute.polling());
    fdk.finish(values.frame(0));
  }
  return {grid, std::move(values)};
}

}  // namespace

Body coarsened(const Body& prior, const BinnedScan& scan) {
  const Bounds box = bounds_mm(prior.grid);
  const double volume_mm3 = (box[1][0] - box[0][0]) * (box[1][1] - box[0][1]) * (box[1][2] - box[0][2]);
  const double voxel_mm = std::max(scan.geometry.detector.pixel_mm[0] / scan.field.zoom,
                                   std::cbrt(volume_mm3 / tuning::kMostPriorVoxels));
  return trimmed(resampled(prior, grid_around(box, voxel_mm)));
}

Alignment register_prior(const Problem& problem, const BinnedScan& scan, const Body& prior,
                         Compute& compute) {
  const SpectralBeam beam(problem.tables, scan.geometry);
  const MaterialList materials(problem, beam);
  Stack lines = scan.uncrop(log_of(scan.measured, -1, compute.isa));
  Linearisation(beam, materials.base, materials.energy_kev)
      .apply(lines.frame(0), lines.shape(), 0, compute.executor());
  const auto relative = [per_bulk = 1 / materials.base_per_mm](Volume image) {
    for (float& x : image.values.values) x = std::min(x * per_bulk, tuning::kDensestCompared);
    return image;
  };
  const double margin_mm = 2 * tuning::kLevelSigmas[0] * scan.field.radius_mm;
  return align(
      relative(first_reconstruction(problem, scan, std::move(lines), materials.base_per_mm, compute)),
      scan.field, relative(attenuation_of(prior, problem.tables, materials.energy_kev, margin_mm)), compute);
}

}  // namespace wambte::correction

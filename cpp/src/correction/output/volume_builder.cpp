#include "correction/output/volume_builder.hpp"

#include <algorithm>

#include "correction/tuning.hpp"

namespace wambte::correction {

VolumeFacts describe_orbit(const Geometry& geometry, const VoxelGrid& grid) {
  const Coverage coverage = fdk_coverage(geometry, grid);
  VolumeFacts facts;
  facts.scan_type = coverage.kind;
  facts.warnings = coverage.warnings;
  return facts;
}

VolumeBuilder::VolumeBuilder(const Problem& problem, const Geometry& geometry, const VoxelGrid& grid,
                             Compute& compute)
    : problem_(problem), geometry_(geometry), grid_(grid) {
  const VolumeSettings& settings = problem.volume;
  const SpectralBeam beam(problem.tables, geometry);
  const double energy_kev = beam.mean_kev();
  const Substance base = base_substance(problem.tables, problem.object.materials, energy_kev);
  if (problem.reconstruct) {
    facts_.scan_type = "user";
    gathered_ = Stack(0, geometry.detector.rows, geometry.detector.columns);
    gathered_.values.reserve(geometry.views.size() * geometry.pixels());
  } else {
    facts_ = describe_orbit(geometry, grid);
    FdkOptions options;
    options.window = settings.filter;
    if (problem.object.extend) options.edge_per_mm = attenuation_per_mm(problem.tables, base, energy_kev);
    fdk_.emplace(start_fdk(geometry, grid, options, compute));
  }
  facts_.reference_kev = settings.energy_kev;
  // Views with different spectra must be brought to one energy before they can be added up.
  if ((settings.beam_hardening || geometry.spectra) && !settings.energy_kev) {
    linearisation_.emplace(beam, settings.beam_hardening.value_or(base), energy_kev);
    facts_.reference_kev = energy_kev;
  }
  if (settings.water_per_mm > 0) {
    facts_.water_per_mm = settings.water_per_mm;
  } else if (settings.water) {
    const double radius_mm =
        std::min(tuning::kWaterRadiusMm, tuning::kWaterShareOfField * FieldOfView(geometry).radius_mm);
    facts_.water_per_mm = facts_.reference_kev
                              ? attenuation_per_mm(problem.tables, *settings.water, *facts_.reference_kev)
                              : beam.cylinder_per_mm(*settings.water, radius_mm);
  } else if (settings.in_hu) {
    throw InputError("a volume in HU needs water among the tables' materials; add it, or give water_per_mm");
  }
}

void VolumeBuilder::add(const float* line_integrals, std::size_t count, float* scratch,
                        const Compute& compute) {
  const FrameShape shape{count, geometry_.detector.rows, geometry_.detector.columns};
  if (linearisation_) {
    if (scratch != line_integrals) std::copy_n(line_integrals, count * shape.pixels(), scratch);
    linearisation_->apply(scratch, shape, added_, compute.executor());
    line_integrals = scratch;
  }
  added_ += count;
  if (fdk_) return fdk_->add(line_integrals, count, compute.polling());
  gathered_.values.insert(gathered_.values.end(), line_integrals, line_integrals + count * shape.pixels());
  gathered_.frames += count;
}

void VolumeBuilder::finish(float* volume, const Compute& compute) {
  if (fdk_) {
    fdk_->finish(volume);
    fdk_.reset();  // It holds as much memory again.
  } else {
    problem_.reconstruct(std::move(gathered_), geometry_, grid_, volume);
  }
  if (!problem_.volume.in_hu || !facts_.water_per_mm) return;
  const auto scale = static_cast<float>(1000 / *facts_.water_per_mm);
  const std::size_t slice = static_cast<std::size_t>(grid_.size[0]) * grid_.size[1];
  compute.executor().run(grid_.size[2], [&](std::size_t z, const Executor&) {
    std::transform(volume + z * slice, volume + (z + 1) * slice, volume + z * slice,
                   [scale](float per_mm) { return per_mm * scale - 1000; });
  });
}

}  // namespace wambte::correction

#include "correction/pipeline/correct.hpp"

#include "correction/common/stopwatch.hpp"
#include "correction/common/text.hpp"
#include "correction/model/room.hpp"
#include "physics/annex.hpp"

namespace wambte::correction {

namespace {

void check_energy(const Problem& problem) {
  const std::optional<double> energy_kev = problem.volume.energy_kev;
  const double low = problem.tables.energy_kev.front(), high = problem.tables.energy_kev.back();
  if (!energy_kev || (*energy_kev >= low && *energy_kev <= high)) return;
  throw InputError("energy_kev is " + number(*energy_kev) + ", and the spectrum's tables run from " +
                   number(low) + " to " + number(high) +
                   " keV; give an energy between them, best near the spectrum's mean");
}

}  // namespace

void allow_for_stray_scatter(const Problem& problem, FrameReader& reader, Compute& compute) {
  if (!has_surroundings(problem.tables)) return;
  const Geometry& geometry = problem.geometry;
  const float nothing = 0;
  SolverOptions options;
  options.threads = problem.solver.threads, options.isa = problem.solver.isa;
  Solver solver(tables_of(problem.tables, {0}), geometry.detector, {{{1, 1, 1}, {1, 1, 1}, {}}, {&nothing}},
                geometry.views[0].v, options, Device(), compute.polling());
  Stack scatter(1, geometry.detector.rows, geometry.detector.columns);
  solver.solve({geometry.views[0]}, {scatter.frame(0)}, compute.polling());
  const auto scale = static_cast<float>(problem.scatter_scale);
  reader.multiply_by(mapped([scale](float share) { return 1 + scale * share; }, std::move(scatter)));
}

Outcome correct(const Problem& problem, FrameReader& reader, const Outputs& outputs, Compute& compute) {
  check_energy(problem);
  Stopwatch watch;
  Outcome outcome;
  // First, so that a path that cannot be reconstructed is refused before the work.
  std::optional<VolumeBuilder> builder;
  if (outputs.volume != nullptr) builder.emplace(problem, problem.geometry, problem.volume.grid, compute);
  if (!builder && !problem.reconstruct && !problem.object.prior) require_circle(problem.geometry);

  allow_for_stray_scatter(problem, reader, compute);
  compute.begin_stage(0, 0.05);
  const BinnedScan scan(reader, compute);
  outcome.binning_seconds = watch.lap();

  compute.begin_stage(0.05, 0.5);
  outcome.solution = find_scatter(problem, scan, compute);
  outcome.diagnosis.of_solution(problem, scan, outcome.solution, compute);
  if (outputs.preview)
    outcome.preview = make_preview(problem, scan, outcome.solution, builder.has_value(), compute);
  outcome.iteration_seconds = watch.lap();

  compute.begin_stage(0.5, 1);
  const ViewCorrection correction(problem, scan, outcome.solution, compute);
  const std::uint64_t clamped =
      full_size_pass(problem, reader, &correction, builder ? &*builder : nullptr, outputs.sinks, compute);
  outcome.diagnosis.of_clamping(problem.geometry, clamped);
  outcome.diagnosis.of_pixels(reader);
  if (builder) {
    builder->finish(outputs.volume, compute);
    outcome.volume = builder->facts();
    for (const std::string& warning : builder->facts().warnings)
      outcome.diagnosis.warnings.push_back(warning);
  }
  outcome.full_size_seconds = watch.lap();
  return outcome;
}

std::vector<std::string> reconstruct(const Problem& problem, FrameReader& reader, float* volume,
                                     Compute& compute) {
  check_energy(problem);
  VolumeBuilder builder(problem, problem.geometry, problem.volume.grid, compute);
  Diagnosis diagnosis;
  std::optional<Solution> solution;
  std::optional<ViewCorrection> hardening;
  if (problem.volume.energy_kev) {
    compute.begin_stage(0, 0.05);
    const BinnedScan scan(reader, compute);
    compute.begin_stage(0.05, 0.3);
    solution = find_object(problem, scan, compute);
    diagnosis.of_added_materials(problem, *solution);
    hardening.emplace(problem, scan, *solution, compute);
    compute.begin_stage(0.3, 1);
  }
  full_size_pass(problem, reader, hardening ? &*hardening : nullptr, &builder, {}, compute);
  builder.finish(volume, compute);
  for (const std::string& warning : builder.facts().warnings) diagnosis.warnings.push_back(warning);
  diagnosis.of_pixels(reader);
  return diagnosis.warnings;
}

}  // namespace wambte::correction

#include "correction/pipeline/correct.hpp"

#include "correction/common/stopwatch.hpp"

namespace wambte::correction {

Outcome correct(const Problem& problem, FrameReader& reader, const Outputs& outputs, Compute& compute) {
  Stopwatch watch;
  Outcome outcome;
  // First, so that a path that cannot be reconstructed is refused before the work.
  std::optional<VolumeBuilder> builder;
  if (outputs.volume != nullptr) builder.emplace(problem, problem.geometry, problem.volume.grid, compute);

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
  VolumeBuilder builder(problem, problem.geometry, problem.volume.grid, compute);
  full_size_pass(problem, reader, nullptr, &builder, {}, compute);
  builder.finish(volume, compute);
  Diagnosis diagnosis;
  diagnosis.warnings = builder.facts().warnings;
  diagnosis.of_pixels(reader);
  return diagnosis.warnings;
}

}  // namespace wambte::correction

// The whole correction of a scan of an unknown object.
#include "wambte/corrector.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <mutex>

#include "api/arguments.hpp"
#include "api/correction_settings.hpp"
#include "correction/common/spare.hpp"
#include "correction/common/text.hpp"
#include "correction/model/tuning.hpp"
#include "correction/pipeline/correct.hpp"
#include "geometry/panel.hpp"
#include "simd/turns.hpp"

namespace wambte {
inline namespace v1 {
namespace {

constexpr float kNan = std::numeric_limits<float>::quiet_NaN();

std::size_t voxels_of(const VoxelGrid& grid) {
  return std::size_t{1} * grid.size[0] * grid.size[1] * grid.size[2];
}

/// The frames that were added. Only one of the two kinds holds any.
struct KeptFrames {
  template <class T>
  void add(Span<const T> frames, std::vector<T>& own, std::size_t pixels, std::size_t views) {
    if (frames.data == nullptr || frames.size == 0 || frames.size % pixels != 0) {
      throw InputError("frames has " + std::to_string(frames.size) + " values; give whole frames of " +
                       std::to_string(pixels));
    }
    if (own.size() != size()) throw InputError("the frames so far had another type; give all in one");
    if (frames.size > views * pixels - size())
      throw InputError("the scan has " + std::to_string(views) + " views, but more frames were given");
    own.reserve(views * pixels);
    own.insert(own.end(), frames.data, frames.data + frames.size);
  }

  [[nodiscard]] std::size_t size() const { return counts.size() + floats.size(); }
  void read(std::size_t first, Span<float> out) const {
    if (counts.empty()) return correction::convert_values(&floats[first], out.size, out.data);
    correction::convert_values(&counts[first], out.size, out.data);
  }

  std::vector<std::uint16_t> counts;
  std::vector<float> floats;
};

/// Whether the object has a part that the model could neither name nor stand in for.
bool lacks_a_metal(const correction::Problem& problem, const correction::Solution& solution) {
  if (problem.object.spare_materials.size() == correction::kSpareMetals.size() || !solution.attenuation)
    return false;
  double densest_per_mm = 0;
  for (const correction::Substance& listed : problem.object.materials)
    densest_per_mm =
        std::max(densest_per_mm, attenuation_per_mm(problem.tables, listed, solution.energy_kev));
  return largest(solution.attenuation->values) > correction::tuning::kMetalOverRest * densest_per_mm;
}

CorrectionReport report_of(const correction::Problem& problem, const correction::Outcome& outcome) {
  const correction::Solution& solution = outcome.solution;
  CorrectionReport report;
  report.converged = solution.converged;
  report.iterations = static_cast<int>(solution.iterations.size());
  report.solved_views = static_cast<int>(solution.solved.views.size());
  report.mean_scatter_to_primary = outcome.diagnosis.scatter_to_primary.mean;
  report.model_mismatch = outcome.diagnosis.model_mismatch;
  report.clamped_share = outcome.diagnosis.clamped_share;
  if (outcome.volume) report.water_per_mm = outcome.volume->water_per_mm;
  report.warnings = outcome.diagnosis.warnings;
  if (lacks_a_metal(problem, solution)) {
    report.warnings.emplace_back(
        "a part of the object is far denser than the listed materials, and the tables lack the spare metals; "
        "list its material, or write the tables with --for-correction");
  }
  double worst = 0;
  for (const ViewReport& view : solution.last_solve.views) worst = std::max(worst, view.error);
  if (worst > problem.solver.tolerance && problem.solver.method != SolverOptions::Method::kCoarse) {
    report.warnings.push_back("the scatter's error may be " + correction::percent(worst, 1) +
                              ", above the tolerance; ask for a smaller tolerance");
  }
  return report;
}

/// No lambda, whose type inside a member of Corrector would be exported.
struct FrameReading {
  void operator()(std::size_t first, std::size_t count, float* out) const {
    if (source) return source(first, {out, count * pixels});
    kept.read(first * pixels, {out, count * pixels});
  }

  const FrameSource& source;
  const KeptFrames& kept;
  std::size_t pixels;
};

}  // namespace

struct Corrector::State {
  State(correction::Problem given, const CorrectionSettings& settings)
      : problem(std::move(given)), readout(api::to_readout(problem.geometry, settings)) {}

  template <class T>
  void add(Span<const T> frames, std::vector<T>& own) {
    const std::lock_guard turn(turns);
    if (source) throw InputError("this corrector reads from a source, so it takes no frames");
    kept.add(frames, own, problem.geometry.pixels(), problem.geometry.views.size());
  }

  [[nodiscard]] correction::Readout with_projections() const {
    const std::size_t pixels = problem.geometry.pixels(), views = problem.geometry.views.size();
    if (!source && kept.size() != views * pixels) {
      throw InputError("the scan has " + std::to_string(views) + " views, but only " +
                       std::to_string(kept.size() / pixels) + " frames were given");
    }
    correction::Readout whole = readout;
    whole.projections = {views, FrameReading{source, kept, pixels}};
    if (!kept.counts.empty() && !whole.line_integrals && std::isinf(whole.saturation))
      whole.saturation = std::numeric_limits<std::uint16_t>::max();
    return whole;
  }

  /// The caller has its turn. A null volume is not wanted.
  CorrectionReport run(float* volume, const OnProgress& progress) const {
    correction::Readout whole = with_projections();
    correction::Compute compute(problem.solver, api::throwing(progress));
    correction::FrameReader reader(std::move(whole), problem.geometry, compute);
    correction::Outputs outputs;
    outputs.volume = volume;
    outputs.sinks = sinks;
    CorrectionReport report = report_of(problem, correction::correct(problem, reader, outputs, compute));
    if (compute.device.unexpected) report.warnings.push_back(compute.device.note);
    return report;
  }

  Turns turns{"corrector"};
  correction::Problem problem;
  correction::Readout readout;
  KeptFrames kept;
  FrameSource source;
  correction::Sinks sinks;
};

Corrector::Corrector(const Tables& tables, const Detector& detector, Span<const View> views,
                     const CorrectionSettings& settings, const Options& options) {
  const CorrectionSettings current = api::current_settings(settings);
  state_ = std::make_unique<State>(api::to_problem(tables, detector, views, current, options), current);
}

Corrector::Corrector(Corrector&&) noexcept = default;
Corrector& Corrector::operator=(Corrector&&) noexcept = default;
Corrector::~Corrector() = default;

void Corrector::add(Span<const std::uint16_t> frames) {
  State& state = api::unmoved(state_, "corrector");
  state.add(frames, state.kept.counts);
}

void Corrector::add(Span<const float> frames) {
  State& state = api::unmoved(state_, "corrector");
  state.add(frames, state.kept.floats);
}

void Corrector::read_from(FrameSource source) {
  State& state = api::unmoved(state_, "corrector");
  const std::lock_guard turn(state.turns);
  if (state.kept.size() > 0) throw InputError("this corrector was given frames, so it takes no source");
  state.source = std::move(source);
}

void Corrector::send(FrameKind kind, FrameSink sink) {
  State& state = api::unmoved(state_, "corrector");
  const std::lock_guard turn(state.turns);
  if (kind < FrameKind::kLineIntegrals || kind > FrameKind::kOneEnergy)
    throw InputError("kind is " + std::to_string(static_cast<int>(kind)) + ", which names no kind of frame");
  if (sink && kind == FrameKind::kOneEnergy && !state.problem.volume.energy_kev)
    throw InputError("frames at one energy need that energy; set energy_kev");
  correction::Sinks& sinks = state.sinks;
  const std::array places{&sinks.line_integrals, &sinks.scatter, &sinks.weights, &sinks.one_energy};
  correction::FrameSink& place = *places[static_cast<std::size_t>(kind)];
  place = nullptr;
  if (!sink) return;
  place = [sink = std::move(sink)](std::size_t first,
                                   const std::shared_ptr<const correction::Stack>& frames) {
    sink(first, frames->values);
  };
}

void Corrector::reconstruct_with(Reconstruction reconstruction) {
  State& state = api::unmoved(state_, "corrector");
  const std::lock_guard turn(state.turns);
  state.problem.reconstruct = nullptr;
  if (!reconstruction) return;
  state.problem.reconstruct = [reconstruction = std::move(reconstruction)](
                                  const correction::Stack& lines, const correction::Geometry& geometry,
                                  const VoxelGrid& grid, float* out) {
    const std::size_t voxels = voxels_of(grid);
    std::fill_n(out, voxels, kNan);  // So that a voxel that is left out is found.
    reconstruction(lines.values, geometry.detector, geometry.views, grid, {out, voxels});
    if (!std::all_of(out, out + voxels, [](float value) { return std::isfinite(value); }))
      throw InputError("the reconstruction left voxels unwritten or not finite; write every one");
  };
}

CorrectionReport Corrector::run(const VoxelGrid& grid, Span<float> volume, const OnProgress& progress) {
  State& state = api::unmoved(state_, "corrector");
  const std::lock_guard turn(state.turns);
  validate(grid);
  api::check_array(volume, voxels_of(grid), "volume", "the grid's voxels");
  state.problem.volume.grid = grid;
  return state.run(volume.data, progress);
}

CorrectionReport Corrector::run(const OnProgress& progress) {
  State& state = api::unmoved(state_, "corrector");
  const std::lock_guard turn(state.turns);
  return state.run(nullptr, progress);
}

}  // namespace v1
}  // namespace wambte

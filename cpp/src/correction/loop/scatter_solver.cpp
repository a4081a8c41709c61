#include "correction/loop/scatter_solver.hpp"

#include <cmath>

#include "correction/common/stopwatch.hpp"
#include "correction/tuning.hpp"

namespace wambte::correction {

SolvedViews solve_adaptively(const Path& path, const Indices& start,
                             const std::function<Stack(const Indices&)>& solve, double tolerance,
                             const Compute& compute) {
  SolvedViews solved{start, solve(start), 0.0};
  std::vector<Path::Interval> pending = path.intervals(start);
  double squares = 0, settled = 0;
  for (;;) {
    Indices views;
    std::vector<Path::Interval> split;
    for (const Path::Interval& interval : pending) {
      if (const auto view = path.middle(interval)) views.push_back(*view), split.push_back(interval);
    }
    if (views.empty()) break;
    const Stack found = solve(views);
    const Stack misses = mapped([](float a, float b) { return (a - b) * (a - b); },
                                blend(path.spline(solved.views), views, solved.log_scatter, compute), found);
    solved.views.insert(solved.views.end(), views.begin(), views.end());
    append(solved.log_scatter, found);
    pending.clear();
    for (std::size_t i = 0; i < views.size(); ++i) {
      const double square = mean(misses.frame(i), misses.pixels()), at = path.position_deg[views[i]];
      const auto [low, high] = split[i];
      if (std::sqrt(square) > tuning::kMissOverTolerance * tolerance &&
          high - low >= 4 * tuning::kFinestStepDeg) {
        pending.insert(pending.end(), {{low, at}, {at, high}});
      } else {
        squares += square, ++settled;
      }
    }
  }
  if (settled > 0) solved.error = std::sqrt(squares / settled);
  return solved;
}

ScatterSolver::ScatterSolver(const Problem& problem, const BinnedScan& scan, Compute& compute)
    : problem_(problem),
      scan_(scan),
      compute_(compute),
      first_(scan.path.every(tuning::kFirstStepDeg, tuning::kFirstViews)) {
  if (problem.solved_views == 0) return;
  chosen_ = scan.path.evenly(problem.solved_views);
  if (chosen_.size() < first_.size()) first_ = chosen_;
}

ScatterSolver::Plan ScatterSolver::transport_plan(const Body& body, const SolverOptions& options) {
  Stopwatch watch;
  const Geometry& geometry = scan_.all_views;
  const auto solver =
      std::make_shared<Solver>(tables_of(problem_.tables, body.materials), geometry.detector, body.object(),
                               geometry.views[0].v, options, compute_.device, compute_.polling());
  return [this, solver, set_up_seconds = watch.lap()](const Indices& views) {
    Stopwatch solving;
    Stack scatter(views.size(), scan_.geometry.detector.rows, scan_.geometry.detector.columns);
    auto reports = solver->solve(scan_.all_views.select(views).views, {scatter.frame(0)}, compute_.polling());
    last_ = {solver, std::move(reports), set_up_seconds, solving.lap()};
    return logarithm(std::move(scatter), compute_.isa);
  };
}

ScatterSolver::Plan ScatterSolver::plan(const Body& body, bool rough, double tolerance) {
  last_ = {};
  if (const std::optional<ScatterMethod>& method = problem_.method; method && (method->quick || !rough)) {
    method->prepare(body, scan_.all_views, rough);
    return
        [this, solve = method->solve](const Indices& views) { return logarithm(solve(views), compute_.isa); };
  }
  SolverOptions options = problem_.solver;
  if (rough && (problem_.method || options.method == SolverOptions::Method::kFull)) {
    options.method = SolverOptions::Method::kWam;
    options.level = -1, options.threshold = -1;
    options.weights.clear();
  }
  options.tolerance = tolerance;
  return transport_plan(body, options);
}

Stack ScatterSolver::solve(const Body& body, bool rough) {
  const double tolerance = rough ? tuning::kRoughTolerance : problem_.solver.tolerance;
  const bool levelled = problem_.solved_views == 0 && !problem_.method &&
                        problem_.solver.method == SolverOptions::Method::kWam &&
                        tuning::kRougher * tolerance <= tuning::kRoughTolerance;
  const Plan between = plan(body, rough, levelled ? tuning::kRougher * tolerance : tolerance);
  if (const Indices& views = rough ? first_ : chosen_; !views.empty()) {
    solved_ = {views, between(views), error_};
  } else {
    solved_ = solve_adaptively(scan_.path, first_, between, tolerance, compute_);
    chosen_ = solved_.views, error_ = solved_.error;
  }
  Stack& logs = solved_.log_scatter;
  if (levelled) {
    // The first views come first in `logs`.
    const Stack misses = mapped(std::minus<>(), plan(body, rough, tolerance)(first_), logs);
    logs = mapped(std::plus<>(), blend(scan_.path.spline(first_), solved_.views, misses, compute_), logs);
  }
  const auto log_scale = static_cast<float>(std::log(std::max(problem_.scatter_scale, 1e-20)));
  for (float& value : logs.values) value += log_scale;
  return exp_of(blend(scan_.path.spline(solved_.views), scan_.views, scan_.crop(logs), compute_), 1,
                compute_.isa);
}

}  // namespace wambte::correction

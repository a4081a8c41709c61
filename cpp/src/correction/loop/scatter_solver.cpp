#include "correction/loop/scatter_solver.hpp"

#include <cmath>

#include "correction/common/stopwatch.hpp"
#include "correction/tuning.hpp"
#include "physics/cross_sections.hpp"

namespace wambte::correction {
namespace {

/// With each line's photons multiplied by its factor.
Tables with_photons(const Tables& tables, const std::vector<double>& factors) {
  Tables own = tables;
  own.line_kev.clear(), own.line_photons.clear();
  for (std::size_t i = 0; i < factors.size(); ++i) {
    if (factors[i] <= 0) continue;
    own.line_kev.push_back(tables.line_kev[i]);
    own.line_photons.push_back(tables.line_photons[i] * factors[i]);
  }
  return own;
}

}  // namespace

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

ScatterSolver::Plan ScatterSolver::transport_plan(const Tables& tables, const Body& body,
                                                  SolverOptions options) {
  options.wary = false;
  Stopwatch watch;
  const Geometry& geometry = scan_.all_views;
  const auto solver =
      std::make_shared<Solver>(tables_of(tables, body.materials), geometry.detector, body.object(),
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
  return transport_plan(problem_.tables, body, options);
}

Stack ScatterSolver::solve(const Body& body, bool rough, bool coarse) {
  const double tolerance = coarse  ? tuning::kCoarseTolerance
                           : rough ? tuning::kRoughTolerance
                                   : problem_.solver.tolerance;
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
    // What the rougher views lack changes slowly, so half the first ones tell it. They come first in `logs`.
    Indices places, views;
    for (std::size_t i = 0; i < first_.size(); ++i) {
      if (i % 2 == 0 || (i + 1 == first_.size() && !scan_.path.closed))
        places.push_back(i), views.push_back(first_[i]);
    }
    const Stack misses = mapped(std::minus<>(), plan(body, rough, tolerance)(views), picked(logs, places));
    logs = mapped(std::plus<>(), blend(scan_.path.spline(views), solved_.views, misses, compute_), logs);
  }
  const auto log_scale = static_cast<float>(std::log(std::max(problem_.scatter_scale, 1e-20)));
  for (float& value : logs.values) value += log_scale;
  solved_.weights = scan_.path.spline(solved_.views);
  if (problem_.geometry.spectra) add_spectra(body);
  return exp_of(blend(solved_.weights, scan_.views, scan_.crop(logs), compute_), 1, compute_.isa);
}

// The spectrum may jump from one view to the next, so the spline does not follow it. Its effect is a ratio
// near 1, which fast solves give well since their errors cancel in it. The ratio's logarithm is interpolated
// through the softest, the middle and the hardest anchor, as a parabola in that of their mean energies.
void ScatterSolver::add_spectra(const Body& body) {
  const Spectra& spectra = *problem_.geometry.spectra;
  const std::size_t count = spectra.photons.size();
  std::vector<Tables> tables;
  std::vector<double> index, log_kev;
  for (const std::vector<double>& photons : spectra.photons) {
    tables.push_back(with_photons(problem_.tables, photons));
    index.push_back(static_cast<double>(index.size()));
    // The small term keeps them apart where two spectra have one mean.
    log_kev.push_back(std::log(mean_line_kev(tables.back())) + 1e-6 * index.back());
  }
  SolverOptions options = problem_.solver;
  options.method = SolverOptions::Method::kWam, options.level = -1, options.threshold = -1;
  options.tolerance = tuning::kRoughTolerance;
  options.weights.clear();
  const LastSolve reported = last_;
  const Stack usual = transport_plan(problem_.tables, body, options)(first_),
              along = scan_.path.spline(first_);
  const Indices nodes = count == 2 ? Indices{0, 1} : Indices{0, count / 2, count - 1};
  for (const std::size_t node : nodes) {
    append(solved_.log_scatter,
           mapped(std::minus<>(), transport_plan(tables[node], body, options)(first_), usual));
    Stack weights = along;
    for (int view = 0; view < weights.rows; ++view) {
      const double at = interpolate(index, log_kev, spectra.places[view]);
      double share = 1;
      for (const std::size_t other : nodes)
        share *= other == node ? 1 : (at - log_kev[other]) / (log_kev[node] - log_kev[other]);
      for (int k = 0; k < weights.columns; ++k) weights.at(0, view, k) *= static_cast<float>(share);
    }
    solved_.weights = side_by_side(solved_.weights, weights);
  }
  last_ = reported;
}

}  // namespace wambte::correction

#include "correction/loop/loop.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "correction/loop/anderson.hpp"
#include "correction/loop/object_model.hpp"
#include "correction/model/placing.hpp"
#include "correction/model/room.hpp"
#include "correction/registration/tuning.hpp"
#include "correction/tuning.hpp"

namespace wambte::correction {
namespace {

/// Makes up, to first order, for how the model's rays still differ from the measured ones.
///
/// Scatter is roughly a wide blur of P L. That is far too crude for the scatter, but good enough for a ratio
/// near 1. The skin matters most: blurred over a voxel, it lies in the full beam and scatters too much.
Stack data_over_model(const BinnedScan& scan, const Stack& beam, const Stack& primary,
                      const Stack& model_lines, const Compute& compute) {
  // Away from the object, a slight error of the flat would count as matter.
  const float gain = 200 / (std::max(largest(model_lines), 0.F) + 1e-9F);
  const Stack near =
      mapped([gain](float lines, float open) { return open * std::clamp(lines * gain, 0.F, 1.F); },
             scan.blur(model_lines, tuning::kDetailWidth / 2, compute), beam);
  Stack data = mapped([](float once, float excess, float weight) { return weight * (once - excess); },
                      scattered_once(primary, compute.isa), scan.binning_excess, near);
  Stack model =
      mapped([](float signal, float lines, float weight) { return weight * signal * std::max(lines, 0.F); },
             exp_of(model_lines, -1, compute.isa), model_lines, near);
  data = scan.blur(std::move(data), tuning::kScatterWidth, compute);
  model = scan.blur(std::move(model), tuning::kScatterWidth, compute);
  for (std::size_t view = 0; view < data.frames; ++view) {
    const float* modelled = model.frame(view);
    const auto floor = static_cast<float>(0.02 * mean(modelled, model.pixels()) + 1e-20);
    float* ratio = data.frame(view);
    for (std::size_t p = 0; p < data.pixels(); ++p) {
      ratio[p] = std::clamp((ratio[p] + floor) / (modelled[p] + floor), 1 / tuning::kMostAdjustment,
                            tuning::kMostAdjustment);
    }
  }
  return exp_of(log_of(std::move(data), 1, compute.isa), tuning::kFirstOrderShare, compute.isa);
}

/// Where the scatter would settle if, from `target`, it followed a power of the primary.
///
/// Removing the target itself would overshoot, and diverge once scatter exceeds the primary. Here each pixel
/// finds the factor x for which P x + target x^power is the signal, which is always positive. It is 1 when
/// the target is what was removed, so the power sets only the speed and not the fixed point.
Stack settled(const BinnedScan& scan, const Stack& primary, const Stack& scatter, const Stack& target,
              const Compute& compute) {
  const Isa isa = compute.isa;
  Stack log_factor = primary.like();
  for (int step = 0; step < 3; ++step) {  // Newton's method, on logarithms.
    const Stack direct = mapped(std::multiplies<>(), exp_of(log_factor, 1, isa), primary);
    const Stack scattered = mapped(std::multiplies<>(), exp_of(log_factor, tuning::kPower, isa), target);
    Stack excess = mapped([](float d, float s, float p, float old) { return (d + s) / (p + old); }, direct,
                          scattered, primary, scatter);
    log_factor = mapped(
        [](float miss, float x, float d, float s) { return x - miss * (d + s) / (d + tuning::kPower * s); },
        log_of(std::move(excess), 1, isa), log_factor, direct, scattered);
  }
  log_factor = scan.blur(std::move(log_factor), tuning::kScatterWidth / 4, compute);
  return mapped(std::multiplies<>(), exp_of(std::move(log_factor), tuning::kPower, isa), target);
}

/// What lies behind metal says little, and is left out; `behind_metal` may be empty.
double change_behind_object(const Stack& previous, const Stack& primary, const Stack& behind_metal, Isa isa) {
  const Stack change = log_of(mapped(std::divides<>(), primary, previous), 1, isa);
  const float limit = shadow_limit(primary);
  double total = 0, count = 0;
  for (std::size_t i = 0; i < change.size(); ++i) {
    const double weight = !behind_metal.empty() && behind_metal[i] > 0 ? 0.01 : 1;
    if (primary[i] <= limit) total += weight * std::abs(change[i]), count += weight;
  }
  return total / count;
}

void keep_object(const ObjectModel& model, Solution& solution) {
  solution.matter = model.matter();
  solution.added_materials = model.added_materials();
  solution.attenuation = model.attenuation();
  solution.energy_kev = model.energy_kev();
  solution.detail_width = model.detail_width();
  solution.mostly_unseen = model.mostly_unseen();
}

void keep_solves(const ScatterSolver& solver, Solution& solution) {
  solution.solved = solver.solved();
  solution.last_solve = solver.last();
}

/// `outside`, unless null, is what lies outside the field.
Solution iterate(const Problem& problem, const BinnedScan& scan, const Body* outside, Compute& compute) {
  ScatterSolver solver(problem, scan, compute);
  const Stack& measured = scan.measured;
  const Stack beam =
      picked(scan.crop(open_beam(problem.tables, scan.geometry, compute)), Indices(measured.frames, 0));
  const auto most = static_cast<std::size_t>(problem.max_iterations);
  ObjectModel model(problem, scan, compute, outside);
  Anderson anderson;
  Solution solution;
  std::vector<Iteration>& history = solution.iterations;
  Stack &scatter = solution.scatter, &primary = solution.primary;
  scatter = measured.like();
  primary = model.observe(scatter);
  for (bool rough = most > 1;;) {
    const bool was_fine = model.is_fine();
    model.fit(!rough || history.size() >= tuning::kMostCoarse ||
              (!history.empty() && history.back().change < tuning::kFineBelow));
    if (model.is_fine() != was_fine) anderson.skip_secant();
    solution.body = model.body();
    solution.modelled_primary = model.primary();
    solution.modelled_scatter = solver.solve(solution.body, rough, !model.is_fine());
    const Stack target = mapped(
        std::multiplies<>(),
        data_over_model(scan, beam, primary, log_of(solution.modelled_primary, -1, compute.isa), compute),
        solution.modelled_scatter);

    const Stack proposal = settled(scan, primary, scatter, target, compute);
    const Stack weight =
        mapped([](float p, float signal) { return 1 / (p + 0.05F * signal); }, primary, measured);
    scatter = mapped([](float step, float plain) { return std::max(step, plain / 2); },
                     anderson.step(scatter, proposal, weight), proposal);
    const Stack previous = std::exchange(primary, model.observe(scatter));

    const double change = change_behind_object(previous, primary, model.behind_metal(), compute.isa);
    history.push_back({change, solver.solved().views.size(), rough});
    compute.advance(1 - std::pow(0.75, history.size()));
    solution.converged = change <= problem.solver.tolerance;
    if (!rough && (solution.converged || history.size() >= most)) {
      keep_object(model, solution);
      keep_solves(solver, solution);
      return solution;
    }
    const bool stalled = history.size() > 4 && change > tuning::kStalled * history[history.size() - 3].change;
    const bool near = model.is_fine() && change <= tuning::kRoughTolerance;
    if (rough && (near || stalled || history.size() + 1 >= most)) {
      rough = false;
      anderson.skip_secant();
    } else if (change > tuning::kLinearBelow) {
      anderson.skip_secant();
    }
  }
}

Solution from_prior(const Problem& problem, const Body& prior, const BinnedScan& scan, Compute& compute) {
  ScatterSolver solver(problem, scan, compute);
  const double voxel_mm = scan.geometry.detector.pixel_mm[0] / scan.field.zoom / 2;
  Solution solution;
  solution.body = problem.object.extra ? joined(prior, *problem.object.extra, voxel_mm) : prior;
  solution.scatter = solution.modelled_scatter = solver.solve(solution.body, false);
  solution.modelled_primary = scan.crop(exact_primary(problem.tables, scan.geometry, solution.body, compute));
  solution.primary = primary_of(scan.measured, solution.scatter);
  solution.matter.known = solution.body;
  solution.detail_width = tuning::kDetailWidth;
  solution.prior.emplace();
  keep_solves(solver, solution);
  return solution;
}

bool can_be_fitted(const Problem& problem, const BinnedScan& scan) {
  try {
    if (!problem.reconstruct) require_circle(problem.geometry);
    require_room(scan);
    return true;
  } catch (const InputError&) {
    return false;
  }
}

Solution with_prior(const Problem& problem, const Body& given, const BinnedScan& scan, Compute& compute) {
  Mismatch as_given{};
  {
    Solution alone = from_prior(problem, given, scan, compute);
    as_given = mismatch_of(scan, alone, compute);
    const bool exact =
        as_given.rms <= tuning::kExactMismatch && as_given.worst <= tuning::kExactWorstMismatch;
    if (exact || !problem.object.register_prior || !can_be_fitted(problem, scan)) return alone;
  }
  Body prior = coarsened(given, scan);
  PriorUse use{PriorUse::Part::kOutside, register_prior(problem, scan, prior, compute)};
  if (use.move.match >= tuning::kLeastMatch) {
    prior.grid = moved(prior.grid, use.move.rotation_deg, use.move.shift_mm);
  } else {
    // A field may show no edge to go by.
    use.move = {{}, {}, use.move.match};
    if (as_given.rms > tuning::kMismatchLimit) use.part = PriorUse::Part::kNone;
  }
  Solution solution =
      iterate(problem, scan, use.part == PriorUse::Part::kOutside ? &prior : nullptr, compute);
  solution.prior = use;
  return solution;
}

}  // namespace

float shadow_limit(const Stack& primary) {
  const float least = *std::min_element(primary.values.begin(), primary.values.end());
  // A line integral of 0.5, or a quarter of the largest in a thin object.
  return least < 1 ? std::max(std::exp(-0.5F), std::pow(least, 0.25F)) : std::numeric_limits<float>::max();
}

Mismatch mismatch_of(const BinnedScan& scan, const Solution& solution, const Compute& compute) {
  Stack ratio =
      mapped([](float primary, float scatter, float measured) { return (primary + scatter) / measured; },
             solution.modelled_primary, solution.modelled_scatter, scan.measured);
  Stack residual = scan.blur(log_of(std::move(ratio), 1, compute.isa), solution.detail_width, compute);
  const Stack squares = mapped([](float x) { return x * x; }, residual);
  return {std::sqrt(mean(squares.frame(0), squares.size())), std::sqrt(largest(squares)),
          std::move(residual)};
}

Solution find_scatter(const Problem& problem, const BinnedScan& scan, Compute& compute) {
  if (problem.object.prior) return with_prior(problem, *problem.object.prior, scan, compute);
  require_room(scan);
  return iterate(problem, scan, nullptr, compute);
}

Solution find_object(const Problem& problem, const BinnedScan& scan, Compute& compute) {
  ObjectModel model(problem, scan, compute);
  const std::size_t fits = tuning::kMostCoarse + 2;
  for (std::size_t fit = 0; fit < fits; ++fit) {
    model.observe(scan.measured.like());
    model.fit(fit >= tuning::kMostCoarse);
    compute.advance(static_cast<double>(fit + 1) / static_cast<double>(fits));
  }
  Solution solution;
  keep_object(model, solution);
  return solution;
}

}  // namespace wambte::correction

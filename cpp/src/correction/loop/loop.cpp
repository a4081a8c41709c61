#include "correction/loop/loop.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "correction/loop/anderson.hpp"
#include "correction/model/object_model.hpp"
#include "correction/model/placing.hpp"
#include "correction/model/room.hpp"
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
  return data;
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

double change_behind_object(const Stack& previous, const Stack& primary, Isa isa) {
  const Stack change = log_of(mapped(std::divides<>(), primary, previous), 1, isa);
  const float limit = shadow_limit(primary);
  double total = 0, count = 0;
  for (std::size_t i = 0; i < change.size(); ++i) {
    if (primary[i] <= limit) total += std::abs(change[i]), ++count;
  }
  return total / count;
}

Stack both(Stack first, const Stack& second) {
  append(first, second);
  return first;
}

/// The state is the scatter, and the beam hardening that the base material does not account for.
Solution iterate(const Problem& problem, const BinnedScan& scan, ScatterSolver& solver, Compute& compute) {
  const Stack& measured = scan.measured;
  const Stack beam =
      picked(scan.crop(open_beam(problem.tables, scan.geometry, compute)), Indices(measured.frames, 0));
  const auto most = static_cast<std::size_t>(problem.max_iterations);
  ObjectModel model(problem, scan, compute);
  Anderson anderson;
  Solution solution;
  std::vector<Iteration>& history = solution.iterations;
  Stack scatter = measured.like(), hardening = measured.like(), primary = measured;
  for (bool rough = most > 1;;) {
    Fit fit = model.fit(mapped(std::plus<>(), model.linearised(log_of(primary, -1, compute.isa)), hardening));
    solution.modelled_scatter = solver.solve(fit.body, rough);
    const Stack target =
        mapped(std::multiplies<>(), data_over_model(scan, beam, primary, fit.as_read, compute),
               solution.modelled_scatter);

    const Stack proposal = both(settled(scan, primary, scatter, target, compute),
                                mapped(std::minus<>(), fit.one_energy, model.linearised(fit.as_read)));
    const Stack weight =
        mapped([](float p, float signal) { return 1 / (p + 0.05F * signal); }, primary, measured);
    const Stack state = anderson.step(both(scatter, hardening), proposal, both(weight, measured.like(1)));
    for (std::size_t i = 0; i < scatter.size(); ++i) {
      scatter[i] = std::max(state[i], proposal[i] / 2);
      hardening[i] = state[scatter.size() + i];
    }
    const Stack previous = std::exchange(primary, primary_of(measured, scatter));

    const double change = change_behind_object(previous, primary, compute.isa);
    history.push_back({change, solver.solved().views.size(), rough});
    compute.advance(1 - std::pow(0.75, history.size()));
    solution.converged = change <= problem.solver.tolerance;
    if (!rough && (solution.converged || history.size() >= most)) {
      solution.scatter = std::move(scatter);
      solution.modelled_primary = exp_of(std::move(fit.as_read), -1, compute.isa);
      solution.body = std::move(fit.body);
      solution.attenuation = model.attenuation();
      solution.energy_kev = model.energy_kev();
      solution.detail_width = model.detail_width();
      return solution;
    }
    const bool stalled = history.size() > 4 && change > tuning::kStalled * history[history.size() - 3].change;
    if (rough && (change <= tuning::kRoughTolerance || stalled || history.size() + 1 >= most)) {
      rough = false;
      anderson.skip_secant();
    } else if (change > tuning::kLinearBelow) {
      anderson.skip_secant();
    }
  }
}

Solution from_prior(const Problem& problem, const Body& prior, const BinnedScan& scan, ScatterSolver& solver,
                    Compute& compute) {
  const double voxel_mm = scan.geometry.detector.pixel_mm[0] / scan.field.zoom / 2;
  Solution solution;
  solution.body = problem.object.extra ? joined(prior, *problem.object.extra, voxel_mm) : prior;
  solution.scatter = solution.modelled_scatter = solver.solve(solution.body, false);
  solution.modelled_primary = scan.crop(exact_primary(problem.tables, scan.geometry, solution.body, compute));
  solution.detail_width = tuning::kDetailWidth;
  return solution;
}

}  // namespace

Stack primary_of(const Stack& measured, const Stack& scatter) {
  return mapped([](float signal, float s) { return std::max(signal - s, tuning::kLeastShare * signal); },
                measured, scatter);
}

float shadow_limit(const Stack& primary) {
  const float least = *std::min_element(primary.values.begin(), primary.values.end());
  // A line integral of 0.5, or a quarter of the largest in a thin object.
  return least < 1 ? std::max(std::exp(-0.5F), std::pow(least, 0.25F)) : std::numeric_limits<float>::max();
}

Solution find_scatter(const Problem& problem, const BinnedScan& scan, Compute& compute) {
  const std::optional<Body>& prior = problem.object.prior;
  if (!prior) require_room(scan);
  ScatterSolver solver(problem, scan, compute);
  Solution solution =
      prior ? from_prior(problem, *prior, scan, solver, compute) : iterate(problem, scan, solver, compute);
  solution.solved = solver.solved();
  solution.last_solve = solver.last();
  return solution;
}

}  // namespace wambte::correction

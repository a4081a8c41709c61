#include "transport/plan/backend.hpp"

#include <algorithm>
#include <cmath>

#include "transport/multiple/lattice.hpp"
#include "transport/plan/fine_images.hpp"
#include "transport/plan/resolution.hpp"

namespace wambte {
namespace {

using Image = std::vector<float>;

using namespace tuning;
constexpr double kWantedNodeShare = 0.2;

Shares shares_of(const Effort& effort, const ViewSetup& view, const NodeSignals& signals) {
  const OwnedNodes &first = view.first_nodes, &nodes = view.multiple_nodes;
  const SignalsSoFar<float> so_far{signals.first.data(), first.columns, first.rows,   signals.multiple.data(),
                                   nodes.columns,        nodes.rows,    nodes.padded, signals.paths};
  return scalar::shares_from(effort, scalar::sum_shares(so_far, 0, 1), nodes.count(), signals.paths);
}

// As an RMS over the nodes and relative to the total there, if the blocks' errors were independent.
double block_noise(const ViewSetup& view, const NodeSignals& signals) {
  const OwnedNodes& nodes = view.first_nodes;
  const Image multiple =
      upsample(view.multiple_nodes, mean_multiple(view, signals).data(), {nodes.columns, nodes.rows}, 2);
  double squares = 0;
  for (int node = 0; node < nodes.count(); ++node) {
    const double total = static_cast<double>(signals.first[node]) +
                         multiple[node % nodes.rows * nodes.columns + node / nodes.rows];
    squares += std::min(signals.first_variance[node] / (std::pow(total * kVarianceScale, 2) + 1e-300), 1.0);
  }
  return std::sqrt(squares / nodes.count());
}

// The relative error of interpolating between nodes, across the panel and down it, from how far two orders of
// it differ. `weight` scales both.
std::array<double, 2> interpolation_errors(const OwnedNodes& nodes, const Image& values, double weight) {
  std::array<double, 2> errors{};
  for (std::size_t side = 0; side < 2; ++side) {
    std::array<int, 2> size{nodes.columns, nodes.rows};
    size[side] = 2 * size[side] - 1;
    // With four nodes or fewer, both usual orders would be the same polynomial.
    const int order = size[side] < 9 ? std::max((size[side] - 1) / 2, 2) : 4;
    const Image low = upsample(nodes, values.data(), size, order),
                high = upsample(nodes, values.data(), size, 6);
    double squares = 0;
    for (std::size_t i = 0; i < low.size(); ++i)
      squares += std::pow((low[i] - high[i]) / (std::abs(high[i]) + 1e-300), 2);
    errors[side] = weight * std::sqrt(squares / static_cast<double>(low.size()));
  }
  return errors;
}

}  // namespace

Work& Work::operator+=(const Work& other) {
  for (std::size_t stage = 0; stage < seconds.size(); ++stage) seconds[stage] += other.seconds[stage];
  source_blocks += other.source_blocks;
  lit_mm3 += other.lit_mm3;
  refined_mm3 += other.refined_mm3;
  trace_steps += other.trace_steps;
  collisions += other.collisions;
  scored += other.scored;
  cache_cells += other.cache_cells;
  traced_cells += other.traced_cells;
  return *this;
}

std::vector<ViewReport> Backend::solve(const std::vector<View>& views, const Images& images,
                                       const Executor& executor, const std::function<void()>& done) {
  std::vector<ViewReport> reports(views.size());
  std::vector<ViewTask> tasks;
  for (std::size_t index = 0; index < views.size(); ++index) tasks.push_back({views[index], index, {}});
  run(tasks, images, executor, [&](std::size_t index, const ViewReport& report) {
    reports[index] = report;
    if (report.wanted.usual()) done();
  });
  tasks.clear();
  for (std::size_t index = 0; index < views.size(); ++index) {
    if (!reports[index].wanted.usual()) tasks.push_back({views[index], index, reports[index].wanted});
  }
  run(tasks, images, executor, [&](std::size_t index, const ViewReport& report) {
    Work dropped;
    dropped.seconds = reports[index].work.seconds;
    reports[index] = report;
    reports[index].work += dropped;
    done();
  });
  return reports;
}

float first_order_budget(const Model& model) {
  const double share = model.wary ? kWaryBlockShare : kBlockShare;
  return static_cast<float>(share * model.aim / std::max(model.outline.first_share(), 0.4));
}

DepthCacheLayout lay_out_cache(const Model& model, const ViewSetup& view, const Flux* flux,
                               const Importance* importance, NodeSignals& signals, Work& work) {
  DepthCacheLayout layout(model, flux, importance, cache_budget(model, view.multiple_nodes.padded));
  signals.cache_error = layout.error;
  work.cache_cells = static_cast<double>(layout.owners.size());
  return layout;
}

Walk pilot_walk(const Model& model) {
  Walk walk{};
  std::copy(kLatticeVector.begin(), kLatticeVector.end(), walk.lattice);
  walk.seed = scalar::scramble(model.options.seed * 2U + 2U);
  walk.pilot = true;
  // The stretch offsets the fading of scattered radiation, in as far as the object is thick enough to need
  // it.
  const double thick = 1 - std::exp(-model.outline.per_mm * model.outline.size_mm / 2);
  walk.stretch = static_cast<float>(std::min(kStretch * model.matter().reach * thick, 0.8));
  return walk;
}

Walk walk_of(const Model& model, const std::int32_t* cuts) {
  Walk walk = pilot_walk(model);
  walk.seed = scalar::scramble(model.options.seed * 2U + 1U);
  walk.pilot = false;
  walk.cuts = cuts;
  return walk;
}

Effort effort_of(const Model& model, const ViewSetup& view) {
  constexpr int kGrain = kSiblings * kNodeBatch;  // Every round is a multiple of it.
  Effort effort{};
  effort.least = 2 * kGrain;
  while (effort.least < kLeastPaths * std::pow(kStandardAim / model.aim, 1.6)) effort.least *= 2;
  // The first round's collisions all wait for their cells, so it is kept small.
  effort.opening = std::min(effort.least, 1024);
  effort.most = (view.contact ? 2 : 128) * effort.least;

  // In a thin object the second collision is far lighter than the first.
  const double second = std::clamp(3 * model.outline.albedo * model.outline.depth, 1e-9, 1.0);
  // More nodes and a grid make scoring dearer, and so fewer are worth it.
  const double cheapness =
      std::sqrt(48.0 / std::max(view.multiple_nodes.count(), 32) / (1 + model.physics.view().grid.layers));
  effort.keep_walk = kKeepWalk;
  effort.keep_connect = cheapness * kKeepConnect / second;

  // The noise of few paths has long tails, which need a margin.
  const double aim = model.aim * std::pow(std::min(kStandardAim / model.aim, 1.0), 0.3);
  effort.variance = std::pow(kPathShare * aim, 2);
  effort.usual_variance = kUsualVariance;
  effort.common_weight = kCommonWeight;
  effort.slack = kPathSlack;
  return effort;
}

int paths_wanted(const Model& model, const ViewSetup& view, const NodeSignals& signals) {
  const Effort effort = effort_of(model, view);
  if (signals.paths < effort.least) return scalar::early_paths(effort, signals.paths);
  return scalar::later_paths(effort, signals.paths, shares_of(effort, view, signals));
}

void judge_view(const Model& model, const ViewSetup& view, const NodeSignals& signals, ViewReport& report) {
  const Shares shares = shares_of(effort_of(model, view), view, signals);
  report.paths = signals.paths * kReplicates;
  report.first_nodes = {view.first_nodes.columns, view.first_nodes.rows};
  report.multiple_nodes = {view.multiple_nodes.columns, view.multiple_nodes.rows};
  report.first_error = kBlockErrorFactor * block_noise(view, signals);
  report.multiple_error = std::hypot(shares.noise, shares.multiple * signals.cache_error);
  const auto first = interpolation_errors(view.first_nodes, signals.first, kNodeErrorFactor * shares.first),
             multiple = interpolation_errors(view.multiple_nodes, mean_multiple(view, signals),
                                             kNodeErrorFactor * shares.multiple);
  report.node_error = std::hypot(std::hypot(first[0], first[1]), std::hypot(multiple[0], multiple[1]));

  const double resolution_error = std::hypot(report.node_error, report.peak_error);
  report.error = std::hypot(std::hypot(report.first_error, report.multiple_error, resolution_error),
                            std::max((model.wary ? kWaryRest : kRest) * model.options.tolerance, kFixedBias),
                            std::hypot(model.energy_error, model.ray_error));
  if (model.wary) report.error += kExcessTail * std::max(report.error - model.options.tolerance, 0.0);
  if (view.contact || report.first_error > kHopelessError ||
      report.error <= (model.wary ? kWarySolveAgainAbove : kSolveAgainAbove) * model.options.tolerance)
    return;
  if (const double excess = report.first_error / (kMostBlockShare * model.options.tolerance);
      excess > 1 && model.marked.empty())
    report.wanted.blocks = std::min(1.3 * excess, 3.0);
  if (resolution_error > kMostNodeShare * model.aim) {
    const auto closer = [&](std::array<double, 2> sides) {
      for (double& side : sides)
        side = std::clamp(std::pow(side / (kWantedNodeShare * model.aim), 0.4), 1.0, 3.0);
      // The forward peak shrinks only with the wider of the two spacings.
      const double least = std::sqrt(std::max(sides[0], sides[1]));
      return std::array<double, 2>{std::max(sides[0], least), std::max(sides[1], least)};
    };
    const double peak = report.peak_error / std::sqrt(2.0);
    report.wanted.first = closer({std::hypot(first[0], peak), std::hypot(first[1], peak)});
    report.wanted.multiple = closer(multiple);
  }
}

}  // namespace wambte

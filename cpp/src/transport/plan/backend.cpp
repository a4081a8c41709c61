#include "transport/plan/backend.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "transport/multiple/lattice.hpp"
#include "transport/plan/fine_images.hpp"
#include "transport/plan/resolution.hpp"

namespace wambte {
namespace {

using Image = std::vector<float>;

using namespace tuning;
constexpr double kWantedNodeShare = 0.2;

// Relative to the total, as root mean squares over the higher orders' nodes.
struct Shares {
  double first, multiple, noise;
  double common;  // The part of the noise that all nodes share.
};

Shares shares_of(const ViewSetup& view, const NodeSignals& signals) {
  const OwnedNodes& nodes = view.multiple_nodes;
  const Image first = upsample(view.first_nodes, signals.first.data(), {nodes.columns, nodes.rows}, 2);
  const Image mean = mean_multiple(view, signals);
  Shares squares{};
  std::array<double, kReplicates> shift{};
  // The whole rule does better than its replicates would if they were independent.
  constexpr double kPairs = kReplicates * (kReplicates - 1) / 0.65;
  for (int node = 0; node < nodes.count(); ++node) {
    const double direct = first[node % nodes.rows * nodes.columns + node / nodes.rows],
                 total = direct + mean[node] + 1e-300;
    squares.first += std::pow(direct / total, 2);
    squares.multiple += std::pow(mean[node] / total, 2);
    for (std::size_t replicate = 0; replicate < kReplicates; ++replicate) {
      const double miss =
          (signals.multiple[replicate * nodes.padded + node] / signals.paths - mean[node]) / total;
      squares.noise += miss * miss;
      shift[replicate] += miss / nodes.count();
    }
  }
  // A run that has missed the rare heavy paths is both too low and too steady, so the measured noise is not
  // believed below what paths usually have.
  const double multiple = squares.multiple / nodes.count(),
               usual = kUsualVariance * multiple / kReplicates / signals.paths;
  const double common = std::inner_product(shift.begin(), shift.end(), shift.begin(), 0.0) / kPairs;
  return {std::sqrt(squares.first / nodes.count()), std::sqrt(multiple),
          std::sqrt(std::max(squares.noise / nodes.count() / kPairs, usual)),
          std::sqrt(std::max(common, usual / 2))};
}

// The relative error of interpolating between nodes, across the panel and down it, from how far two orders of
// it differ. `weight` scales both.
std::array<double, 2> interpolation_errors(const OwnedNodes& nodes, const Image& values, double weight) {
  std::array<double, 2> errors{};
  for (std::size_t side = 0; side < 2; ++side) {
    std::array<int, 2> size{nodes.columns, nodes.rows};
    size[side] = 2 * size[side] - 1;
    const Image low = upsample(nodes, values.data(), size, 4), high = upsample(nodes, values.data(), size, 6);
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
  first_variance += other.first_variance;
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
  return static_cast<float>(kBlockShare * model.aim / std::max(model.outline.first_share(), 0.4));
}

DepthCacheLayout lay_out_cache(const Model& model, const ViewSetup& view, const Flux* flux,
                               const Importance* importance, NodeSignals& signals, Work& work) {
  // A sparse object is thin on average, but its parts need not be.
  const double share = std::max(1 - model.outline.first_share(), 0.15);
  DepthCacheLayout layout(model, flux, importance, kCacheShare * model.aim / share,
                          most_cells(model, view.multiple_nodes.padded));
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

Walk walk_of(const Model& model, const ViewSetup& view, const Pilot& pilot, const std::int32_t* cuts) {
  Walk walk = pilot_walk(model);
  walk.seed = scalar::scramble(model.options.seed * 2U + 1U);
  walk.pilot = false;
  walk.cuts = cuts;
  // In a thin object the second collision is far lighter than the first.
  const double second = std::clamp(3 * model.outline.albedo * model.outline.depth, 1e-9, 1.0);
  // More nodes and a grid make scoring dearer, and so fewer are worth it.
  const double cheapness =
      std::sqrt(48.0 / std::max(view.multiple_nodes.count(), 32) / (1 + model.physics.view().grid.layers));
  // If the pilot missed a sparse object, the few paths that meet it are all kept.
  const auto scale = [](double keep, double importance) {
    return static_cast<float>(std::min(keep * kPilotPaths / (importance + 1e-300), 1e20));
  };
  walk.keep_walk = scale(kKeepWalk, pilot.walk);
  walk.keep_connect = scale(cheapness * kKeepConnect / second, pilot.connect);
  return walk;
}

int paths_wanted(const Model& model, const ViewSetup& view, const NodeSignals& signals) {
  constexpr int kGrain = kSiblings * kNodeBatch;  // Every round is a multiple of it.
  int least = 2 * kGrain;
  while (least < kLeastPaths * std::pow(kStandardAim / model.aim, 1.6)) least *= 2;

  // The first round's collisions all wait for their cells, so it is kept small.
  if (signals.paths < least) return signals.paths == 0 ? std::min(least, 1024) : least;
  const Shares shares = shares_of(view, signals);
  // The noise of few paths has long tails, which need a margin.
  const double aim = model.aim * std::pow(std::min(kStandardAim / model.aim, 1.0), 0.3);
  // Noise that differs from node to node averages to a steady RMS; a shift of all of them is a single draw,
  // and so needs a wider margin.
  const double excess = (shares.noise * shares.noise + kCommonWeight * shares.common * shares.common) /
                        std::pow(kPathShare * aim, 2);
  // A short run measures its noise too roughly to plan far ahead.
  const double needed = signals.paths * (excess > 4 ? excess * 0.7 : excess);
  const double wanted = std::min(needed / kPathSlack, (view.contact ? 2.0 : 128.0) * least);
  // The rule is best at powers of 2, and next best halfway between them.
  int paths = least;
  for (int step = 0; paths < wanted; ++step) paths = step % 2 == 0 ? paths / 2 * 3 : paths / 3 * 4;
  return std::max(paths, signals.paths);
}

void judge_view(const Model& model, const ViewSetup& view, const NodeSignals& signals, ViewReport& report) {
  const Shares shares = shares_of(view, signals);
  report.paths = signals.paths * kReplicates;
  report.first_nodes = {view.first_nodes.columns, view.first_nodes.rows};
  report.multiple_nodes = {view.multiple_nodes.columns, view.multiple_nodes.rows};
  report.first_error =
      kBlockErrorFactor * shares.first * view.beam.locality * std::sqrt(report.work.first_variance);
  report.multiple_error = std::hypot(shares.noise, shares.multiple * signals.cache_error);
  const auto first = interpolation_errors(view.first_nodes, signals.first, kNodeErrorFactor * shares.first),
             multiple = interpolation_errors(view.multiple_nodes, mean_multiple(view, signals),
                                             kNodeErrorFactor * shares.multiple);
  report.node_error = std::hypot(std::hypot(first[0], first[1]), std::hypot(multiple[0], multiple[1]));

  const double resolution_error = std::hypot(report.node_error, report.peak_error);
  report.error = std::hypot(std::hypot(report.first_error, report.multiple_error, resolution_error),
                            std::max(0.35 * model.options.tolerance, kFixedBias), model.energy_error);
  if (!view.contact && resolution_error > kMostNodeShare * model.aim &&
      report.error > 0.92 * model.options.tolerance) {
    const auto closer = [&](std::array<double, 2> sides) {
      for (double& side : sides)
        side = std::clamp(std::pow(side / (kWantedNodeShare * model.aim), 0.4), 1.0, 3.0);
      // The forward peak shrinks only with the wider of the two spacings.
      const double least = std::sqrt(std::max(sides[0], sides[1]));
      return std::array<double, 2>{std::max(sides[0], least), std::max(sides[1], least)};
    };
    const double peak = report.peak_error / std::sqrt(2.0);
    report.wanted = {closer({std::hypot(first[0], peak), std::hypot(first[1], peak)}), closer(multiple)};
  }
}

}  // namespace wambte

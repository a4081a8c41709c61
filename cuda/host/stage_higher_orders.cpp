#include "host/stages.hpp"
#include "transport/multiple/depth_cache.hpp"

namespace wambte::gpu {
namespace {

std::size_t most_record_floats(const Model& model, int padded) {
  Nodes nodes{};
  nodes.padded = padded;
  return cache_capacity(model, cache_budget(model, padded)) *
         scalar::record_floats(model.physics.view(), nodes);
}

}  // namespace

std::size_t HigherOrderStage::view_bytes(const Model& model, const Portions& portions, int nodes) {
  return most_record_floats(model, nodes) * sizeof(float) +
         std::size_t{kReplicates} * portions.paths * (portions.collisions * sizeof(Vertex) + sizeof(Paused));
}

void HigherOrderStage::start() {
  const Model& model = c_.model;
  std::size_t cells = 0, floats = 0;
  for (const ViewState& view : c_.views) {
    const int padded = view.setup.multiple_nodes.padded;
    cells = std::max(cells, cache_capacity(model, cache_budget(model, padded)));
    floats = std::max(floats, most_record_floats(model, padded));
  }
  cache_ = {c_.room<float>(c_.job.importance_cell_count), c_.room<std::int32_t>(c_.job.importance_cell_count),
            c_.room<std::int32_t>(cells), c_.room<unsigned long long>(cells), c_.room<float>(floats)};
  lay_out_cache(c_.queue, c_.job, c_.rating, cache_);
  c_.clock.charge(kDepthCache);

  std::vector<Walk> walks(c_.views.size());
  for (unsigned view = 0; view < walks.size(); ++view) walks[view] = walk_of(model, cache_.cuts[view]);
  const int blocks = static_cast<int>(blocks_for(c_.portions.paths, kPathsABlock));
  const std::size_t paths = std::size_t{kReplicates} * blocks * kPathsABlock;
  paths_ = {pilot_walk(model),
            c_.queue.send(walks),
            c_.room<Pilot>(kPilotPaths / kPathsAWarp),
            blocks * kPathsABlock,
            c_.portions.collisions * kPathsAWarp,
            c_.room<Segment>(paths / kPathsAWarp),
            c_.room<Vertex>(paths * c_.portions.collisions),
            c_.room<Paused>(paths),
            c_.partial(kReplicates, blocks, c_.job.multiple_padded)};
  totals_ = c_.queue.mirror(paths_.signal.totals, c_.views.size() * kReplicates * c_.job.multiple_padded);
  run_pilot(c_.queue, c_.job, c_.rating, paths_);
  start_paths(c_.queue, c_.job, paths_);
  c_.clock.charge(kWalk);
}

void HigherOrderStage::go_on(int steps, const FirstOrder& first) {
  for (int step = 0; step < steps; ++step) {
    walk_paths(c_.queue, c_.job, c_.rating, cache_, paths_);
    c_.clock.charge(kWalk);
    trace_cache(c_.queue, c_.job, cache_);
    c_.clock.charge(kDepthCache);
    score_paths(c_.queue, c_.job, cache_, paths_);
    advance_paths(c_.queue, c_.job, first, paths_);
    c_.clock.charge(kHigherOrders);
  }
  c_.queue.fetch(totals_);
}

void HigherOrderStage::finish() {
  const double* row = totals_.here;
  const Progress* progress = c_.progress.here;
  for (ViewState& view : c_.views) {
    std::vector<double>& sums = view.signals.multiple;
    for (int replicate = 0; replicate < kReplicates; ++replicate, row += c_.job.multiple_padded)
      sums.insert(sums.end(), row, row + view.setup.multiple_nodes.padded);
    view.signals.paths = progress->paths;
    view.signals.cache_error = progress->cache_error;
    Work& work = view.report.work;
    work.cache_cells = progress->cells;
    work.collisions = kPilotPaths + progress->collisions;
    work.scored = progress->scored;
    ++progress;
  }
}

}  // namespace wambte::gpu

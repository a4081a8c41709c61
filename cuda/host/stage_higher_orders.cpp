#include "host/stages.hpp"
#include "transport/multiple/depth_cache.hpp"

namespace wambte::gpu {

void HigherOrderStage::prepare(const std::vector<Walk>& walks, int replicates) {
  paths_.walks = walks_.upload(walks);
  paths_.replicates = replicates;
  paths_.row = c_.job.multiple_padded + Paths::kExtras;
  paths_.totals = totals_.zeroed(walks.size() * replicates * paths_.row);
}

void HigherOrderStage::follow() {
  paths_.partial = partial_.reserve(c_.views.size() * paths_.replicates * paths_.row *
                                    blocks_for(paths_.counts.most(), kPathsABlock));
  follow_paths(c_.stream, c_.job, c_.rating, cache_, paths_);
  c_.clock.charge(kHigherOrders);
}

ByView<std::int32_t> HigherOrderStage::lay_out(const ImportanceStage& rated) {
  const std::vector<Flux> flux = rated.flux();
  const std::vector<Importance> importance = rated.importance();
  std::vector<std::vector<std::int32_t>> cuts, owners;
  cache_ = {};
  for (std::size_t i = 0; i < c_.views.size(); ++i) {
    const std::size_t first = i * c_.job.importance_cell_count;
    DepthCacheLayout layout = lay_out_cache(c_.model, c_.views[i].setup, &flux[first], &importance[first],
                                            c_.views[i].signals, c_.views[i].report.work);
    cache_.counts.of[i] = static_cast<int>(layout.owners.size());
    cuts.push_back(std::move(layout.cuts));
    owners.push_back(std::move(layout.owners));
  }
  const std::size_t views = c_.views.size(), cells = cache_.counts.most();
  static_assert(kUnwanted == ~std::uint64_t{0});
  Nodes most{};
  most.padded = c_.job.multiple_padded;
  cache_.owners = owners_.upload_each(owners);
  cache_.bids = {bids_.filled(views * cells, 0xff), cells};
  cache_.records = records_.for_views(views, cells * scalar::record_floats(c_.job.physics, most));
  return cuts_.upload_each(cuts);
}

void HigherOrderStage::run_pilot(const ImportanceStage& rated) {
  const std::size_t views = c_.views.size();
  const ByView<std::int32_t> cuts = lay_out(rated);
  paths_ = {};
  paths_.counters = counters_.zeroed(views);
  std::vector<Walk> walks(views, pilot_walk(c_.model));
  prepare(walks, 1);
  std::fill_n(paths_.counts.of, views, kPilotPaths);
  follow();

  const std::vector<double> totals = totals_.download(views * paths_.row);
  for (unsigned i = 0; i < views; ++i) {
    const double* extras = &totals[std::size_t{i} * paths_.row + c_.job.multiple_padded];
    const Pilot pilot{static_cast<float>(extras[Paths::kWalkImportance]),
                      static_cast<float>(extras[Paths::kConnectImportance])};
    walks[i] = walk_of(c_.model, c_.views[i].setup, pilot, cuts[i]);
  }
  prepare(walks, kReplicates);
}

void HigherOrderStage::follow_round(const Counts& wanted, bool bidding, const Executor& executor) {
  paths_.bidding = bidding;
  for (int done = 0;; done += c_.portions.paths) {
    for (std::size_t i = 0; i < c_.views.size(); ++i) {
      const int so_far = c_.views[i].signals.paths;
      paths_.first.of[i] = kReplicates * so_far + done;
      paths_.apart.of[i] = wanted.of[i] - so_far;
      paths_.counts.of[i] = std::clamp(paths_.apart.of[i] - done, 0, c_.portions.paths);
    }
    if (paths_.counts.most() == 0) return;
    if (done > 0) c_.stream.finish();  // A long queue could not be cancelled.
    executor.checkpoint();
    follow();
  }
}

bool HigherOrderStage::start(const Executor& executor) {
  Counts wanted{};
  bool more = false;
  for (std::size_t i = 0; i < c_.views.size(); ++i) {
    wanted.of[i] = paths_wanted(c_.model, c_.views[i].setup, c_.views[i].signals);
    more |= wanted.of[i] > c_.views[i].signals.paths;
  }
  if (!more) return false;
  // Following the paths twice needs no list of their collisions.
  follow_round(wanted, true, executor);
  trace_cache(c_.stream, c_.job, cache_);
  c_.clock.charge(kDepthCache);
  follow_round(wanted, false, executor);
  for (std::size_t i = 0; i < c_.views.size(); ++i) c_.views[i].signals.paths = wanted.of[i];
  return true;
}

void HigherOrderStage::finish(const Executor& executor) {
  do {
    const std::vector<double> totals = totals_.download(c_.views.size() * kReplicates * paths_.row);
    const double* row = totals.data();
    for (ViewState& view : c_.views) {
      std::vector<double>& sums = view.signals.multiple;
      sums.clear();
      for (int replicate = 0; replicate < kReplicates; ++replicate, row += paths_.row)
        sums.insert(sums.end(), row, row + view.setup.multiple_nodes.padded);
    }
  } while (start(executor));

  const std::vector<PathCounters> counters = counters_.download(c_.views.size());
  for (std::size_t i = 0; i < counters.size(); ++i) {
    c_.views[i].report.work.collisions = static_cast<double>(counters[i].collisions);
    c_.views[i].report.work.scored = static_cast<double>(counters[i].scored);
  }
}

}  // namespace wambte::gpu

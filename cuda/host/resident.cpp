#include "host/resident.hpp"

namespace wambte::gpu {

Physics send_physics(Queue& queue, const OwnedPhysics& physics) {
  Physics there = physics.view();
  there.rows = queue.send(physics.rows);
  there.bowtie_mm = queue.send(physics.bowtie_mm);
  there.source = queue.send(physics.source);
  there.by_bin = queue.send(physics.by_bin);
  there.quantiles = queue.send(physics.quantiles);
  return there;
}

void Resident::build_pyramid(const std::vector<OwnedLevel>& levels, const std::vector<float>& weights,
                             std::uint32_t seed) {
  std::vector<Queue::Reading> results;
  const float* weights_there = queue_.send(weights);
  for (const OwnedLevel& level : levels) {
    const std::size_t values = level.count() * level.materials;
    Level there = static_cast<const Level&>(level);
    if (levels_.empty()) {
      there.mean = queue_.send(level.mean, values);
    } else {
      there.blocks = queue_.room<Block>(level.count());
      there.mean = queue_.room<float>(values);
      const std::size_t samples = level.sample == nullptr ? 0 : level.count() * scalar::sample_floats(level);
      if (samples > 0) there.sample = queue_.room<float>(samples);
      there.finer = queue_.send(&levels_.back(), 1);
      merge_level(queue_, levels_.back(), there, weights_there, seed);
      results.push_back({level.blocks, there.blocks, level.count() * sizeof(Block)});
      results.push_back({level.mean, there.mean, values * sizeof(float)});
      if (samples > 0) results.push_back({level.sample, there.sample, samples * sizeof(float)});
    }
    levels_.push_back(there);
  }
  queue_.read(results);
  queue_.unpin();
}

void Resident::load(const Model& model) {
  if (model.empty()) return;
  job.physics = send_physics(queue_, model.physics);
  open_lines = model.physics.open_lines();
  open_lines.table = queue_.send(model.physics.open_table);

  job.matter = model.matter();
  job.matter.paths.words = queue_.send(model.paths.words);
  job.matter.walk.words = queue_.send(model.walk.words);
  job.matter.composition.words = queue_.send(model.composition.words);
  job.matter.path_composition.words = queue_.send(model.path_composition.words);
  job.matter.density_unit = queue_.send(model.density_unit);
  job.matter.strength = queue_.send(model.outline.strength);
  job.matter.importance_cells.words = queue_.send(model.importance_cells.numbers);
  job.importance_cells = queue_.send(model.importance_cells.all);
  job.importance_cell_count = static_cast<int>(model.importance_cells.all.size());
  job.octants = queue_.send(model.importance_cells.octants);

  refinement = model.refinement();
  refinement.levels = queue_.send(levels_);
  refinement.marked = queue_.send(model.marked);
  top_blocks = queue_.send(model.top_blocks);
  queue_.finish();
  queue_.unpin();
}

}  // namespace wambte::gpu

#include "host/resident.hpp"

namespace wambte::gpu {

Physics Resident::copy(const OwnedPhysics& physics) {
  Physics there = physics.view();
  there.rows = copy(physics.rows);
  there.bowtie_mm = copy(physics.bowtie_mm);
  there.source = copy(physics.source);
  there.by_bin = copy(physics.by_bin);
  there.quantiles = copy(physics.quantiles);
  return there;
}

void Resident::build_pyramid(const std::vector<OwnedLevel>& levels, const std::vector<float>& weights,
                             std::uint32_t seed) {
  // No copy may be left queued when a later call fails, since the levels are then freed.
  const auto fetch = [&](void* to, const void* from, std::size_t bytes) {
    stream_.to_host(to, from, bytes);
    finish();
  };
  const float* weights_there = copy(weights);
  for (const OwnedLevel& level : levels) {
    const std::size_t values = level.count() * level.materials;
    Level there = static_cast<const Level&>(level);
    if (levels_.empty()) {
      there.mean = copy(level.mean, values);
    } else {
      there.blocks = room<Block>(level.count());
      there.mean = room<float>(values);
      const std::size_t samples = level.sample == nullptr ? 0 : level.count() * scalar::sample_floats(level);
      if (samples > 0) there.sample = room<float>(samples);
      there.finer = copy(&levels_.back(), 1);
      merge_level(stream_, levels_.back(), there, weights_there, seed);
      fetch(level.blocks, there.blocks, level.count() * sizeof(Block));
      fetch(level.mean, there.mean, values * sizeof(float));
      if (samples > 0) fetch(level.sample, there.sample, samples * sizeof(float));
    }
    levels_.push_back(there);
  }
  finish();
}

void Resident::load(const Model& model) {
  if (model.empty()) return;
  job.physics = copy(model.physics);
  open_lines = model.physics.open_lines();
  open_lines.table = copy(model.physics.open_table);

  job.matter = model.matter();
  job.matter.paths.words = copy(model.paths.words);
  job.matter.walk.words = copy(model.walk.words);
  job.matter.composition.words = copy(model.composition.words);
  job.matter.path_composition.words = copy(model.path_composition.words);
  job.matter.density_unit = copy(model.density_unit);
  job.matter.strength = copy(model.outline.strength);
  job.matter.importance_cells.words = copy(model.importance_cells.numbers);
  job.importance_cells = copy(model.importance_cells.all);
  job.importance_cell_count = static_cast<int>(model.importance_cells.all.size());
  job.octants = copy(model.importance_cells.octants);

  refinement = model.refinement();
  refinement.levels = copy(levels_);
  refinement.marked = copy(model.marked);
  top_blocks = copy(model.top_blocks);
  finish();
}

}  // namespace wambte::gpu

#include "host/stages.hpp"

namespace wambte::gpu {

FirstOrderStage::FirstOrderStage(Context& context) : c_(context) {
  for (int depth = 0; depth <= c_.model.top; ++depth) children_.emplace_back(c_.stream);
}

void FirstOrderStage::start(const Executor& executor) {
  totals_.zeroed(c_.views.size() * c_.job.first_parts * c_.job.first_padded);
  Counts counts{};
  std::fill_n(counts.of, c_.views.size(), static_cast<int>(c_.model.top_blocks.size()));
  refine(c_.model.top, {c_.resident.top_blocks, 0}, counts, executor);
}

// A portion of a level is taken to its source blocks before the next, so the memory is bounded even if every
// voxel is one.
void FirstOrderStage::refine(int depth, ByView<Place> places, const Counts& counts,
                             const Executor& executor) {
  const std::size_t views = c_.views.size();
  for (int first = 0; first < counts.most(); first += c_.portions.blocks) {
    Pass pass{c_.resident.refinement, depth, {places.data + first, places.stride}, {}, {}, {}};
    for (std::size_t i = 0; i < views; ++i)
      pass.counts.of[i] = std::clamp(counts.of[i] - first, 0, c_.portions.blocks);
    const std::size_t tiles = blocks_for(pass.counts.most(), kTileBlocks);
    pass.choices = choices_.for_views(views, pass.counts.most());
    pass.tallies = tallies_.for_views(views, tiles);
    judge_blocks(c_.stream, c_.job, c_.rating, pass);

    const std::vector<Tally> tallies = tallies_.download(views * tiles);
    executor.checkpoint();
    Counts whole_counts{}, child_counts{};
    for (std::size_t i = 0; i < tallies.size(); ++i) {
      const Tally& tally = tallies[i];
      whole_counts.of[i / tiles] += tally.source_blocks;
      child_counts.of[i / tiles] += tally.children;
      Work& work = c_.views[i / tiles].report.work;
      work.source_blocks += tally.source_blocks;
      work.first_variance += tally.variance;
      work.lit_mm3 += tally.lit_mm3;
      if (depth < c_.model.top) work.refined_mm3 += tally.lit_mm3;
    }
    const SourceBlocks source_blocks{
        source_blocks_.for_views(views, whole_counts.most()), lights_.for_views(views, whole_counts.most()),
        whole_counts, partial_.reserve(views * kBlockSlices * c_.job.first_parts * c_.job.first_padded),
        totals_.data()};
    const ByView<Place> children = children_[depth].for_views(views, child_counts.most());
    list_blocks(c_.stream, c_.job, pass, source_blocks.source_blocks, children);
    c_.clock.charge(kRefine);
    connect_source_blocks(c_.stream, c_.job, source_blocks);
    c_.clock.charge(kFirstOrder);
    if (depth > 0) refine(depth - 1, children, child_counts, executor);
  }
}

void FirstOrderStage::finish() {
  const std::size_t stride = c_.job.first_padded;
  const std::vector<double> totals = totals_.download(c_.views.size() * c_.job.first_parts * stride);
  const double* row = totals.data();
  for (ViewState& view : c_.views) {
    for (int part = 0; part < c_.job.first_parts; ++part) {
      (part == 0 ? view.signals.first : view.signals.compton)
          .assign(row, row + view.setup.first_nodes.padded);
      row += stride;
    }
  }
}

}  // namespace wambte::gpu

#include "host/stages.hpp"

namespace wambte::gpu {
namespace {

std::size_t stack_blocks(const Model& model, std::size_t portion) {
  std::size_t blocks = model.top_blocks.size();
  for (int depth = model.top; depth > 0; --depth) {
    const int* factor = model.levels[depth].factor;
    blocks += std::min(model.levels[depth - 1].count(), portion * factor[0] * factor[1] * factor[2]);
  }
  return blocks;
}

/// No more than a small object has.
std::size_t portion_of(const Model& model, const Portions& portions) {
  return std::min<std::size_t>(portions.blocks, std::max(model.levels[0].count(), model.top_blocks.size()));
}

}  // namespace

std::size_t FirstOrderStage::view_bytes(const Model& model, const Portions& portions) {
  if (model.empty()) return 0;
  const std::size_t portion = portion_of(model, portions);
  return stack_blocks(model, portion) * sizeof(Waiting) +
         portion * (sizeof(Choice) + sizeof(SourceBlock) + sizeof(Light));
}

void FirstOrderStage::start() {
  const std::size_t portion = portion_of(c_.model, c_.portions);
  first_ = {c_.resident.refinement,
            c_.resident.top_blocks,
            static_cast<int>(c_.model.top_blocks.size()),
            static_cast<int>(portion),
            c_.room<Waiting>(stack_blocks(c_.model, portion)),
            c_.room<Choice>(portion),
            c_.room<Tally>(blocks_for(portion, kTileBlocks)),
            c_.room<SourceBlock>(portion),
            c_.room<Light>(portion),
            c_.partial(1, kBlockSlices, (1 + c_.job.first_parts) * c_.job.first_padded)};
  totals_ = c_.queue.mirror(first_.signal.totals, c_.views.size() * first_.signal.size);
  start_refining(c_.queue, c_.job, first_);
}

void FirstOrderStage::go_on(int steps) {
  for (int step = 0; step < steps; ++step) {
    refine_blocks(c_.queue, c_.job, c_.rating, first_);
    c_.clock.charge(kRefine);
    connect_source_blocks(c_.queue, c_.job, first_);
    c_.clock.charge(kFirstOrder);
  }
  if (steps > 0) c_.queue.fetch(totals_);
}

void FirstOrderStage::finish() {
  const double* row = totals_.here;
  const Progress* progress = c_.progress.here;
  for (ViewState& view : c_.views) {
    const std::array parts{&view.signals.first, &view.signals.first_variance, &view.signals.compton};
    for (int part = 0; part <= c_.job.first_parts; ++part, row += c_.job.first_padded)
      parts[part]->assign(row, row + view.setup.first_nodes.padded);
    Work& work = view.report.work;
    work.source_blocks = progress->source_blocks;
    work.lit_mm3 = progress->lit_mm3;
    work.refined_mm3 = progress->refined_mm3;
    ++progress;
  }
}

}  // namespace wambte::gpu

// Choosing the blocks of one level, a thread to each. The lists that come out keep the blocks' order, so
// neighbours stay together and the result is the same in every run.
#include "kernels/launch.cuh"
#include "transport/first_order/refine.hpp"
#include "transport_kernels.hpp"

namespace wambte::gpu {
namespace {

template <class Visit>
__device__ __forceinline__ void each_child(const Pass& pass, const Place& at, Visit visit) {
  for_children(pass.how.levels[pass.depth - 1], pass.how.levels[pass.depth], at.i, at.j, at.k, visit);
}

__global__ void judge(const __grid_constant__ Job job, const __grid_constant__ Rating rating,
                      const __grid_constant__ Pass pass) {
  const unsigned view = blockIdx.y;
  Tally tally{};
  if (thread_x() < pass.counts.of[view]) {
    Refinement how = pass.how;
    how.limit = rating.limits[view];
    how.depths = rating.depths[view];
    how.node_mm = job.views[view].node_mm;
    const Place at = pass.places[view][thread_x()];
    const Verdict verdict =
        judge_block(how, job.matter, job.views[view].beam, rating.importance[view], pass.depth, at);
    if (verdict.kind == Verdict::kWhole)
      tally = {1, 0, verdict.error * verdict.error, verdict.source_block.volume_mm3};
    if (verdict.kind == Verdict::kSplit) each_child(pass, at, [&](int, int, int) { ++tally.children; });
    pass.choices[view][thread_x()] = {verdict.source_block, tally.source_blocks, tally.children};
  }
  tally.source_blocks = block_sum(tally.source_blocks);
  tally.children = block_sum(tally.children);
  tally.variance = block_sum(tally.variance);
  tally.lit_mm3 = block_sum(tally.lit_mm3);
  if (threadIdx.x == 0) pass.tallies[view][blockIdx.x] = tally;
}

__global__ void list(const __grid_constant__ Pass pass, ByView<SourceBlock> source_blocks,
                     ByView<Place> children) {
  const unsigned view = blockIdx.y;
  int source_block = 0, child = 0;
  for (unsigned tile = threadIdx.x; tile < blockIdx.x; tile += kTileBlocks) {
    source_block += pass.tallies[view][tile].source_blocks;
    child += pass.tallies[view][tile].children;
  }
  source_block = block_sum(source_block);
  child = block_sum(child);
  const Choice choice = thread_x() < pass.counts.of[view] ? pass.choices[view][thread_x()] : Choice{};
  source_block += sum_before(choice.source_blocks);
  child += sum_before(choice.children);
  if (choice.source_blocks > 0) source_blocks[view][source_block] = choice.source_block;
  if (choice.children > 0) {
    const Place at = pass.places[view][thread_x()];
    each_child(pass, at, [&](int i, int j, int k) { children[view][child++] = {i, j, k}; });
  }
}

Shape shape_of(const Job& job, const Pass& pass) {
  return {dim3(cover(pass.counts.most(), kTileBlocks), job.view_count), kTileBlocks, kReductionBytes};
}

}  // namespace

void judge_blocks(const Stream& stream, const Job& job, const Rating& rating, const Pass& pass) {
  launch("choosing blocks", judge, shape_of(job, pass), stream, job, rating, pass);
}

void list_blocks(const Stream& stream, const Job& job, const Pass& pass, ByView<SourceBlock> source_blocks,
                 ByView<Place> children) {
  launch("refining blocks", list, shape_of(job, pass), stream, pass, source_blocks, children);
}

}  // namespace wambte::gpu

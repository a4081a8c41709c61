// Choosing among the blocks on top of each view's stack, a thread to each. The lists that come out keep the
// blocks' order, so neighbours stay together and the result is the same in every run.
#include "kernels/launch.cuh"
#include "transport/first_order/refine.hpp"
#include "transport_kernels.hpp"

namespace wambte::gpu {
namespace {

template <class Visit>
__device__ __forceinline__ void each_child(const Refinement& how, const Waiting& block, Visit visit) {
  for_children(how.levels[block.depth - 1], how.levels[block.depth], block.at.i, block.at.j, block.at.k,
               visit);
}

__global__ void stack_top_blocks(const __grid_constant__ Job job, const __grid_constant__ FirstOrder first) {
  const int i = thread_x();
  if (i == 0) job.progress[blockIdx.y].waiting = first.top_count;
  if (i < first.top_count) first.stack[blockIdx.y][i] = {first.top_blocks[i], first.how.top};
}

__global__ void judge(const __grid_constant__ Job job, const __grid_constant__ Rating rating,
                      const __grid_constant__ FirstOrder first) {
  const unsigned view = blockIdx.y;
  const int waiting = job.progress[view].waiting, count = min(waiting, first.portion);
  if (static_cast<int>(blockIdx.x) * kTileBlocks >= count) return;
  Tally tally{};
  if (thread_x() < count) {
    Refinement how = first.how;
    how.limit = rating.limits[view];
    how.depths = rating.depths[view];
    how.node_mm = job.views[view].node_mm;
    const Waiting block = first.stack[view][waiting - count + thread_x()];
    const Verdict verdict =
        judge_block(how, job.matter, job.views[view].beam, rating.importance[view], block.depth, block.at);
    const float lit_mm3 = verdict.source_block.volume_mm3;
    if (verdict.kind == Verdict::kWhole) tally = {1, 0, lit_mm3, block.depth < how.top ? lit_mm3 : 0.F};
    if (verdict.kind == Verdict::kSplit) each_child(how, block, [&](int, int, int) { ++tally.children; });
    first.choices[view][thread_x()] = {block, verdict.source_block, tally.source_blocks, tally.children};
  }
  tally = {block_sum(tally.source_blocks), block_sum(tally.children), block_sum(tally.lit_mm3),
           block_sum(tally.refined_mm3)};
  if (threadIdx.x == 0) first.tallies[view][blockIdx.x] = tally;
}

// A warp to each view.
__global__ void add_tallies(const __grid_constant__ Job job, const __grid_constant__ FirstOrder first) {
  const unsigned view = blockIdx.x;
  Progress& progress = job.progress[view];
  const int waiting = progress.waiting, count = min(waiting, first.portion),
            tiles = (count + kTileBlocks - 1) / kTileBlocks, lane = static_cast<int>(threadIdx.x);
  Tally all{};
  for (int tile = lane; tile - lane < tiles; tile += kWarp) {
    const Tally own = tile < tiles ? first.tallies[view][tile] : Tally{};
    const Tally before{all.source_blocks + sum_before(own.source_blocks),
                       all.children + sum_before(own.children), 0, 0};
    if (tile < tiles) first.tallies[view][tile] = before;
    all = {all.source_blocks + warp_sum(own.source_blocks), all.children + warp_sum(own.children),
           all.lit_mm3 + warp_sum(own.lit_mm3), all.refined_mm3 + warp_sum(own.refined_mm3)};
  }
  __syncwarp();  // All have read the progress.
  if (lane != 0) return;
  progress.judged = count;
  progress.base = waiting - count;
  progress.waiting = progress.base + all.children;
  progress.listed = all.source_blocks;
  progress.source_blocks += all.source_blocks;
  progress.lit_mm3 += all.lit_mm3;
  progress.refined_mm3 += all.refined_mm3;
  first.signal.used[view] = min(all.source_blocks, kBlockSlices);
}

__global__ void list(const __grid_constant__ Job job, const __grid_constant__ FirstOrder first) {
  const unsigned view = blockIdx.y;
  const Progress& progress = job.progress[view];
  if (static_cast<int>(blockIdx.x) * kTileBlocks >= progress.judged) return;
  const Tally before = first.tallies[view][blockIdx.x];
  const Choice choice = thread_x() < progress.judged ? first.choices[view][thread_x()] : Choice{};
  const int source_block = before.source_blocks + sum_before(choice.source_blocks);
  int child = progress.base + before.children + sum_before(choice.children);
  if (choice.source_blocks > 0) first.source_blocks[view][source_block] = choice.source_block;
  if (choice.children == 0) return;
  each_child(first.how, choice.block, [&](int i, int j, int k) {
    first.stack[view][child++] = {{i, j, k}, choice.block.depth - 1};
  });
}

}  // namespace

void start_refining(const Stream& stream, const Job& job, const FirstOrder& first) {
  launch("choosing blocks", stack_top_blocks,
         {dim3(cover(first.top_count, kTileBlocks), job.view_count), kTileBlocks}, stream, job, first);
}

void refine_blocks(const Stream& stream, const Job& job, const Rating& rating, const FirstOrder& first) {
  const char* doing = "choosing blocks";
  const Shape tiles{dim3(cover(first.portion, kTileBlocks), job.view_count), kTileBlocks, kReductionBytes};
  launch(doing, judge, tiles, stream, job, rating, first);
  launch(doing, add_tallies, {dim3(job.view_count), kWarp, kReductionBytes}, stream, job, first);
  launch(doing, list, tiles, stream, job, first);
}

}  // namespace wambte::gpu

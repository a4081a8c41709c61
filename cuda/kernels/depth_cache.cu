// The optical-depth cache: its layout, and its paths.
#include "kernels/launch.cuh"
#include "transport/multiple/cache_cuts.hpp"
#include "transport_kernels.hpp"

namespace wambte::gpu {
namespace {

constexpr int kThreads = 128, kLayoutThreads = 256;
constexpr int kTracingBlocks = 512;  // Over all views: enough to fill a large GPU.

// A block to each view. A thread meets the same importance cells in each loop.
__global__ void cut_cells(const __grid_constant__ Job job, const __grid_constant__ Rating rating,
                          const __grid_constant__ DepthCache cache) {
  const unsigned view = blockIdx.x;
  const int count = job.importance_cell_count, thread = static_cast<int>(threadIdx.x);
  const CacheBudget budget = job.views[view].cache;
  const Flux* flux = rating.flux[view];
  const Importance* importance = rating.importance[view];
  double signal = 0, load = 0, variance = 0;
  for (int i = thread; i < count; i += kLayoutThreads)
    signal += cell_signal(job.importance_cells[i], flux[i], importance[i]);
  signal = block_sum(signal);
  for (int i = thread; i < count; i += kLayoutThreads) {
    const float error =
        uncut_error(job.matter, budget, job.importance_cells[i], flux[i], importance[i], signal);
    cache.errors[view][i] = error;
    load += load_of(error);
  }
  const float per_load = cells_per_load(budget, block_sum(load));
  int cells = 0;
  for (int i = thread; i - thread < count; i += kLayoutThreads) {
    const Cut cut = i < count ? cut_for(cache.errors[view][i], per_load) : Cut{};
    const int first = cells + sum_before(cut.cells);
    cells += block_sum(cut.cells);
    variance += cut.variance;
    if (i < count) cache.cuts[view][i] = cut.word(first);
    for (int cell = first; cell < first + cut.cells; ++cell) {
      cache.owners[view][cell] = i;
      cache.bids[view][cell] = kUnwanted;
    }
  }
  variance = block_sum(variance);
  if (thread != 0) return;
  job.progress[view].cells = cells;
  job.progress[view].cache_error = sqrt(static_cast<float>(variance));
}

// By a warp, whose lanes take neighbouring nodes: their rays read neighbouring words of the grid.
__device__ __forceinline__ void trace_cell(const Job& job, const DepthCache& cache, int i) {
  const unsigned view = blockIdx.y;
  const int lane = thread_x() % kWarp;
  const unsigned long long bid = cache.bids[view][i];
  if (bid == kTraced || bid == kUnwanted) return;
  const Nodes nodes = job.views[view].multiple_nodes;
  float* record = cache.records[view] + i * record_floats(job.physics, nodes);
  const int importance_cell = cache.owners[view][i];
  float head[Record::kPaths];
  start_record(job.matter, job.importance_cells[importance_cell], job.octants[importance_cell], bid, head);
  for (int node = lane; node < nodes.columns * nodes.rows; node += kWarp) {
    trace(job.matter.walk, splat3(head + Record::kPoint), node_vector(nodes, Nodes::kTarget, node),
          job.matter.step_mm, nodes.upright, record + Record::kPaths + node, nodes.padded);
  }
  __syncwarp();  // All have read the bid.
  if (lane != 0) return;
  for (int at = 0; at < Record::kCounts + kMostChannels; ++at) record[at] = head[at];
  cache.bids[view][i] = kTraced;
}

__global__ void trace_cells(const __grid_constant__ Job job, const __grid_constant__ DepthCache cache) {
  const Progress& progress = job.progress[blockIdx.y];
  if (progress.count == 0) return;
  const int warps = static_cast<int>(gridDim.x) * (kThreads / kWarp);
  for (int i = thread_x() / kWarp; i < progress.cells; i += warps) trace_cell(job, cache, i);
}

}  // namespace

void lay_out_cache(const Stream& stream, const Job& job, const Rating& rating, const DepthCache& cache) {
  launch("laying out the optical-depth cache", cut_cells,
         {dim3(job.view_count), kLayoutThreads, kReductionBytes}, stream, job, rating, cache);
}

void trace_cache(const Stream& stream, const Job& job, const DepthCache& cache) {
  const unsigned blocks =
      std::min(cover(kTracingBlocks, job.view_count), cover(job.importance_cell_count, kThreads / kWarp));
  launch("tracing the optical-depth cache", trace_cells, {dim3(blocks, job.view_count), kThreads}, stream,
         job, cache);
}

}  // namespace wambte::gpu

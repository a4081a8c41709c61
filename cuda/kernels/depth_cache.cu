// The optical-depth cache. A warp takes a cell, and its lanes take neighbouring nodes, whose rays read
// neighbouring words of the grid.
#include "transport/multiple/depth_cache.hpp"

#include "kernels/launch.cuh"
#include "transport_kernels.hpp"

namespace wambte::gpu {
namespace {

constexpr int kThreads = 128;

__global__ void trace_cells(const __grid_constant__ Job job, const __grid_constant__ DepthCache cache) {
  const unsigned view = blockIdx.y;
  const int i = thread_x() / kWarp, lane = thread_x() % kWarp;
  if (i >= cache.counts.of[view]) return;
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

}  // namespace

void trace_cache(const Stream& stream, const Job& job, const DepthCache& cache) {
  launch("tracing the optical-depth cache", trace_cells,
         {dim3(cover(cache.counts.most(), kThreads / kWarp), job.view_count), kThreads}, stream, job, cache);
}

}  // namespace wambte::gpu

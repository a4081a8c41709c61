// The path field. A warp takes a cell, and its lanes take neighbouring nodes, whose rays read neighbouring
// words of the grid.
#include "transport/field.hpp"

#include "kernels/launch.cuh"
#include "transport_kernels.hpp"

namespace wambte::gpu {
namespace {

constexpr int kThreads = 128;

__global__ void trace_cells(const __grid_constant__ Job job, const __grid_constant__ Field field) {
  const unsigned view = blockIdx.y;
  const int i = thread_x() / kWarp, lane = thread_x() % kWarp;
  if (i >= job.cell_count) return;
  const unsigned long long bid = field.bids[view][i];
  if (bid == kTraced || bid == kUnwanted) return;
  const Nodes nodes = job.views[view].multiple_nodes;
  float* record = field.records[view] + i * record_floats(job.physics, nodes);
  float point[3];
  bid_place(job.matter, job.cells[i], bid, point);
  for (int node = lane; node < nodes.columns * nodes.rows; node += kWarp) {
    trace(job.matter.walk, splat3(point), node_vector(nodes, Nodes::kTarget, node), job.matter.step_mm,
          nodes.upright, record + Record::kPaths + node, nodes.padded);
  }
  __syncwarp();  // All have read the bid.
  if (lane != 0) return;
  start_record(job.matter, job.cells[i], bid, record);
  field.bids[view][i] = kTraced;
}

}  // namespace

void trace_field(const Stream& stream, const Job& job, const Field& field) {
  launch("tracing the path field", trace_cells,
         {dim3(cover(job.cell_count, kThreads / kWarp), job.view_count), kThreads}, stream, job, field);
}

}  // namespace wambte::gpu

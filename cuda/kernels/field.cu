// The path field and the worth of its cells. Neighbouring threads take neighbouring nodes, whose rays read
// neighbouring words of the grid.
#include "kernels/launch.cuh"
#include "transport/refine.hpp"
#include "transport/worth.hpp"
#include "transport_kernels.hpp"

namespace wambte::gpu {
namespace {

constexpr int kThreads = 128;

__device__ __forceinline__ float* paths_of(const Job& job, const Field& field, const Nodes& nodes, int cell) {
  return field.paths[blockIdx.y] + static_cast<std::size_t>(cell) * job.physics.channels * nodes.padded;
}

__global__ void trace_cells(const __grid_constant__ Job job, const __grid_constant__ Field field) {
  const Nodes nodes = job.views[blockIdx.y].multiple_nodes;
  const int count = nodes.columns * nodes.rows, cell = thread_x() / count, node = thread_x() % count;
  if (cell >= job.cell_count) return;
  trace(job.matter.paths, splat3(job.cells[cell].point), node_vector(nodes, Nodes::kTarget, node),
        job.matter.step_mm, nodes.upright, paths_of(job, field, nodes, cell) + node, nodes.padded);
}

__global__ void light_cells(const __grid_constant__ Job job, const __grid_constant__ Field field) {
  const int cell = thread_x();
  if (cell >= job.cell_count) return;
  const Beam& beam = job.views[blockIdx.y].beam;
  const float* point = job.cells[cell].point;
  float to_source[kMostChannels] = {};
  trace(job.matter.paths, splat3(point), splat3(beam.source), job.matter.step_mm, false, to_source, 1);
  field.flux[blockIdx.y][cell] =
      rough_flux(job.physics, job.matter, lighting(job.physics, beam, splat3(point), 1.F), to_source[0]);
  field.worth[blockIdx.y][cell].steep = steepness(job.matter, beam, splat3(point));
  field.lit_share[blockIdx.y][cell] = coverage(beam, point, job.cell_mm, 2.F).share;
}

// A block takes every kFieldSlices-th cell.
__global__ void sum_visibility(const __grid_constant__ Job job, const __grid_constant__ Field field) {
  const unsigned view = blockIdx.y;
  const Nodes nodes = job.views[view].multiple_nodes;
  float* row =
      field.partial + static_cast<std::size_t>(view * kFieldSlices + blockIdx.x) * job.multiple_padded;
  for (int node = threadIdx.x; node < job.multiple_padded; node += kThreads) {
    const int cells = node < nodes.columns * nodes.rows ? job.cell_count : 0;
    float signal = 0;
    for (int i = blockIdx.x; i < cells; i += kFieldSlices) {
      const FieldCell& cell = job.cells[i];
      signal += visibility(job.matter, nodes, node, cell, paths_of(job, field, nodes, i)[node]).direct *
                (field.lit_share[view][i] * cell.mass * field.flux[view][i]);
    }
    row[node] = signal;
  }
}

// A block to each view.
__global__ void weigh_nodes(const __grid_constant__ Job job, const __grid_constant__ Field field) {
  const Nodes& nodes = job.views[blockIdx.y].multiple_nodes;
  const int count = nodes.columns * nodes.rows;
  const double* signal = field.signal[blockIdx.y];
  float total = 0;
  for (int node = threadIdx.x; node < count; node += kThreads) total += static_cast<float>(signal[node]);
  const float mean = block_sum(total) / static_cast<float>(count);
  for (int node = threadIdx.x; node < count; node += kThreads)
    field.weights[blockIdx.y][node] = node_weight(static_cast<float>(signal[node]), mean);
}

// A warp to each cell.
__global__ void rate_cells(const __grid_constant__ Job job, const __grid_constant__ Field field) {
  const unsigned view = blockIdx.y;
  const int i = thread_x() / kWarp, lane = thread_x() % kWarp;
  if (i >= job.cell_count) return;
  const Nodes nodes = job.views[view].multiple_nodes;
  const int count = nodes.columns * nodes.rows;
  const FieldCell& cell = job.cells[i];
  float direct = 0, diffuse = 0;
  for (int node = lane; node < count; node += kWarp) {
    const Visibility squares = squared_visibility(
        job.matter, nodes, node, cell, paths_of(job, field, nodes, i)[node], field.weights[view][node]);
    direct += squares.direct;
    diffuse += squares.diffuse;
  }
  direct = warp_sum(direct) / static_cast<float>(count);
  diffuse = warp_sum(diffuse) / static_cast<float>(count);
  if (lane != 0) return;
  const CellWorth worth = cell_worth(direct, diffuse, field.flux[view][i], field.worth[view][i].steep);
  field.worth[view][i] = worth;
  field.load[view][i] = refinement_load(job.matter, cell, field.lit_share[view][i], worth);
}

// A block to each view.
__global__ void set_limits(const __grid_constant__ Job job, const __grid_constant__ Field field,
                           float total_error) {
  float load = 0;
  for (int i = threadIdx.x; i < job.cell_count; i += kThreads) load += field.load[blockIdx.y][i];
  load = block_sum(load);
  if (threadIdx.x == 0)
    field.limits[blockIdx.y] = refinement_limit(load, total_error / job.views[blockIdx.y].beam.locality);
}

}  // namespace

void trace_field(const Stream& stream, const Job& job, const Field& field) {
  const char* doing = "tracing the path field";
  const std::size_t cells = job.cell_count;
  const unsigned views = job.view_count;
  launch(doing, trace_cells, {{cover(cells * job.multiple_padded, kThreads), views}, kThreads}, stream, job,
         field);
  launch(doing, light_cells, {{cover(cells, kThreads), views}, kThreads}, stream, job, field);
}

void rate_field(const Stream& stream, const Job& job, const Field& field, float total_error) {
  const char* doing = "rating the field's cells";
  const unsigned views = job.view_count;
  const Shape by_view{{1, views}, kThreads, kReductionBytes};
  launch(doing, sum_visibility, {{kFieldSlices, views}, kThreads}, stream, job, field);
  fold(stream, field.partial, job.view_count, kFieldSlices, job.multiple_padded, field.signal.data);
  launch(doing, weigh_nodes, by_view, stream, job, field);
  launch(doing, rate_cells, {{cover(job.cell_count, kThreads / kWarp), views}, kThreads}, stream, job, field);
  launch(doing, set_limits, by_view, stream, job, field, total_error);
}

}  // namespace wambte::gpu

// The importance of the importance cells. Neighbouring threads take neighbouring nodes, whose rays read
// neighbouring words of the grid.
#include "kernels/launch.cuh"
#include "transport/first_order/refine.hpp"
#include "transport/importance/importance.hpp"
#include "transport_kernels.hpp"

namespace wambte::gpu {
namespace {

constexpr int kThreads = 128;

__device__ __forceinline__ float* way_of(const Rating& rating, const Nodes& nodes, int cell) {
  return rating.paths[blockIdx.y] + static_cast<std::size_t>(cell) * kWayArrays * nodes.padded;
}

__global__ void trace_from_cells(const __grid_constant__ Job job, const __grid_constant__ Rating rating) {
  const Nodes nodes = job.views[blockIdx.y].multiple_nodes;
  const int count = nodes.columns * nodes.rows, cell = thread_x() / count, node = thread_x() % count;
  if (cell >= job.importance_cell_count) return;
  trace(importance_grid(job.matter), splat3(job.importance_cells[cell].centroid),
        node_vector(nodes, Nodes::kTarget, node), importance_step_mm(job.matter), nodes.upright,
        way_of(rating, nodes, cell) + node, nodes.padded);
}

__global__ void trace_beam(const __grid_constant__ Job job, const __grid_constant__ Rating rating) {
  const int ray = thread_x();
  if (ray >= kDepthRays * kDepthRays) return;
  rating.depths[blockIdx.y][ray] =
      beam_depth(job.matter, job.views[blockIdx.y].beam, ray % kDepthRays, ray / kDepthRays);
}

__global__ void light_cells(const __grid_constant__ Job job, const __grid_constant__ Rating rating) {
  const int cell = thread_x();
  if (cell >= job.importance_cell_count) return;
  const Beam& beam = job.views[blockIdx.y].beam;
  const Real3 point = splat3(job.importance_cells[cell].centroid);
  float to_source[kMostChannels] = {};
  trace(job.matter.paths, point, ray_start(beam, point), job.matter.step_mm, false, to_source, 1);
  const Lighting light = lighting(job.physics, beam, point, job.views[blockIdx.y].first_nodes.soft_mm);
  const Fluxes f = fluxes(job.physics, job.matter, beam, point, light, to_source[0]);
  const Real3& d = light.direction;
  rating.flux[blockIdx.y][cell] = {
      {{point.x, point.y, point.z}, {d.x, d.y, d.z}, light.level}, f.faded, f.bare, f.scattered};
}

// A block takes every kImportanceSlices-th importance cell.
__global__ void sum_cells(const __grid_constant__ Job job, const __grid_constant__ Rating rating) {
  const unsigned view = blockIdx.y;
  const Nodes nodes = job.views[view].multiple_nodes;
  const Beam& beam = job.views[view].beam;
  float* row = rating.signal.rows +
               static_cast<std::size_t>(view * kImportanceSlices + blockIdx.x) * job.multiple_padded;
  for (int node = threadIdx.x; node < job.multiple_padded; node += kThreads) {
    const int cells = node < nodes.columns * nodes.rows ? job.importance_cell_count : 0;
    float signal = 0;
    for (int i = blockIdx.x; i < cells; i += kImportanceSlices) {
      const ImportanceCell& cell = job.importance_cells[i];
      const Flux& flux = rating.flux[view][i];
      signal += rough_signal(job.physics, job.matter, beam, nodes, node, flux, way_of(rating, nodes, i)) *
                (lit_share(job.matter, beam, cell) * cell.mass);
    }
    row[node] = signal;
  }
}

// A block to each view.
__global__ void weigh_nodes(const __grid_constant__ Job job, const __grid_constant__ Rating rating) {
  const Nodes& nodes = job.views[blockIdx.y].multiple_nodes;
  const int count = nodes.columns * nodes.rows;
  const double* signal = row_at(rating.signal.totals, blockIdx.y, job.multiple_padded);
  float total = 0;
  for (int node = threadIdx.x; node < count; node += kThreads) total += static_cast<float>(signal[node]);
  const float mean = block_sum(total) / static_cast<float>(count);
  for (int node = threadIdx.x; node < count; node += kThreads)
    rating.weights[blockIdx.y][node] = node_weight(job.matter, static_cast<float>(signal[node]), mean);
}

// A warp to each importance cell.
__global__ void rate_cells(const __grid_constant__ Job job, const __grid_constant__ Rating rating) {
  const unsigned view = blockIdx.y;
  const int i = thread_x() / kWarp, lane = thread_x() % kWarp;
  if (i >= job.importance_cell_count) return;
  const Nodes nodes = job.views[view].multiple_nodes;
  const int count = nodes.columns * nodes.rows;
  const Beam& beam = job.views[view].beam;
  const Flux& flux = rating.flux[view][i];
  Visibility sums{};
  for (int node = lane; node < count; node += kWarp) {
    add_visibility(job.matter, nodes, node, flux, way_of(rating, nodes, i), rating.weights[view][node], sums);
  }
  const Importance importance =
      cell_importance({warp_sum(sums.first), warp_sum(sums.bare), warp_sum(sums.connect), warp_sum(sums.walk),
                       warp_sum(sums.seen)},
                      count);
  if (lane != 0) return;
  rating.importance[view][i] = importance;
  rating.load[view][i] =
      refinement_load(job.matter, beam, rating.depths[view], job.importance_cells[i], importance);
}

// A block to each view.
__global__ void set_limits(const __grid_constant__ Job job, const __grid_constant__ Rating rating,
                           float total_error) {
  float load = 0;
  for (int i = threadIdx.x; i < job.importance_cell_count; i += kThreads) load += rating.load[blockIdx.y][i];
  load = block_sum(load);
  if (threadIdx.x == 0)
    rating.limits[blockIdx.y] = refinement_limit(load, total_error / job.views[blockIdx.y].beam.locality);
}

}  // namespace

void find_importance(const Stream& stream, const Job& job, const Rating& rating, float total_error) {
  const char* doing = "rating the importance cells";
  const std::size_t cells = job.importance_cell_count;
  const unsigned views = job.view_count;
  const auto for_each = [&](auto kernel, std::size_t threads) {
    launch(doing, kernel, {{cover(threads, kThreads), views}, kThreads}, stream, job, rating);
  };
  const Shape by_view{{1, views}, kThreads, kReductionBytes};
  for_each(trace_from_cells, cells * job.multiple_padded);
  for_each(trace_beam, std::size_t{kDepthRays} * kDepthRays);
  for_each(light_cells, cells);
  for_each(sum_cells, std::size_t{kImportanceSlices} * kThreads);
  fold(stream, job.view_count, rating.signal);
  launch(doing, weigh_nodes, by_view, stream, job, rating);
  for_each(rate_cells, cells * kWarp);
  launch(doing, set_limits, by_view, stream, job, rating, total_error);
}

}  // namespace wambte::gpu

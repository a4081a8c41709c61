// First-order scatter. A thread keeps one node's sums in registers while its block goes through a slice of
// the source blocks, so the paths to the nodes are never stored. A source block's cross sections are in
// shared memory.
#include "kernels/launch.cuh"
#include "transport_kernels.hpp"

namespace wambte::gpu {
namespace {

constexpr int kThreads = 64;

__global__ void light_source_blocks(const __grid_constant__ Job job,
                                    const __grid_constant__ SourceBlocks all) {
  const unsigned view = blockIdx.y;
  if (thread_x() >= all.counts.of[view]) return;
  const ViewData& data = job.views[view];
  const SourceBlock source_block = all.source_blocks[view][thread_x()];
  const Lighting light =
      lighting(job.physics, data.beam, splat3(source_block.position), data.first_nodes.soft_mm);
  Light& out = all.lights[view][thread_x()];
  out.from = {{source_block.position[0], source_block.position[1], source_block.position[2]},
              {light.direction.x, light.direction.y, light.direction.z},
              light.level};
  out.scale = light.per_mm2 * source_block.volume_mm3;
  out.bowtie_mm = light.bowtie_mm;
  const Real3 point = splat3(source_block.point);
  trace(job.matter.paths, point, ray_start(data.beam, point), job.matter.step_mm, false, out.to_source, 1);
}

// The sum of the first order and, if the job wants it, its Compton part.
struct Parts {
  float of[2];
};

template <int Channels, bool Grid>
__device__ __forceinline__ void add_source_block(const Job& job, const ViewData& data, const Nodes& nodes,
                                                 int node, const SourceBlock& source_block,
                                                 const Scatterer& from, const float* mixed, Parts& sums) {
  const Physics& physics = job.physics;
  PackedGrid grid = job.matter.paths;
  if (Channels > 0) grid.values = Channels;  // A constant keeps the thicknesses in registers.
  float thickness[Channels > 0 ? Channels : kMostChannels] = {};
  trace(grid, splat3(source_block.point), node_vector(nodes, Nodes::kTarget, node), job.matter.step_mm,
        nodes.upright, thickness, 1);
  NextEvent<Grid> event{};
  set_next_event(physics, data.beam, nodes, node, from, event);
  const int material = main_material(physics, job.matter, source_block.density);
  for (int row = 0; row < job.first_parts * physics.groups; ++row, mixed += kCubicFloats) {
    const float signal = next_event_signal<Channels>(physics, material_tables(physics, row, material), mixed,
                                                     event, thickness) *
                         event.solid_angle;
    sums.of[0] += row < physics.groups ? signal : 0.F;
    sums.of[1] += row < physics.groups ? 0.F : signal;
  }
}

template <int Channels, bool Grid>
__global__ void __launch_bounds__(kThreads)
    score_source_blocks(const __grid_constant__ Job job, const __grid_constant__ SourceBlocks all) {
  const Physics& physics = job.physics;
  const unsigned view = blockIdx.z;
  const ViewData& data = job.views[view];
  const Nodes nodes = data.first_nodes;
  const int node = thread_x();
  auto* mixed = shared_memory<float>();
  Parts sums{};
  for (int i = blockIdx.y; i < all.counts.of[view]; i += kBlockSlices) {
    const SourceBlock& source_block = all.source_blocks[view][i];
    const Light& light = all.lights[view][i];
    for (int at = threadIdx.x; at < job.first_parts * physics.groups * kCubicFloats; at += kThreads) {
      const int row = at / kCubicFloats;
      mixed[at] =
          mix_cubics(physics, row, light.from.level, source_block.density, at % kCubicFloats) *
          (group_photons(physics, row % physics.groups, light.bowtie_mm, light.to_source, 1) * light.scale);
    }
    __syncthreads();  // The tables are whole.
    if (node < nodes.columns * nodes.rows)
      add_source_block<Channels, Grid>(job, data, nodes, node, source_block, light.from, mixed, sums);
    __syncthreads();  // All have read them.
  }
  if (node >= job.first_padded) return;
  float* row =
      row_at(all.partial, view * gridDim.y + blockIdx.y, job.first_parts * std::ptrdiff_t{job.first_padded});
  row[node] = sums.of[0];
  if (job.first_parts > 1) row[job.first_padded + node] = sums.of[1];
}

}  // namespace

void connect_source_blocks(const Stream& stream, const Job& job, const SourceBlocks& source_blocks) {
  const char* doing = "scoring first-order scatter";
  const Physics& physics = job.physics;
  const int most = source_blocks.counts.most(), slices = std::min(most, kBlockSlices);
  if (most == 0) return;
  launch(doing, light_source_blocks, {dim3(cover(most, kThreads), job.view_count), kThreads}, stream, job,
         source_blocks);
  const bool grid = physics.grid.layers > 0;
  const auto kernel = physics.channels == 2
                          ? (grid ? score_source_blocks<2, true> : score_source_blocks<2, false>)
                          : (grid ? score_source_blocks<0, true> : score_source_blocks<0, false>);
  const Shape shape{dim3(cover(job.first_padded, kThreads), slices, job.view_count), kThreads,
                    sizeof(float) * job.first_parts * physics.groups * kCubicFloats};
  launch(doing, kernel, shape, stream, job, source_blocks);
  fold(stream, source_blocks.partial, job.view_count, slices, job.first_parts * job.first_padded,
       source_blocks.totals);
}

}  // namespace wambte::gpu

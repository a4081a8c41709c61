// First-order scatter. A thread keeps one node's sums in registers while its block goes through a slice of
// the source blocks, one at a time. That one's cross sections and paths are in shared memory.
#include "kernels/launch.cuh"
#include "transport/first_order/group_choice.hpp"
#include "transport_kernels.hpp"

namespace wambte::gpu {
namespace {

constexpr int kThreads = 64;

__global__ void light_source_blocks(const __grid_constant__ Job job, const __grid_constant__ FirstOrder all) {
  const unsigned view = blockIdx.y;
  if (thread_x() >= job.progress[view].listed) return;
  const ViewData& data = job.views[view];
  const SourceBlock source_block = all.source_blocks[view][thread_x()];
  const Lighting light =
      lighting(job.physics, data.beam, splat3(source_block.position), data.first_nodes.soft_mm);
  Light& out = all.lights[view][thread_x()];
  out.from = {{source_block.position[0], source_block.position[1], source_block.position[2]},
              {light.direction.x, light.direction.y, light.direction.z},
              light.level};
  const Real3 point = splat3(source_block.point);
  const Nodes& nodes = data.first_nodes;
  float to_source[kMostChannels] = {}, to_probes[kProbeNodes * kMostChannels] = {};
  trace(job.matter.paths, point, ray_start(data.beam, point), job.matter.step_mm, false, to_source, 1);
  for (int probe = 0; probe < kProbeNodes; ++probe) {
    trace(job.matter.paths, point,
          node_vector(nodes, Nodes::kTarget, probe_node(nodes, parity_of(nodes, source_block), probe)),
          job.matter.step_mm, nodes.upright, &to_probes[std::ptrdiff_t{probe} * job.physics.channels], 1);
  }
  choose_groups(job.physics, job.matter, light.bowtie_mm, source_block.group_sample, to_source, to_probes, 1,
                out.groups, out.photons);
  out.scale = light.per_mm2 * (source_block.volume_mm3 * source_block.density_scale);
}

// The row of the tables for a block's entry: its picks, and then the same with Compton scatter alone.
__device__ __forceinline__ int row_of(const Job& job, const Light& light, int entry) {
  const int picks = job.matter.group_picks;
  return entry < picks ? light.groups[entry] : job.physics.groups + light.groups[entry - picks];
}

// The columns that a block's threads score, and three more to each side for interlacing. A column has at most
// kThreads nodes.
constexpr int kTileNodes = 9 * kThreads;
static_assert(kMostNodesASide <= kThreads);

struct Tile {
  int first, last;
  float* thickness;  // [channel][kTileNodes]
};

__device__ __forceinline__ Tile tile_of(const Nodes& nodes, float* memory) {
  const int node = static_cast<int>(blockIdx.x) * kThreads, margin = nodes.interlaced ? 3 : 0;
  return {max(node / nodes.rows - margin, 0),
          min((node + kThreads - 1) / nodes.rows + margin, nodes.columns - 1), memory};
}

template <int Channels>
__device__ __forceinline__ void trace_tile(const Job& job, const Nodes& nodes,
                                           const SourceBlock& source_block, const Tile& tile) {
  PackedGrid grid = job.matter.paths;
  if (Channels > 0) grid.values = Channels;
  const int parity = parity_of(nodes, source_block),
            first_slot = parity == kAllColumns ? tile.first : tile.first / 2;
  for (int ray = first_slot * nodes.rows + threadIdx.x; ray < traced_slots(nodes, parity) * nodes.rows;
       ray += kThreads) {
    const int column = column_of(nodes, parity, ray / nodes.rows),
              node = column * nodes.rows + ray % nodes.rows;
    if (column > tile.last) return;
    if (column < tile.first) continue;
    trace(grid, splat3(source_block.point), node_vector(nodes, Nodes::kTarget, node), job.matter.step_mm,
          nodes.upright, tile.thickness + (node - tile.first * nodes.rows), kTileNodes);
  }
}

// The sum of the first order, its variance and, if the job wants it, its Compton part.
struct Parts {
  float whole, variance, compton;
};

template <int Channels, bool Grid>
__device__ __forceinline__ void add_source_block(const Job& job, const ViewData& data, const Nodes& nodes,
                                                 int node, const SourceBlock& source_block,
                                                 const Light& light, const float* mixed, const Tile& tile,
                                                 Parts& sums) {
  const Physics& physics = job.physics;
  const int column = node / nodes.rows;
  const bool traced = is_traced(nodes, parity_of(nodes, source_block), column);
  float thickness[Channels > 0 ? Channels : kMostChannels] = {};
  for (int c = 0; c < (Channels > 0 ? Channels : physics.channels); ++c) {
    const float* here = tile.thickness + (c * kTileNodes + node - tile.first * nodes.rows);
    thickness[c] = traced ? *here : between_columns(nodes, column, here);
  }
  NextEvent<Grid> event{};
  set_next_event(physics, data.beam, nodes, node, light.from, event);
  const int material = main_material(physics, job.matter, source_block.density);
  float whole = 0;
  for (int entry = 0; entry < job.first_parts * job.matter.group_picks; ++entry, mixed += kCubicFloats) {
    const float signal =
        next_event_signal<Channels>(physics, material_tables(physics, row_of(job, light, entry), material),
                                    mixed, event, thickness) *
        event.solid_angle;
    whole += entry < job.matter.group_picks ? signal : 0.F;
    sums.compton += entry < job.matter.group_picks ? 0.F : signal;
  }
  sums.whole += whole;
  sums.variance += variance_of(source_block, whole);
}

template <int Channels, bool Grid>
__global__ void __launch_bounds__(kThreads, 2)
    score_source_blocks(const __grid_constant__ Job job, const __grid_constant__ FirstOrder all) {
  const Physics& physics = job.physics;
  const unsigned view = blockIdx.z;
  const int count = job.progress[view].listed;
  if (static_cast<int>(blockIdx.y) >= count) return;
  const ViewData& data = job.views[view];
  const Nodes nodes = data.first_nodes;
  const int node = thread_x();
  auto* mixed = shared_memory<float>();
  const Tile tile =
      tile_of(nodes, mixed + std::ptrdiff_t{job.first_parts} * job.matter.group_picks * kCubicFloats);
  Parts sums{};
  for (int i = blockIdx.y; i < count; i += kBlockSlices) {
    const SourceBlock& source_block = all.source_blocks[view][i];
    const Light& light = all.lights[view][i];
    for (int at = threadIdx.x; at < job.first_parts * job.matter.group_picks * kCubicFloats; at += kThreads) {
      const int entry = at / kCubicFloats;
      mixed[at] = mix_cubics(physics, row_of(job, light, entry), light.from.level, source_block.density,
                             at % kCubicFloats) *
                  (light.photons[entry % job.matter.group_picks] * light.scale);
    }
    trace_tile<Channels>(job, nodes, source_block, tile);
    __syncthreads();  // The tables and the paths are whole.
    if (node < nodes.columns * nodes.rows)
      add_source_block<Channels, Grid>(job, data, nodes, node, source_block, light, mixed, tile, sums);
    __syncthreads();  // All have read them.
  }
  if (node >= job.first_padded) return;
  float* row = row_at(all.signal.rows, view * kBlockSlices + blockIdx.y, all.signal.size);
  row[node] = sums.whole;
  row[job.first_padded + node] = sums.variance;
  if (job.first_parts > 1) row[2 * job.first_padded + node] = sums.compton;
}

}  // namespace

void connect_source_blocks(const Stream& stream, const Job& job, const FirstOrder& first) {
  const char* doing = "scoring first-order scatter";
  const Physics& physics = job.physics;
  launch(doing, light_source_blocks, {dim3(cover(first.portion, kThreads), job.view_count), kThreads}, stream,
         job, first);
  const bool grid = physics.grid.layers > 0;
  const auto kernel = physics.channels == 2
                          ? (grid ? score_source_blocks<2, true> : score_source_blocks<2, false>)
                          : (grid ? score_source_blocks<0, true> : score_source_blocks<0, false>);
  const Shape shape{
      dim3(cover(job.first_padded, kThreads), std::min(first.portion, kBlockSlices), job.view_count),
      kThreads,
      sizeof(float) *
          (job.first_parts * job.matter.group_picks * kCubicFloats + physics.channels * kTileNodes)};
  launch(doing, kernel, shape, stream, job, first);
  fold(stream, job.view_count, first.signal);
}

}  // namespace wambte::gpu

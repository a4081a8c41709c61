// First-order scatter. A thread keeps one node's sums in registers while its block goes through a slice of
// the leaves, so the paths to the nodes are never stored. The tables by angle are in shared memory.
#include "kernels/launch.cuh"
#include "transport_kernels.hpp"

namespace wambte::gpu {
namespace {

constexpr int kThreads = 64;
constexpr int kMixed = 2 * kAngles;

// The attenuation tables that a row starts with: the channels', and the grid's two.
WAMBTE_FN int attenuation_floats(const Physics& physics) { return (physics.channels + 2) * kAngles; }

__global__ void light_leaves(const __grid_constant__ Job job, const __grid_constant__ Leaves all) {
  const unsigned view = blockIdx.y;
  if (thread_x() >= all.counts.of[view]) return;
  const ViewData& data = job.views[view];
  const Leaf leaf = all.leaves[view][thread_x()];
  const Lighting light = lighting(job.physics, data.beam, splat3(leaf.position), data.first_nodes.soft_mm);
  Light& out = all.lights[view][thread_x()];
  out.from = {{leaf.position[0], leaf.position[1], leaf.position[2]},
              {light.direction.x, light.direction.y, light.direction.z},
              light.level};
  out.scale = light.per_mm2 * leaf.volume_mm3;
  out.bowtie_mm = light.bowtie_mm;
  trace(job.matter.paths, splat3(leaf.point), splat3(data.beam.source), job.matter.step_mm, false,
        out.to_source, 1);
}

template <int Channels, bool Grid>
__device__ __forceinline__ Signal leaf_signal(const Job& job, const ViewData& data, const Nodes& nodes,
                                              int node, const Leaf& leaf, const Scatterer& from,
                                              const float* attenuation, const float* mixed) {
  const Physics& physics = job.physics;
  PackedGrid grid = job.matter.paths;
  if (Channels > 0) grid.values = Channels;  // A constant keeps the thicknesses in registers.
  float thickness[Channels > 0 ? Channels : kMostChannels] = {};
  trace(grid, splat3(leaf.point), node_vector(nodes, Nodes::kTarget, node), job.matter.step_mm, nodes.upright,
        thickness, 1);
  const Leg leg = leg_to(physics, nodes, node, from);
  const Crossings crossing = Grid ? crossings(physics.grid, nodes, node, leg.line, data.beam.v) : Crossings{};
  Signal total{};
  for (int g = 0; g < physics.groups; ++g, attenuation += attenuation_floats(physics), mixed += kMixed) {
    const Signal part =
        leg_signal<Channels, Grid>(physics, attenuation, mixed, 0.F, leg, thickness, crossing);
    total = {total.compton + part.compton, total.rayleigh + part.rayleigh};
  }
  return {total.compton * leg.line.solid_angle, total.rayleigh * leg.line.solid_angle};
}

template <int Channels, bool Grid>
__global__ void __launch_bounds__(kThreads)
    score_leaves(const __grid_constant__ Job job, const __grid_constant__ Leaves all) {
  const Physics& physics = job.physics;
  const unsigned view = blockIdx.z;
  const ViewData& data = job.views[view];
  const Nodes nodes = data.first_nodes;
  const int node = thread_x(), length = attenuation_floats(physics);
  auto* mixed = shared_memory<float>();
  float* attenuation = row_at(mixed, physics.groups, kMixed);
  for (int i = threadIdx.x; i < physics.groups * length; i += kThreads)
    attenuation[i] = table_row(physics, i / length)[i % length];

  Signal sums{};
  for (int i = blockIdx.y; i < all.counts.of[view]; i += kLeafSlices) {
    const Leaf& leaf = all.leaves[view][i];
    const Light& light = all.lights[view][i];
    for (int at = threadIdx.x; at < physics.groups * kMixed; at += kThreads) {
      const int g = at / kMixed;
      mixed[at] = mix_tables(physics, table_row(physics, g), leaf.density, 1, at % kMixed) *
                  (group_photons(physics, g, light.bowtie_mm, light.to_source, 1) * light.scale);
    }
    __syncthreads();  // The tables are whole.
    if (node < nodes.columns * nodes.rows) {
      const Signal signal =
          leaf_signal<Channels, Grid>(job, data, nodes, node, leaf, light.from, attenuation, mixed);
      sums = {sums.compton + signal.compton, sums.rayleigh + signal.rayleigh};
    }
    __syncthreads();  // All have read them.
  }
  if (node >= job.first_padded) return;
  float* row = all.partial + static_cast<std::size_t>(view * gridDim.y + blockIdx.y) * 2 * job.first_padded;
  row[node] = sums.compton;
  row[job.first_padded + node] = sums.rayleigh;
}

}  // namespace

void connect_leaves(const Stream& stream, const Job& job, const Leaves& leaves) {
  const char* doing = "scoring first-order scatter";
  const Physics& physics = job.physics;
  const int most = leaves.counts.most(), slices = std::min(most, kLeafSlices);
  if (most == 0) return;
  launch(doing, light_leaves, {dim3(cover(most, kThreads), job.view_count), kThreads}, stream, job, leaves);
  const bool grid = physics.grid.layers > 0;
  const auto kernel = physics.channels == 2 ? (grid ? score_leaves<2, true> : score_leaves<2, false>)
                                            : (grid ? score_leaves<0, true> : score_leaves<0, false>);
  const Shape shape{dim3(cover(job.first_padded, kThreads), slices, job.view_count), kThreads,
                    sizeof(float) * physics.groups * (kMixed + attenuation_floats(physics))};
  launch(doing, kernel, shape, stream, job, leaves);
  fold(stream, leaves.partial, job.view_count, slices, 2 * job.first_padded, leaves.totals);
}

}  // namespace wambte::gpu

// Second and higher orders. Each lane follows one photon in registers. After each collision the warp scores
// those that the roulette picked, one after another, with the nodes in its lanes: so scoring, the larger
// part, keeps every lane busy however few photons are left, and reads the path field in whole lines.
#include "kernels/launch.cuh"
#include "transport/walk.hpp"
#include "transport_kernels.hpp"

namespace wambte::gpu {
namespace {

constexpr int kWarps = kPathsABlock / kWarp;
constexpr int kMixed = 2 * kAngles;
// This allows a thread 128 registers. Left to choose, ptxas spills to fit more blocks on a multiprocessor.
[[maybe_unused]] constexpr int kResidentBlocks = 8;

struct Vertex {
  Scatterer from;
  int bin, cell;
};

__device__ __forceinline__ Vertex from_lane(Vertex v, int lane) {
  for (float& x : v.from.position) x = __shfl_sync(kAllLanes, x, lane);
  for (float& x : v.from.direction) x = __shfl_sync(kAllLanes, x, lane);
  v.from.level = __shfl_sync(kAllLanes, v.from.level, lane);
  v.bin = __shfl_sync(kAllLanes, v.bin, lane);
  v.cell = __shfl_sync(kAllLanes, v.cell, lane);
  return v;
}

struct Outcome {
  Vertex vertex;
  bool scored;
  float to_walk, to_connect;
};

// Takes a photon through one collision. `amounts` gets those to score.
template <int Channels>
__device__ __forceinline__ Outcome collide(const Job& job, const ViewData& data, const Walk& walk,
                                           const CellWorth* worth, int collision, Photon& photon,
                                           float* amounts) {
  const Beam& beam = data.beam;
  const Collision at = fly<Channels>(job.physics, job.matter, beam, walk, photon, collision);
  const Real3 in = photon.direction, here = photon.position;
  collision_amounts(job.matter, at, amounts, kPathsABlock);
  const float scattered = scatter(job.physics, beam, walk, photon, at, collision, amounts, kPathsABlock);
  const float to_connect = connect_worth(beam, worth, in, scattered, at);
  const float to_walk = walk_worth(beam, walk, worth, photon, at);
  // The first collision is the leaves' to score.
  const float factor =
      collision > 0 ? roulette(to_connect * walk.keep_connect, draw(walk, photon.id, collision, kScore))
                    : 0.F;
  for (int m = 0; m < job.physics.materials; ++m) *row_at(amounts, m, kPathsABlock) *= factor;
  photon.weight *= roulette(to_walk * walk.keep_walk, draw(walk, photon.id, collision, kGoOn));
  const int level = soft_level(shadow_of(beam, here).gap_mm, data.multiple_nodes.soft_mm);
  return {{{{here.x, here.y, here.z}, {in.x, in.y, in.z}, level}, at.bin, at.field_cell},
          factor > 0,
          to_walk,
          to_connect};
}

// By the whole warp, into its own `mixed` and `sums`.
template <int Channels, bool Grid>
__device__ __forceinline__ void score(const Job& job, const ViewData& data, const float* field,
                                      const Vertex& v, const float* amounts, float* mixed, float* sums) {
  const Physics& physics = job.physics;
  const Nodes nodes = data.multiple_nodes;
  const int lane = threadIdx.x % kWarp;
  const float* row = table_row(physics, physics.groups + v.bin);
  for (int at = lane; at < kMixed; at += kWarp)
    mixed[at] = mix_tables(physics, row, amounts, kPathsABlock, at);
  const float narrow = narrow_height(physics, row, amounts, kPathsABlock, v.from.level);
  __syncwarp();
  const float* paths = field + static_cast<std::size_t>(v.cell) * physics.channels * nodes.padded;
  for (int node = lane; node < nodes.columns * nodes.rows; node += kWarp) {
    sums[node] += collision_signal<Channels, Grid>(physics, data.beam, nodes, node, v.from, row, mixed,
                                                   narrow, job.cells[v.cell], paths);
  }
  __syncwarp();
}

template <int Channels, bool Grid>
__global__ void __launch_bounds__(kPathsABlock, kResidentBlocks)
    walk_paths(const __grid_constant__ Job job, const __grid_constant__ Field field,
               const __grid_constant__ Paths paths) {
  const unsigned view = blockIdx.z, copy = view * paths.copies + blockIdx.y;
  const int lane = threadIdx.x % kWarp, warp = threadIdx.x / kWarp;
  const ViewData& data = job.views[view];
  const Walk& walk = paths.walks[copy];
  auto* all_sums = shared_memory<float>();
  float* sums = row_at(all_sums, warp, paths.row);
  float* mixed = row_at(row_at(all_sums, kWarps, paths.row), warp, kMixed);
  float* amounts = row_at(row_at(all_sums, kWarps, paths.row + kMixed), warp, kWarp);  // [material][thread]
  for (int i = lane; i < job.multiple_padded; i += kWarp) sums[i] = 0;

  Photon photon = emit(job.physics, data.beam, walk, paths.first.of[view] + thread_x());
  bool alive = thread_x() < paths.counts.of[view];
  unsigned long long collisions = 0, scored = 0;
  for (int collision = 0; collision < kMostCollisions; ++collision) {
    Outcome outcome{};
    if (alive)
      outcome = collide<Channels>(job, data, walk, field.worth[view], collision, photon, amounts + lane);
    if (collision == 0) {
      const float to_walk = warp_sum(outcome.to_walk), to_connect = warp_sum(outcome.to_connect);
      if (lane == 0) sums[job.multiple_padded + Paths::kWalkWorth] = to_walk;
      if (lane == 0) sums[job.multiple_padded + Paths::kConnectWorth] = to_connect;
    }
    __syncwarp();
    collisions += __popc(__ballot_sync(kAllLanes, alive));
    for (unsigned left = __ballot_sync(kAllLanes, outcome.scored); left != 0; left &= left - 1, ++scored) {
      const int owner = __ffs(left) - 1;
      score<Channels, Grid>(job, data, field.paths[view], from_lane(outcome.vertex, owner), amounts + owner,
                            mixed, sums);
    }
    alive = alive && photon.weight > 0;
    if (__ballot_sync(kAllLanes, alive) == 0) break;
  }
  if (lane == 0) {
    atomicAdd(&paths.counters[view].collisions, collisions);
    atomicAdd(&paths.counters[view].scored, scored);
  }
  __syncthreads();
  float* row = paths.partial + (static_cast<std::size_t>(copy) * gridDim.x + blockIdx.x) * paths.row;
  for (int i = threadIdx.x; i < paths.row; i += kPathsABlock) {
    float total = 0;
    for (int w = 0; w < kWarps; ++w) total += all_sums[w * paths.row + i];
    row[i] = total;
  }
}

}  // namespace

void follow_paths(const Stream& stream, const Job& job, const Field& field, const Paths& paths) {
  const Physics& physics = job.physics;
  const bool grid = physics.grid.layers > 0;
  const auto kernel = physics.channels == 2 ? (grid ? walk_paths<2, true> : walk_paths<2, false>)
                                            : (grid ? walk_paths<0, true> : walk_paths<0, false>);
  const Shape shape{dim3(cover(paths.counts.most(), kPathsABlock), paths.copies, job.view_count),
                    kPathsABlock,
                    sizeof(float) * (kWarps * (paths.row + kMixed) + physics.materials * kPathsABlock)};
  launch("following photon paths", kernel, shape, stream, job, field, paths);
  fold(stream, paths.partial, job.view_count * paths.copies, static_cast<int>(shape.grid.x), paths.row,
       paths.totals);
}

}  // namespace wambte::gpu

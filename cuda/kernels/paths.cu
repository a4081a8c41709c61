// Second and higher orders. Each lane follows one photon in registers. After each collision the warp scores
// those that the roulette picked, one after another, with the nodes in its lanes: so scoring, the larger
// part, keeps every lane busy however few photons are left, and reads the optical-depth cache in whole lines.
#include "kernels/launch.cuh"
#include "transport/multiple/collision.hpp"
#include "transport_kernels.hpp"

namespace wambte::gpu {
namespace {

constexpr int kWarps = kPathsABlock / kWarp;

// This allows a thread 128 registers. Left to choose, ptxas spills to fit more blocks on a multiprocessor.
[[maybe_unused]] constexpr int kResidentBlocks = 8;

__device__ __forceinline__ Vertex from_lane(Vertex v, int lane) {
  for (float& x : v.from.position) x = __shfl_sync(kAllLanes, x, lane);
  for (float& x : v.from.direction) x = __shfl_sync(kAllLanes, x, lane);
  v.from.level = __shfl_sync(kAllLanes, v.from.level, lane);
  v.weight = __shfl_sync(kAllLanes, v.weight, lane);
  v.tables = __shfl_sync(kAllLanes, v.tables, lane);
  v.cell = __shfl_sync(kAllLanes, v.cell, lane);
  return v;
}

// Takes a photon through one collision, and returns whether `vertex` is to be scored. With `bids`, it bids
// for the vertex's cell instead.
template <int Channels>
__device__ __forceinline__ bool step(const Job& job, const ViewData& data, const Walk& walk,
                                     const Importance* importance, int collision, Photon& photon,
                                     unsigned long long* bids, Outcome& outcome, Vertex& vertex) {
  Flight flight;
  set_flight<Channels>(job.physics, job.matter, walk, photon, collision, flight);
  const Real3 in = photon.direction, &here = photon.position;
  collide(job.physics, job.matter, data.beam, walk, importance, data.multiple_nodes.soft_mm, flight,
          collision, photon, outcome);
  const Bid& bid = outcome.bid;
  vertex = {{{here.x, here.y, here.z}, {in.x, in.y, in.z}, outcome.level},
            outcome.weight,
            outcome.tables,
            bid.cell};
  if (bids != nullptr && outcome.weight > 0)
    atomicMin(bids + bid.cell, static_cast<unsigned long long>(whole_bid(bid.ticket, bid.spot)));
  return bids == nullptr && outcome.weight > 0;
}

// By the whole warp, into its own `sums`.
template <int Channels, bool Grid>
__device__ __forceinline__ void score(const Job& job, const ViewData& data, const float* records,
                                      const Vertex& v, float* sums) {
  const Nodes nodes = data.multiple_nodes;
  const Sender sender = sender_of(job.physics, v, records + v.cell * record_floats(job.physics, nodes));
  for (int node = threadIdx.x % kWarp; node < nodes.columns * nodes.rows; node += kWarp) {
    VertexEvent<Grid> event{};
    set_vertex_event(job.physics, data.beam, nodes, node, v, sender, event);
    sums[node] += vertex_signal<Channels>(job.physics, sender, event, node, nodes.padded);
  }
}

template <int Channels, bool Grid>
__global__ void __launch_bounds__(kPathsABlock, kResidentBlocks)
    walk_paths(const __grid_constant__ Job job, const __grid_constant__ Rating rating,
               const __grid_constant__ DepthCache cache, const __grid_constant__ Paths paths) {
  const unsigned view = blockIdx.z, replicate = view * paths.replicates + blockIdx.y;
  const int lane = threadIdx.x % kWarp, warp = threadIdx.x / kWarp;
  const ViewData& data = job.views[view];
  const Walk& walk = paths.walks[view];
  auto* all_sums = shared_memory<float>();
  float* sums = row_at(all_sums, warp, paths.row);
  for (int i = lane; i < job.multiple_padded; i += kWarp) sums[i] = 0;

  const int index = paths.first.of[view] + static_cast<int>(blockIdx.y) * paths.apart.of[view] + thread_x();
  Photon photon = emit(job.physics, data.beam, walk, path_id(walk, index));
  bool alive = thread_x() < paths.counts.of[view];
  unsigned long long collisions = 0, scored = 0;
  for (int collision = 0; collision < kMostCollisions; ++collision) {
    Outcome outcome{};
    Vertex vertex{};
    const bool wanted = alive && step<Channels>(job, data, walk, rating.importance[view], collision, photon,
                                                paths.bidding ? cache.bids[view] : nullptr, outcome, vertex);
    if (collision == 0) {
      const float to_walk = warp_sum(outcome.to_walk), to_connect = warp_sum(outcome.to_connect);
      if (lane == 0) sums[job.multiple_padded + Paths::kWalkImportance] = to_walk;
      if (lane == 0) sums[job.multiple_padded + Paths::kConnectImportance] = to_connect;
    }
    collisions += __popc(__ballot_sync(kAllLanes, alive));
    for (unsigned left = __ballot_sync(kAllLanes, wanted); left != 0; left &= left - 1, ++scored)
      score<Channels, Grid>(job, data, cache.records[view], from_lane(vertex, __ffs(left) - 1), sums);
    alive = alive && photon.weight > 0;
    if (__ballot_sync(kAllLanes, alive) == 0) break;
  }
  if (paths.bidding) return;
  if (lane == 0) {
    atomicAdd(&paths.counters[view].collisions, collisions);
    atomicAdd(&paths.counters[view].scored, scored);
  }
  __syncthreads();
  float* row = paths.partial + (static_cast<std::size_t>(replicate) * gridDim.x + blockIdx.x) * paths.row;
  for (int i = threadIdx.x; i < paths.row; i += kPathsABlock) {
    float total = 0;
    for (int w = 0; w < kWarps; ++w) total += all_sums[w * paths.row + i];
    row[i] = total;
  }
}

}  // namespace

void follow_paths(const Stream& stream, const Job& job, const Rating& rating, const DepthCache& cache,
                  const Paths& paths) {
  const Physics& physics = job.physics;
  const bool grid = physics.grid.layers > 0;
  const auto kernel = physics.channels == 2 ? (grid ? walk_paths<2, true> : walk_paths<2, false>)
                                            : (grid ? walk_paths<0, true> : walk_paths<0, false>);
  const Shape shape{dim3(cover(paths.counts.most(), kPathsABlock), paths.replicates, job.view_count),
                    kPathsABlock, sizeof(float) * kWarps * paths.row};
  launch("following photon paths", kernel, shape, stream, job, rating, cache, paths);
  if (paths.bidding) return;
  fold(stream, paths.partial, job.view_count * paths.replicates, static_cast<int>(shape.grid.x), paths.row,
       paths.totals);
}

}  // namespace wambte::gpu

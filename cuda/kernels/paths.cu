// Second and higher orders. Each lane follows one photon in registers, once, and each warp lists the
// collisions that the roulette picked. When their cells are traced, the same warp scores them one after
// another with the nodes in its lanes: so scoring, the larger part, keeps every lane busy however few photons
// were left, and reads the optical-depth cache in whole lines.
#include "kernels/launch.cuh"
#include "transport/multiple/collision.hpp"
#include "transport_kernels.hpp"

namespace wambte::gpu {
namespace {

constexpr int kWarps = kPathsABlock / kWarp;
static_assert(kPathsAWarp == kWarp && kPilotPaths % kPathsABlock == 0);

// This allows a thread 128 registers. Left to choose, ptxas spills to fit more blocks on a multiprocessor.
[[maybe_unused]] constexpr int kResidentBlocks = 8;

__device__ __forceinline__ int path_slot(const Paths& paths) {
  return static_cast<int>(blockIdx.y) * paths.portion + thread_x();
}

__device__ __forceinline__ Vertex* vertices_of_warp(const Paths& paths) {
  return row_at(paths.vertices[blockIdx.z], path_slot(paths) / kWarp, paths.segment_vertices);
}

// Takes a photon through one collision.
template <int Channels>
__device__ __forceinline__ void step(const Job& job, const Rating& rating, const Walk& walk, int collision,
                                     Photon& photon, Outcome& outcome, Vertex& vertex) {
  const ViewData& data = job.views[blockIdx.z];
  Flight flight;
  set_flight<Channels>(job.physics, job.matter, walk, photon, collision, flight);
  const Real3 in = photon.direction, &here = photon.position;
  collide(job.physics, job.matter, data.beam, walk, rating.importance[blockIdx.z],
          data.multiple_nodes.soft_mm, flight, collision, photon, outcome);
  vertex = {{{here.x, here.y, here.z}, {in.x, in.y, in.z}, outcome.level},
            outcome.weight,
            outcome.tables,
            outcome.bid.cell};
}

__global__ void __launch_bounds__(kPathsABlock, kResidentBlocks)
    follow_pilot(const __grid_constant__ Job job, const __grid_constant__ Rating rating,
                 const __grid_constant__ Paths paths) {
  Photon photon =
      emit(job.physics, job.views[blockIdx.z].beam, paths.pilot, path_id(paths.pilot, thread_x()));
  Outcome outcome{};
  Vertex vertex{};
  step<0>(job, rating, paths.pilot, 0, photon, outcome, vertex);
  const Pilot sums{warp_sum(outcome.to_walk), warp_sum(outcome.to_connect)};
  if (threadIdx.x % kWarp == 0) paths.pilots[blockIdx.z][thread_x() / kWarp] = sums;
}

template <int Channels>
__global__ void __launch_bounds__(kPathsABlock, kResidentBlocks)
    follow_photons(const __grid_constant__ Job job, const __grid_constant__ Rating rating,
                   const __grid_constant__ DepthCache cache, const __grid_constant__ Paths paths) {
  const unsigned view = blockIdx.z, lane = threadIdx.x % kWarp;
  const Progress& progress = job.progress[view];
  if (static_cast<int>(blockIdx.x) * kPathsABlock >= progress.count) return;
  const Walk& walk = paths.walks[view];
  Segment& kept = paths.segments[view][path_slot(paths) / kWarp];
  Paused& paused = paths.photons[view][path_slot(paths)];

  const int index = kReplicates * progress.paths +
                    static_cast<int>(blockIdx.y) * (progress.wanted - progress.paths) + progress.done +
                    thread_x();
  Photon photon = emit(job.physics, job.views[view].beam, walk, path_id(walk, index));
  int collision = progress.resumed ? kept.next : 0, listed = 0, collisions = 0;
  if (collision > 0)
    photon = {splat3(paused.position), splat3(paused.direction), paused.energy, paused.weight, photon.id};
  bool alive = progress.resumed ? collision > 0 && photon.weight > 0 : thread_x() < progress.count;
  unsigned living = __ballot_sync(kAllLanes, alive);
  for (; living != 0 && listed + kWarp <= paths.segment_vertices; ++collision) {
    Outcome outcome{};
    Vertex vertex{};
    if (alive) step<Channels>(job, rating, walk, collision, photon, outcome, vertex);
    const unsigned picked = __ballot_sync(kAllLanes, outcome.weight > 0);
    if (outcome.weight > 0) {
      atomicMin(cache.bids[view] + vertex.cell,
                static_cast<unsigned long long>(whole_bid(outcome.bid.ticket, outcome.bid.spot)));
      vertices_of_warp(paths)[listed + __popc(picked & ((1U << lane) - 1))] = vertex;
    }
    listed += __popc(picked);
    collisions += __popc(living);
    alive = alive && photon.weight > 0 && collision + 1 < kMostCollisions;
    living = __ballot_sync(kAllLanes, alive);
  }
  if (living != 0) {
    const Real3 &at = photon.position, &to = photon.direction;
    paused = {{at.x, at.y, at.z}, {to.x, to.y, to.z}, photon.energy, alive ? photon.weight : 0.F};
  }
  __syncwarp();  // All have read the segment.
  if (lane == 0) kept = {listed, collisions, living != 0 ? collision : 0};
}

template <int Channels, bool Grid>
__global__ void __launch_bounds__(kPathsABlock, kResidentBlocks)
    score_vertices(const __grid_constant__ Job job, const __grid_constant__ DepthCache cache,
                   const __grid_constant__ Paths paths) {
  const unsigned view = blockIdx.z;
  if (static_cast<int>(blockIdx.x) * kPathsABlock >= job.progress[view].count) return;
  const int lane = threadIdx.x % kWarp, padded = job.multiple_padded;
  const Nodes nodes = job.views[view].multiple_nodes;
  auto* all_sums = shared_memory<float>();
  float* sums = row_at(all_sums, threadIdx.x / kWarp, padded);
  for (int i = lane; i < padded; i += kWarp) sums[i] = 0;

  const Vertex* vertices = vertices_of_warp(paths);
  const int count = paths.segments[view][path_slot(paths) / kWarp].vertices;
  for (int i = 0; i < count; ++i) {
    const Vertex v = vertices[i];
    const Sender sender =
        sender_of(job.physics, v, cache.records[view] + v.cell * record_floats(job.physics, nodes));
    for (int node = lane; node < nodes.columns * nodes.rows; node += kWarp) {
      VertexEvent<Grid> event{};
      set_vertex_event(job.physics, job.views[view].beam, nodes, node, v, sender, event);
      sums[node] += vertex_signal<Channels>(job.physics, sender, event, node, nodes.padded);
    }
  }
  __syncthreads();
  float* row = row_at(paths.signal.rows, (view * kReplicates + blockIdx.y) * gridDim.x + blockIdx.x, padded);
  for (int i = threadIdx.x; i < padded; i += kPathsABlock) {
    float total = 0;
    for (int w = 0; w < kWarps; ++w) total += all_sums[w * padded + i];
    row[i] = total;
  }
}

dim3 grid_of(const Job& job, const Paths& paths) {
  return {cover(paths.portion, kPathsABlock), kReplicates, static_cast<unsigned>(job.view_count)};
}

}  // namespace

void run_pilot(const Stream& stream, const Job& job, const Rating& rating, const Paths& paths) {
  launch("following the pilot's paths", follow_pilot,
         {dim3(kPilotPaths / kPathsABlock, 1, job.view_count), kPathsABlock}, stream, job, rating, paths);
}

void walk_paths(const Stream& stream, const Job& job, const Rating& rating, const DepthCache& cache,
                const Paths& paths) {
  launch("following photon paths", job.physics.channels == 2 ? follow_photons<2> : follow_photons<0>,
         {grid_of(job, paths), kPathsABlock}, stream, job, rating, cache, paths);
}

void score_paths(const Stream& stream, const Job& job, const DepthCache& cache, const Paths& paths) {
  const bool grid = job.physics.grid.layers > 0;
  const auto kernel = job.physics.channels == 2 ? (grid ? score_vertices<2, true> : score_vertices<2, false>)
                                                : (grid ? score_vertices<0, true> : score_vertices<0, false>);
  launch("scoring photon paths", kernel,
         {grid_of(job, paths), kPathsABlock, sizeof(float) * kWarps * job.multiple_padded}, stream, job,
         cache, paths);
  fold(stream, job.view_count, paths.signal);
}

}  // namespace wambte::gpu

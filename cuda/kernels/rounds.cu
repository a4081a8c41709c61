// Deciding how many photon paths each view gets, between the steps that follow them: a warp to each view.
#include "kernels/launch.cuh"
#include "transport_kernels.hpp"

namespace wambte::gpu {
namespace {

static_assert(kPilotPaths == kWarp * kPathsAWarp);

// Every lane has the same progress, and one writes it.
__device__ __forceinline__ void set_next_step(const Job& job, const Paths& paths, Progress progress) {
  progress.count = min(progress.wanted - progress.paths - progress.done, paths.portion);
  __syncwarp();  // All have read the old one.
  if (threadIdx.x != 0) return;
  job.progress[blockIdx.x] = progress;
  paths.signal.used[blockIdx.x] = (progress.count + kPathsABlock - 1) / kPathsABlock;
}

__global__ void open_rounds(const __grid_constant__ Job job, const __grid_constant__ Paths paths) {
  const unsigned view = blockIdx.x;
  const Pilot own = paths.pilots[view][threadIdx.x], pilot{warp_sum(own.walk), warp_sum(own.connect)};
  if (threadIdx.x == 0) set_roulettes(job.views[view].effort, pilot, paths.walks[view]);
  Progress progress = job.progress[view];
  progress.wanted = early_paths(job.views[view].effort, 0);
  set_next_step(job, paths, progress);
}

__device__ __forceinline__ void close_step(const Paths& paths, Progress& progress) {
  const int warps = (progress.count + kPathsAWarp - 1) / kPathsAWarp;
  int vertices = 0, collisions = 0, paused = 0;
  for (int i = threadIdx.x; i < kReplicates * warps; i += kWarp) {
    const Segment segment = paths.segments[blockIdx.x][i / warps * (paths.portion / kPathsAWarp) + i % warps];
    vertices += segment.vertices;
    collisions += segment.collisions;
    paused += segment.next;
  }
  progress.scored += warp_sum(vertices);
  progress.collisions += warp_sum(collisions);
  progress.resumed = warp_sum(paused) > 0;
  if (!progress.resumed) progress.done += progress.count;
}

__device__ __forceinline__ Shares shares_so_far(const Job& job, const FirstOrder& first, const Paths& paths,
                                                int count) {
  const unsigned view = blockIdx.x;
  const Nodes &wide = job.views[view].first_nodes, &nodes = job.views[view].multiple_nodes;
  const SignalsSoFar<double> signals{
      row_at(first.signal.totals, view, first.signal.size),
      wide.columns,
      wide.rows,
      row_at(paths.signal.totals, view * std::ptrdiff_t{kReplicates}, paths.signal.size),
      nodes.columns,
      nodes.rows,
      paths.signal.size,
      count};
  ShareSums sums = sum_shares(signals, static_cast<int>(threadIdx.x), kWarp);
  sums.first = warp_sum(sums.first);
  sums.multiple = warp_sum(sums.multiple);
  sums.noise = warp_sum(sums.noise);
  for (double& shift : sums.shift) shift = warp_sum(shift);
  return shares_from(job.views[view].effort, sums, nodes.columns * nodes.rows, count);
}

__global__ void advance_rounds(const __grid_constant__ Job job, const __grid_constant__ FirstOrder first,
                               const __grid_constant__ Paths paths) {
  Progress progress = job.progress[blockIdx.x];
  if (progress.finished) return;
  close_step(paths, progress);
  if (progress.paths + progress.done == progress.wanted) {
    const Effort& effort = job.views[blockIdx.x].effort;
    progress.paths = progress.wanted;
    progress.done = 0;
    if (progress.paths < effort.least) {
      progress.wanted = early_paths(effort, progress.paths);
    } else if (progress.waiting == 0) {
      progress.wanted = later_paths(effort, progress.paths, shares_so_far(job, first, paths, progress.paths));
      progress.finished = progress.wanted == progress.paths;
    }
  }
  set_next_step(job, paths, progress);
}

}  // namespace

void start_paths(const Stream& stream, const Job& job, const Paths& paths) {
  launch("counting photon paths", open_rounds, {dim3(job.view_count), kWarp}, stream, job, paths);
}

void advance_paths(const Stream& stream, const Job& job, const FirstOrder& first, const Paths& paths) {
  launch("counting photon paths", advance_rounds, {dim3(job.view_count), kWarp}, stream, job, first, paths);
}

}  // namespace wambte::gpu

// One step of the Haar pyramid, with its detail energy: a coarse block to each thread.
#include "kernels/launch.cuh"
#include "transport_kernels.hpp"
#include "volume/haar.hpp"

namespace wambte::gpu {
namespace {

constexpr int kThreads = 128;

__global__ void merge_blocks(const __grid_constant__ Level fine, const __grid_constant__ Level coarse,
                             const float* weights, std::uint32_t seed) {
  const int index = thread_x(), row = index / coarse.size[0];
  if (row >= coarse.size[1] * coarse.size[2]) return;
  merge_block(fine, coarse, weights, seed, index % coarse.size[0], row % coarse.size[1],
              row / coarse.size[1]);
}

}  // namespace

void merge_level(const Stream& stream, const Level& fine, const Level& coarse, const float* weights,
                 std::uint32_t seed) {
  const std::size_t blocks = static_cast<std::size_t>(coarse.size[0]) * coarse.size[1] * coarse.size[2];
  launch("building the pyramid", merge_blocks, {cover(blocks, kThreads), kThreads}, stream, fine, coarse,
         weights, seed);
}

}  // namespace wambte::gpu

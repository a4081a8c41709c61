// Adding up the blocks' sums. Floating-point atomics would do it in an order that changes from run to run.
#include "kernels/launch.cuh"
#include "transport_kernels.hpp"

namespace wambte::gpu {
namespace {

constexpr int kThreads = 64;

__global__ void fold_rows(const __grid_constant__ Partial partial) {
  const int i = thread_x(), used = partial.used == nullptr ? partial.most : partial.used[blockIdx.z];
  if (i >= partial.size || used == 0) return;
  const std::size_t group = blockIdx.z * gridDim.y + blockIdx.y;
  double total = 0;
  for (int row = 0; row < used; ++row) total += partial.rows[(group * partial.most + row) * partial.size + i];
  partial.totals[group * partial.size + i] += total;
}

}  // namespace

void fold(const Stream& stream, int views, const Partial& partial) {
  launch("adding up", fold_rows, {dim3(cover(partial.size, kThreads), partial.groups, views), kThreads},
         stream, partial);
}

}  // namespace wambte::gpu

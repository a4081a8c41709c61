// Adding up the blocks' sums. Floating-point atomics would do it in an order that changes from run to run.
#include "kernels/launch.cuh"
#include "transport_kernels.hpp"

namespace wambte::gpu {
namespace {

constexpr int kThreads = 64;

__global__ void fold_rows(const float* __restrict__ rows, int parts, int size, double* __restrict__ totals) {
  const int i = thread_x();
  if (i >= size) return;
  const std::size_t group = blockIdx.y;
  double total = 0;
  for (int part = 0; part < parts; ++part) total += rows[(group * parts + part) * size + i];
  totals[group * size + i] += total;
}

}  // namespace

void fold(const Stream& stream, const float* rows, int groups, int parts, int size, double* totals) {
  launch("adding up", fold_rows, {dim3(cover(size, kThreads), groups), kThreads}, stream, rows, parts, size,
         totals);
}

}  // namespace wambte::gpu

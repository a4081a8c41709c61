// The stand-in must catch what it claims to.
#include "kernels/launch.cuh"
#include "trials.hpp"

namespace wambte::gpu {
namespace {

using StandInDeathTest = test::OnStandIn;
using StandIn = test::OnStandIn;

__global__ void write_one(int* values, int at) { values[at] = 1; }
__global__ void write_shared(int at) { shared_memory<int>()[at] = 1; }
__global__ void leave_early(bool shuffle) {
  if (threadIdx.x == 5) return;
  shuffle ? static_cast<void>(warp_sum(1)) : __syncthreads();
}
__global__ void count(int* before, int* total) {
  before[threadIdx.x] = sum_before(static_cast<int>(threadIdx.x));
  atomicAdd(total, block_sum(1));
}

template <class... Parameters, class... Arguments>
void run(void (*kernel)(Parameters...), Arguments... arguments) {
  const Stream stream;
  launch("testing", kernel, {1, 96, kReductionBytes}, stream, arguments...);
  stream.finish();
}

TEST_F(StandIn, RunsShufflesBarriersAndAtomics) {
  const Stream stream;
  DeviceArray<int> before(stream), total(stream);
  launch("testing", count, {2, 96, kReductionBytes}, stream, before.reserve(96), total.zeroed(1));
  EXPECT_EQ(total.download(1)[0], 2 * 96 * 96);
  const std::vector<int> sums = before.download(96);
  for (int i = 0; i < 96; ++i) EXPECT_EQ(sums[i], i * (i - 1) / 2);
}

TEST_F(StandIn, DoesNoWorkUntilItIsWaitedFor) {
  const Stream stream;
  DeviceArray<int> values(stream);
  int value = 7;
  stream.to_host(&value, values.zeroed(1), sizeof value);
  EXPECT_EQ(value, 7);
  stream.finish();
  EXPECT_EQ(value, 0);
}

TEST_F(StandInDeathTest, KeepsMemoriesApart) {
  if (!kStandInSanitized) GTEST_SKIP() << "it needs AddressSanitizer";
  const Stream stream;
  DeviceArray<int> on_device(stream);
  int* values = on_device.reserve(5);
  std::vector<int> on_host(5);
  run(write_one, values, 4);
  EXPECT_DEATH(*static_cast<volatile int*>(values) = 1, "use-after-poison");
  EXPECT_DEATH(run(write_one, on_host.data(), 0), "use-after-poison");
  EXPECT_DEATH((OnDevice(1), run(write_one, values, 0)), "use-after-poison");
  EXPECT_DEATH(run(write_one, values, 5), "heap-buffer-overflow");
  EXPECT_DEATH(run(write_shared, kWarp), "use-after-poison");
  EXPECT_DEATH(stream.to_host(on_host.data(), values + 1, 5 * sizeof(int)),
               "outside the current GPU's memory");
}

TEST_F(StandInDeathTest, RefusesThreadsThatPartWays) {
  EXPECT_DEATH(run(leave_early, false), "not every thread of a block");
  EXPECT_DEATH(run(leave_early, true), "not every lane of a warp");
}

}  // namespace
}  // namespace wambte::gpu

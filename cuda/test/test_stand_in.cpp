// The stand-in must catch what it claims to.
#include "kernels/launch.cuh"
#include "queue.hpp"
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
  Queue queue(make_workspace(0));
  const Mirror<int> sums = queue.mirror(queue.zeroed<int>(97), 97);
  launch("testing", count, {2, 96, kReductionBytes}, queue, sums.there, sums.there + 96);
  queue.fetch(sums);
  queue.finish();
  EXPECT_EQ(sums.here[96], 2 * 96 * 96);
  for (int i = 0; i < 96; ++i) EXPECT_EQ(sums.here[i], i * (i - 1) / 2);
}

TEST_F(StandIn, DoesNoWorkUntilItIsWaitedFor) {
  Queue stream(make_workspace(0));
  int value = 7;
  stream.to_host(&value, stream.zeroed<int>(1), sizeof value);
  EXPECT_EQ(value, 7);
  stream.finish();
  EXPECT_EQ(value, 0);
  EXPECT_EQ(stand_in::machine.counts.waits, 1);
  EXPECT_EQ(stand_in::machine.counts.pageable_copies, 1);
  EXPECT_EQ(stand_in::machine.counts.allocations, 1);
}

TEST_F(StandInDeathTest, KeepsMemoriesApart) {
  if (!kStandInSanitized) GTEST_SKIP() << "it needs AddressSanitizer";
  Queue stream(make_workspace(0));
  int* values = stream.room<int>(5);
  std::vector<int> on_host(5);
  run(write_one, values, 4);
  EXPECT_DEATH(*static_cast<volatile int*>(values) = 1, "use-after-poison");
  EXPECT_DEATH(run(write_one, on_host.data(), 0), "use-after-poison");
  EXPECT_DEATH((OnDevice(1), run(write_one, values, 0)), "use-after-poison");
  EXPECT_DEATH(run(write_one, values, 5), "use-after-poison");
  EXPECT_DEATH(run(write_shared, static_cast<int>(kReductionBytes / sizeof(int))), "use-after-poison");
  EXPECT_DEATH(stream.to_host(on_host.data(), values + 1, 5 * sizeof(int)),
               "outside the current GPU's memory");
  stream.clear();
  EXPECT_DEATH(run(write_one, values, 0), "use-after-poison");
}

TEST_F(StandInDeathTest, RefusesThreadsThatPartWays) {
  EXPECT_DEATH(run(leave_early, false), "not every thread of a block");
  EXPECT_DEATH(run(leave_early, true), "not every lane of a warp");
}

}  // namespace
}  // namespace wambte::gpu

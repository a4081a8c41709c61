// Grids, blocks and warps. Blocks run one after another, and their threads are fibers.
//
// The order is as unkind as the rules allow. A thread runs on until it must wait, and a warp until it meets a
// block's barrier, so a missing barrier reads what is not yet written, or has been overwritten. The order
// turns round from block to block, shared memory starts as NaN, and what lies past the launch's share of it
// is poisoned. A barrier or shuffle that not all threads reach is a failure.
#include <cstring>

#include "stand_in.hpp"

dim3 threadIdx, blockIdx, blockDim, gridDim;

namespace wambte::gpu {
alignas(16) unsigned char shared_bytes[256 * 1024];
}

// Pushes the registers that a call keeps, stores the stack pointer in *from, and goes on from `to`.
// swapcontext would do, but for a system call at each of many millions of switches.
extern "C" void stand_in_switch(void** from, void* to);
asm(R"(
  .pushsection .text
stand_in_switch:
  push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15
  mov %rsp, (%rdi)
  mov %rsi, %rsp
  pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp
  ret
  .popsection
)");

namespace stand_in {
namespace {

constexpr unsigned kWarp = 32, kMostThreads = 1024;
constexpr std::size_t kStackWords = 4096 + 8;  // The odd line spreads the stacks over the cache's sets.

struct Fiber {
  enum State { kDone, kReady, kAtWarp, kAtBlock } state;
  Meeting meeting;
  std::uint64_t word;
  dim3 index;
  void *stack_pointer, *fake_stack;
};

// None of it is on the heap, which is poisoned while kernels run.
Fiber fibers[kMostThreads];
alignas(64) void* stacks[kMostThreads][kStackWords];
std::uint64_t met[kWarp];
alignas(16) char closure[4096];
void (*kernel)(const void*);
unsigned running;
bool backwards;
struct {
  void *stack_pointer, *fake_stack;
  const void* bottom;
  std::size_t bytes;
} host;

void pause(Fiber::State state) {
  Fiber& self = fibers[running];
  self.state = state;
  __sanitizer_start_switch_fiber(&self.fake_stack, host.bottom, host.bytes);
  stand_in_switch(&self.stack_pointer, host.stack_pointer);
  __sanitizer_finish_switch_fiber(self.fake_stack, &host.bottom, &host.bytes);
}

// A fiber serves the same thread of every block.
void serve() {
  __sanitizer_finish_switch_fiber(nullptr, &host.bottom, &host.bytes);
  for (;;) {
    kernel(closure);
    pause(Fiber::kDone);
  }
}

void resume(unsigned thread) {
  Fiber& fiber = fibers[running = thread];
  if (fiber.stack_pointer == nullptr) {
    void** top = stacks[thread] + kStackWords;
    top[-2] = reinterpret_cast<void*>(&serve);
    fiber.stack_pointer = top - 8;
  }
  threadIdx = fiber.index;
  __sanitizer_start_switch_fiber(&host.fake_stack, stacks[thread], sizeof stacks[thread]);
  stand_in_switch(&host.stack_pointer, fiber.stack_pointer);
  __sanitizer_finish_switch_fiber(host.fake_stack, nullptr, nullptr);
}

unsigned in_turn(unsigned i, unsigned count) { return backwards ? count - 1 - i : i; }

// Until each lane is done or at the block's barrier.
void run_warp(unsigned first, unsigned lanes) {
  for (;;) {
    unsigned waiting = 0;
    for (unsigned i = 0; i < lanes; ++i) {
      const unsigned thread = first + in_turn(i, lanes);
      resume(thread);
      waiting += fibers[thread].state == Fiber::kAtWarp ? 1 : 0;
    }
    if (waiting == 0) return;
    for (unsigned lane = 0; lane < kWarp; ++lane) {
      if (waiting < kWarp || fibers[first + lane].meeting != fibers[first].meeting)
        fail("not every lane of a warp reaches the same shuffle or barrier");
      met[lane] = fibers[first + lane].word;
    }
  }
}

void run_block(unsigned threads) {
  const unsigned warps = (threads + kWarp - 1) / kWarp;
  for (unsigned waiting = threads; waiting > 0;) {
    if (waiting < threads) fail("not every thread of a block reaches a barrier");
    for (unsigned i = 0; i < warps; ++i) {
      const unsigned first = in_turn(i, warps) * kWarp;
      run_warp(first, threads - first < kWarp ? threads - first : kWarp);
    }
    waiting = 0;
    for (unsigned thread = 0; thread < threads; ++thread)
      waiting += fibers[thread].state == Fiber::kAtBlock ? 1 : 0;
  }
}

}  // namespace

unsigned lane() { return running % kWarp; }

const std::uint64_t* meet(unsigned mask, Meeting kind, std::uint64_t word) {
  if (mask != ~0U) fail("only whole warps are supported");
  fibers[running].meeting = kind;
  fibers[running].word = word;
  pause(Fiber::kAtWarp);
  return met;
}

void run_grid(const cudaLaunchConfig_t& config, const Call& call, int gpu) {
  gridDim = config.gridDim;
  blockDim = config.blockDim;
  kernel = call.run;
  std::memcpy(closure, call.closure, call.bytes);
  const std::size_t shared = config.dynamicSmemBytes;
  const unsigned threads = blockDim.x * blockDim.y * blockDim.z, blocks = gridDim.x * gridDim.y * gridDim.z;
  for (unsigned t = 0; t < threads; ++t)
    fibers[t].index = {t % blockDim.x, t / blockDim.x % blockDim.y, t / (blockDim.x * blockDim.y)};
  __asan_poison_memory_region(wambte::gpu::shared_bytes, sizeof wambte::gpu::shared_bytes);
  __asan_unpoison_memory_region(wambte::gpu::shared_bytes, shared);

  const DeviceSide side(gpu);
  const bool last_first = backwards;
  for (unsigned i = 0; i < blocks; ++i, backwards = !backwards) {
    const unsigned b = last_first ? blocks - 1 - i : i;
    blockIdx = {b % gridDim.x, b / gridDim.x % gridDim.y, b / (gridDim.x * gridDim.y)};
    std::memset(wambte::gpu::shared_bytes, 0xff, shared);
    run_block(threads);
  }
  backwards = !last_first;
}

}  // namespace stand_in

void __syncthreads() { stand_in::pause(stand_in::Fiber::kAtBlock); }

unsigned __ballot_sync(unsigned mask, int predicate) {
  const std::uint64_t* votes = stand_in::meet(mask, stand_in::kBallot, predicate != 0 ? 1 : 0);
  unsigned bits = 0;
  for (unsigned lane = 0; lane < stand_in::kWarp; ++lane) bits |= static_cast<unsigned>(votes[lane]) << lane;
  return bits;
}

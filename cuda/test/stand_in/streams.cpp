// Streams and events. Work is done as late as the rules allow: only when the host waits for it, directly or
// through an event. So a missing wait meets data that is not there yet.
#include <algorithm>
#include <chrono>
#include <cstring>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <vector>

#include "stand_in.hpp"

namespace stand_in {

using Clock = std::chrono::steady_clock;

struct Queue {
  std::deque<std::function<void()>> work;

  void step() {
    const std::function<void()> next = std::move(work.front());
    work.pop_front();
    next();
  }
};

// One recording of an event.
struct Mark {
  std::weak_ptr<Queue> queue;
  bool passed = false;
  Clock::time_point time;

  void reach() const {
    while (!passed) queue.lock()->step();
  }
};

}  // namespace stand_in

struct StandInStream {
  int gpu = stand_in::current_gpu();
  std::shared_ptr<stand_in::Queue> queue = std::make_shared<stand_in::Queue>();

  cudaError_t add(std::function<void()> work) const {
    if (gpu != stand_in::current_gpu())
      stand_in::fail("a stream is used while another GPU is the current one");
    queue->work.push_back(std::move(work));
    return cudaSuccess;
  }
};

struct StandInEvent {
  int gpu = stand_in::current_gpu();
  std::shared_ptr<stand_in::Mark> mark;
};

namespace stand_in {
namespace {

std::map<const void*, std::size_t>& allowed_shared() {
  static std::map<const void*, std::size_t> bytes;
  return bytes;
}

// Scales the words that look like a float of an ordinary size.
void spoil(void* memory, std::size_t bytes, float factor) {
  auto* values = static_cast<float*>(memory);
  for (std::size_t i = 0; factor != 1 && i < bytes / sizeof(float); ++i) {
    if (values[i] > 1e-6F && values[i] < 1e3F) values[i] *= factor;
  }
}

float error_of(int gpu) {
  static int copies = 0;
  if (gpu == machine.unsteady_gpu) return 1 + 1.2e-7F * static_cast<float>(++copies % 11);
  return gpu == machine.wrong_gpu ? 1.01F : 1.F;
}

}  // namespace

cudaError_t allow_shared(const void* kernel, int bytes) {
  if (bytes > machine.most_shared_bytes) fail("a kernel asks for more shared memory than there is");
  allowed_shared()[kernel] = bytes;
  return cudaSuccess;
}

cudaError_t launch(const cudaLaunchConfig_t& config, const void* kernel, const Call& call) {
  const dim3 &grid = config.gridDim, &block = config.blockDim;
  const unsigned threads = block.x * block.y * block.z;
  if (threads == 0 || threads > 1024 || block.z > 64) fail("a block has no threads, or too many");
  if (grid.x == 0 || grid.y == 0 || grid.z == 0 || grid.x >> 31U != 0 || grid.y > 65535 || grid.z > 65535)
    fail("a grid has no blocks, or too many");
  const auto allowed = allowed_shared().find(kernel);
  if (config.dynamicSmemBytes >
      (allowed == allowed_shared().end() ? std::size_t{48} * 1024 : allowed->second))
    fail("a launch has more shared memory than its kernel asked for");
  if (machine.launches_left == 0) return cudaErrorLaunchFailure;
  --machine.launches_left;
  ++machine.counts.launches;
  machine.kernels.insert(kernel);
  const auto* bytes = static_cast<const char*>(call.closure);
  return config.stream->add([config, run = call.run, closure = std::vector<char>(bytes, bytes + call.bytes)] {
    run_grid(config, {run, closure.data(), closure.size()}, config.stream->gpu);
  });
}

}  // namespace stand_in

using namespace stand_in;

cudaError_t cudaMemcpyAsync(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind,
                            cudaStream_t stream) {
  const bool fetched = kind == cudaMemcpyDeviceToHost, pinned = is_pinned(fetched ? to : from, bytes);
  require_device(fetched ? from : to, bytes);
  (fetched ? machine.counts.bytes_fetched : machine.counts.bytes_sent) += bytes;
  machine.counts.pageable_copies += pinned ? 0 : 1;
  if (fetched) {
    return stream->add([=, factor = error_of(stream->gpu)] {
      touch_device(from, bytes, [=] { std::memcpy(to, from, bytes); });
      spoil(to, bytes, factor);
    });
  }
  std::shared_ptr<char[]> staged(pinned ? nullptr : new char[bytes]);
  if (staged) std::memcpy(staged.get(), from, bytes);
  return stream->add(
      [=] { touch_device(to, bytes, [&] { std::memcpy(to, staged ? staged.get() : from, bytes); }); });
}

cudaError_t cudaMemsetAsync(void* memory, int value, std::size_t bytes, cudaStream_t stream) {
  require_device(memory, bytes);
  return stream->add([=] { touch_device(memory, bytes, [=] { std::memset(memory, value, bytes); }); });
}

cudaError_t cudaStreamCreateWithFlags(cudaStream_t* stream, unsigned) {
  *stream = new StandInStream;
  return cudaSuccess;
}

cudaError_t cudaStreamDestroy(cudaStream_t stream) {
  cudaStreamSynchronize(stream);
  delete stream;
  return cudaSuccess;
}

cudaError_t cudaStreamSynchronize(cudaStream_t stream) {
  machine.counts.waits += stream->queue->work.empty() ? 0 : 1;
  while (!stream->queue->work.empty()) stream->queue->step();
  return cudaSuccess;
}

cudaError_t cudaStreamWaitEvent(cudaStream_t stream, cudaEvent_t event, unsigned) {
  return event->mark ? stream->add([mark = event->mark] { mark->reach(); }) : cudaSuccess;
}

cudaError_t cudaEventCreate(cudaEvent_t* event) {
  *event = new StandInEvent;
  return cudaSuccess;
}

cudaError_t cudaEventDestroy(cudaEvent_t event) {
  delete event;
  return cudaSuccess;
}

cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t stream) {
  if (event->gpu != stream->gpu) fail("an event is recorded on another GPU's stream");
  event->mark = std::make_shared<Mark>(Mark{stream->queue, false, {}});
  return stream->add([mark = event->mark] {
    mark->passed = true;
    mark->time = Clock::now();
  });
}

cudaError_t cudaEventSynchronize(cudaEvent_t event) {
  if (!event->mark || event->mark->passed) return cudaSuccess;
  ++machine.counts.waits;
  event->mark->reach();
  return cudaSuccess;
}

cudaError_t cudaEventElapsedTime(float* milliseconds, cudaEvent_t start, cudaEvent_t end) {
  if (!start->mark || !end->mark || !start->mark->passed || !end->mark->passed)
    fail("an event is timed before it has happened");
  *milliseconds = std::chrono::duration<float, std::milli>(end->mark->time - start->mark->time).count();
  return cudaSuccess;
}

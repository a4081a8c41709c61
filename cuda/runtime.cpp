#include "runtime.hpp"

#include <string>

#include "wambte/error.hpp"

namespace wambte::gpu {

void check(cudaError_t status, const char* doing) {
  if (status == cudaSuccess) return;
  cudaGetLastError();  // So that a later call is not blamed.
  const std::string mend =
      status == cudaErrorMemoryAllocation ? "; free some of its memory, or use the device cpu" : "";
  throw DeviceError(std::string("the GPU failed while ") + doing + ": " + cudaGetErrorString(status) + mend);
}

OnDevice::OnDevice(int index) : index_(index) {
  check(cudaGetDevice(&before_), "starting");
  check(cudaSetDevice(index), "starting");
}

OnDevice::~OnDevice() {
  if (before_ != index_) cudaSetDevice(before_);
}

std::size_t free_bytes() {
  std::size_t free = 0, total = 0;
  check(cudaMemGetInfo(&free, &total), "measuring its memory");
  return free;
}

std::size_t most_shared_bytes() {
  int index = 0, bytes = 0;
  check(cudaGetDevice(&index), "describing itself");
  check(cudaDeviceGetAttribute(&bytes, cudaDevAttrMaxSharedMemoryPerBlockOptin, index), "describing itself");
  return bytes;
}

Stream::Stream() { check(cudaStreamCreateWithFlags(&stream_, cudaStreamNonBlocking), "making a stream"); }

Stream::~Stream() {
  finish_quietly();
  cudaStreamDestroy(stream_);
}

void Stream::finish() const { check(cudaStreamSynchronize(stream_), "running its kernels"); }
void Stream::finish_quietly() const noexcept { cudaStreamSynchronize(stream_); }

void Stream::to_device(void* to, const void* from, std::size_t bytes) const {
  if (bytes > 0) check(cudaMemcpyAsync(to, from, bytes, cudaMemcpyHostToDevice, stream_), "taking data");
}

void Stream::to_host(void* to, const void* from, std::size_t bytes) const {
  if (bytes > 0) check(cudaMemcpyAsync(to, from, bytes, cudaMemcpyDeviceToHost, stream_), "giving results");
}

Event::Event() { check(cudaEventCreate(&event_), "making an event"); }
Event::~Event() { cudaEventDestroy(event_); }

void Event::record(const Stream& stream) const {
  check(cudaEventRecord(event_, stream.get()), "recording an event");
}

void Event::hold(const Stream& stream) const {
  check(cudaStreamWaitEvent(stream.get(), event_, 0), "ordering its streams");
}

void Event::wait() const { check(cudaEventSynchronize(event_), "running its kernels"); }

double Event::seconds_since(const Event& earlier) const {
  float milliseconds = 0;
  check(cudaEventElapsedTime(&milliseconds, earlier.event_, event_), "timing its kernels");
  return milliseconds / 1e3;
}

}  // namespace wambte::gpu

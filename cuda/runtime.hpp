// Owners of the CUDA runtime's resources. Every call is checked, and a failure throws DeviceError.
#pragma once

#include <cuda_runtime_api.h>

#include <cstddef>

namespace wambte::gpu {

/// `doing` completes "the GPU failed while ...".
void check(cudaError_t status, const char* doing);

/// Makes a GPU this thread's current one, and puts back the caller's at the end of the scope.
class OnDevice {
 public:
  explicit OnDevice(int index);
  ~OnDevice();
  OnDevice(const OnDevice&) = delete;
  OnDevice& operator=(const OnDevice&) = delete;

 private:
  int before_ = 0, index_;
};

/// Of the current GPU.
std::size_t free_bytes();
std::size_t most_shared_bytes();

class Stream {
 public:
  Stream();
  ~Stream();
  Stream(const Stream&) = delete;
  Stream& operator=(const Stream&) = delete;

  [[nodiscard]] cudaStream_t get() const { return stream_; }
  /// Returns when all that was queued is done.
  void finish() const;
  /// The same for destructors, which cannot throw. A failure stays with the GPU, and meets its next user.
  void finish_quietly() const noexcept;

  /// Both are queued. Pinned memory must stay as it is until the copy is done. Other host memory makes the
  /// host wait, and may be written as soon as `to_device` returns.
  void to_device(void* to, const void* from, std::size_t bytes) const;
  void to_host(void* to, const void* from, std::size_t bytes) const;

 private:
  cudaStream_t stream_ = nullptr;
};

class Event {
 public:
  Event();
  ~Event();
  Event(const Event&) = delete;
  Event& operator=(const Event&) = delete;

  void record(const Stream& stream) const;
  /// What is queued on `stream` from now on waits for the event.
  void hold(const Stream& stream) const;
  void wait() const;
  [[nodiscard]] double seconds_since(const Event& earlier) const;

 private:
  cudaEvent_t event_ = nullptr;
};

}  // namespace wambte::gpu

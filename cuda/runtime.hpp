// Owners of the CUDA runtime's resources. Every call is checked, and a failure throws DeviceError.
#pragma once

#include <cuda_runtime_api.h>

#include <algorithm>
#include <cstddef>
#include <vector>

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

  /// Both are queued. Pinned memory must stay as it is until the copy is done; other host memory may be
  /// written as soon as `to_device` returns.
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

/// Memory that work on one stream uses. It grows when asked to, and then loses its contents.
class Buffer {
 public:
  enum Place { kDevice, kPinned };
  Buffer(const Stream& stream, Place place) : stream_(stream), place_(place) {}
  ~Buffer() { release(); }
  Buffer(const Buffer&) = delete;
  Buffer& operator=(const Buffer&) = delete;

  void* reserve(std::size_t bytes);
  [[nodiscard]] void* data() const { return data_; }
  [[nodiscard]] const Stream& stream() const { return stream_; }

 private:
  void release() noexcept;

  const Stream& stream_;
  Place place_;
  void* data_ = nullptr;
  std::size_t bytes_ = 0;
};

template <class T>
class DeviceArray {
 public:
  explicit DeviceArray(const Stream& stream) : buffer_(stream, Buffer::kDevice) {}

  [[nodiscard]] T* data() const { return static_cast<T*>(buffer_.data()); }
  T* reserve(std::size_t count) { return static_cast<T*>(buffer_.reserve(count * sizeof(T))); }

  T* zeroed(std::size_t count) { return filled(count, 0); }
  T* filled(std::size_t count, int byte) {
    check(cudaMemsetAsync(reserve(count), byte, count * sizeof(T), buffer_.stream().get()),
          "clearing memory");
    return data();
  }

  T* upload(const T* values, std::size_t count) {
    buffer_.stream().to_device(reserve(count), values, count * sizeof(T));
    return data();
  }
  T* upload(const std::vector<T>& values) { return upload(values.data(), values.size()); }

  /// Waits for the stream.
  [[nodiscard]] std::vector<T> download(std::size_t count) const {
    std::vector<T> values(count);
    buffer_.stream().to_host(values.data(), data(), count * sizeof(T));
    buffer_.stream().finish();
    return values;
  }

 private:
  Buffer buffer_;
};

/// Host memory that the GPU copies to and from while the host and the kernels go on.
template <class T>
class PinnedArray {
 public:
  explicit PinnedArray(const Stream& stream) : buffer_(stream, Buffer::kPinned) {}

  [[nodiscard]] T* data() const { return static_cast<T*>(buffer_.data()); }
  T* reserve(std::size_t count) { return static_cast<T*>(buffer_.reserve(count * sizeof(T))); }

 private:
  Buffer buffer_;
};

}  // namespace wambte::gpu

// Memory on a GPU, and the stream that works on it.
//
// Reserving or freeing CUDA's memory stalls the whole GPU, and a copy of memory that is not pinned stalls the
// host. So memory is reserved in a few large slabs that are used again and again, arrays are carved from
// those, and copies go through pinned slabs.
#pragma once

#include <algorithm>
#include <memory>
#include <mutex>
#include <vector>

#include "device/gpu.hpp"
#include "runtime.hpp"

namespace wambte::gpu {

struct Slab {
  enum Place { kDevice, kPinned } place;
  char* start;
  std::size_t bytes, used;
};

/// Keeps the slabs that one piece of work has given back, for the next. Any thread may use it.
class Workspace {
 public:
  explicit Workspace(int gpu) : index(gpu) {}
  ~Workspace() { free_spare(); }
  Workspace(const Workspace&) = delete;
  Workspace& operator=(const Workspace&) = delete;

  /// Its GPU must be the current one, for this and the next.
  Slab take(Slab::Place place, std::size_t least_bytes);
  [[nodiscard]] std::size_t available_bytes();
  void give_back(const Slab& slab) noexcept;

  const int index;

 private:
  void free_spare() noexcept;

  std::mutex mutex_;
  std::vector<Slab> spare_;
};

/// An array on the GPU, and pinned memory that can take a copy of it.
template <class T>
struct Mirror {
  T *there, *here;
  std::size_t count;
};

/// A stream, with arrays that last until `clear`. Only `finish` and `read` make the host wait, and `send` if
/// its array is too large to pin. An array of no items is null. The workspace's GPU must be the current one.
class Queue : public Stream {
 public:
  explicit Queue(std::shared_ptr<Workspace> workspace) : workspace_(std::move(workspace)) {}
  ~Queue();
  Queue(const Queue&) = delete;
  Queue& operator=(const Queue&) = delete;

  template <class T>
  T* room(std::size_t count) {
    return static_cast<T*>(carve(Slab::kDevice, count * sizeof(T)));
  }
  template <class T>
  T* pinned(std::size_t count) {
    return static_cast<T*>(carve(Slab::kPinned, count * sizeof(T)));
  }
  template <class T>
  T* zeroed(std::size_t count) {
    T* there = room<T>(count);
    if (count > 0) check(cudaMemsetAsync(there, 0, count * sizeof(T), get()), "clearing memory");
    return there;
  }

  /// A new array with these values, which may be changed as soon as it returns.
  template <class T>
  T* send(const T* values, std::size_t count) {
    T* there = room<T>(count);
    write(there, values, count * sizeof(T));
    return there;
  }
  template <class T, class Allocator>
  T* send(const std::vector<T, Allocator>& values) {
    return send(values.data(), values.size());
  }

  template <class T>
  Mirror<T> mirror(T* there, std::size_t count) {
    return {there, pinned<T>(count), count};
  }
  /// The copy is whole after the next `finish`.
  template <class T>
  void fetch(const Mirror<T>& array) const {
    to_host(array.here, array.there, array.count * sizeof(T));
  }

  struct Reading {
    void* here;
    const void* there;
    std::size_t bytes;
  };
  /// Copies arrays to any memory of the host, and waits for that and all before it.
  void read(const std::vector<Reading>& arrays);

  /// For a queue that has finished: drops all arrays, and keeps their memory for the next ones.
  void clear() noexcept;
  /// For a queue that has finished: gives its pinned memory back to the workspace.
  void unpin() noexcept;

 private:
  void* carve(Slab::Place place, std::size_t bytes);
  void write(void* there, const void* values, std::size_t bytes);

  std::shared_ptr<Workspace> workspace_;
  std::vector<Slab> slabs_;
};

}  // namespace wambte::gpu

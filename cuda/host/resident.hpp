// What stays on the GPU for as long as a plan lives.
#pragma once

#include <deque>

#include "transport/plan/model.hpp"
#include "transport_kernels.hpp"

namespace wambte::gpu {

class Resident {
 public:
  /// Memory that is kept.
  template <class T>
  T* room(std::size_t count) {
    return static_cast<T*>(buffers_.emplace_back(stream_, Buffer::kDevice).reserve(count * sizeof(T)));
  }
  /// A copy that is kept; null for no values. Other streams may use it after `finish`.
  template <class T>
  T* copy(const T* values, std::size_t count) {
    T* kept = room<T>(count);
    stream_.to_device(kept, values, count * sizeof(T));
    return kept;
  }
  template <class T, class Allocator>
  T* copy(const std::vector<T, Allocator>& values) {
    return copy(values.data(), values.size());
  }
  Physics copy(const OwnedPhysics& physics);
  void finish() const { stream_.finish(); }

  /// Fills levels 1 and up, here and on the host.
  void build_pyramid(const std::vector<OwnedLevel>& levels, const std::vector<float>& weights,
                     std::uint32_t seed);
  /// Copies the rest of a model whose pyramid was built here, and sets all that follows.
  void load(const Model& model);

  Job job{};  ///< With no views.
  Refinement refinement{};
  Place* top_blocks = nullptr;
  Lines open_lines{};

 private:
  Stream stream_;
  std::deque<Buffer> buffers_;
  std::vector<Level> levels_;
};

}  // namespace wambte::gpu

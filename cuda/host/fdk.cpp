// FDK on a GPU. The volume stays there, and one chunk of frames is copied while the last is back-projected.
#include <array>

#include "fdk_kernels.hpp"
#include "queue.hpp"

namespace wambte::gpu {
namespace {

constexpr std::size_t kChunkPixels = std::size_t{32} << 20U;

/// An array on its way to the GPU.
template <class T>
class Staged {
 public:
  Staged(Queue& queue, std::size_t most) : stream_(queue), array_(queue.mirror(queue.room<T>(most), most)) {}
  const T* send(const T* values, std::size_t count) {
    std::copy_n(values, count, array_.here);
    stream_.to_device(array_.there, array_.here, count * sizeof(T));
    return array_.there;
  }

 private:
  const Stream& stream_;
  Mirror<T> array_;
};

struct Slot {
  Staged<FdkView> views;
  Staged<float> weights, frames;
  Event copied, used;
};

/// It takes all its memory at once, so that a GPU that is too small is known before any frame is given.
class CudaFdk final : public FdkBackend {
 public:
  CudaFdk(const std::shared_ptr<Workspace>& workspace, const FdkLayout& layout, const RampFilter& ramp)
      : index_(workspace->index),
        g_(layout),
        pixels_(static_cast<std::size_t>(g_.rows) * g_.columns),
        padded_(g_.width + 2 * g_.pad),
        voxels_(static_cast<std::size_t>(g_.size[0]) * g_.size[1] * g_.size[2]),
        most_(std::clamp<std::size_t>(kChunkPixels / pixels_, 1, kMostChunkViews)),
        copies_(workspace),
        slots_{{slot(), slot()}},
        kernels_(workspace) {
    const std::size_t sequence = std::size_t{2} * g_.fft_size;
    const bool fits = sequence * sizeof(float) <= most_shared_bytes();
    filtering_ = {kernels_.send(ramp.turns), kernels_.send(ramp.gains),
                  fits ? nullptr : kernels_.room<float>(kSpilledBlocks * sequence),
                  kernels_.room<float>(most_ * g_.height * g_.filtered_width)};
    volume_ = kernels_.zeroed<float>(voxels_);
    kernels_.finish();
  }

  [[nodiscard]] int chunk_views() const override { return static_cast<int>(most_); }

  void add(const FdkChunk& chunk, const std::function<void()>& poll) override {
    const OnDevice on(index_);
    Slot& slot = slots_[chunks_++ % 2];
    slot.used.wait();
    if (poll) poll();
    const std::size_t count = chunk.count;
    const FdkChunk there{chunk.count, slot.views.send(chunk.views, count),
                         slot.weights.send(chunk.column_weights, count * padded_),
                         slot.frames.send(chunk.frames, count * pixels_)};
    slot.copied.record(copies_);
    slot.copied.hold(kernels_);
    filter_frames(kernels_, g_, there, filtering_);
    backproject(kernels_, g_, there, filtering_.filtered, volume_);
    slot.used.record(kernels_);
  }

  void read(float* volume) override {
    const OnDevice on(index_);
    kernels_.read({{volume, volume_, voxels_ * sizeof(float)}});
  }

 private:
  [[nodiscard]] Slot slot() {
    return {{copies_, most_}, {copies_, most_ * padded_}, {copies_, most_ * pixels_}, {}, {}};
  }

  int index_;
  FdkLayout g_;
  std::size_t pixels_, padded_, voxels_, most_, chunks_ = 0;
  Queue copies_;
  std::array<Slot, 2> slots_;
  Queue kernels_;  ///< After the slots, so that it finishes with them before they go.
  float* volume_ = nullptr;
  Filtering filtering_{};
};

}  // namespace

std::unique_ptr<FdkBackend> make_fdk(const std::shared_ptr<Workspace>& workspace, const FdkLayout& layout,
                                     const RampFilter& ramp) {
  const OnDevice on(workspace->index);
  return std::make_unique<CudaFdk>(workspace, layout, ramp);
}

}  // namespace wambte::gpu

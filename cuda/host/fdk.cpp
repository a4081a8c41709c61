// FDK on a GPU. The volume stays there, and one chunk of frames is copied while the last is back-projected.
#include <array>

#include "device/gpu.hpp"
#include "fdk_kernels.hpp"

namespace wambte::gpu {
namespace {

constexpr std::size_t kChunkPixels = std::size_t{32} << 20U;

/// An array on its way to the GPU.
template <class T>
class Staged {
 public:
  Staged(const Stream& stream, std::size_t most) : stream_(stream), on_host_(stream), on_device_(stream) {
    on_host_.reserve(most);
    on_device_.reserve(most);
  }
  const T* send(const T* values, std::size_t count) {
    std::copy_n(values, count, on_host_.data());
    stream_.to_device(on_device_.data(), on_host_.data(), count * sizeof(T));
    return on_device_.data();
  }

 private:
  const Stream& stream_;
  PinnedArray<T> on_host_;
  DeviceArray<T> on_device_;
};

struct Slot {
  Staged<FdkView> views;
  Staged<float> weights, frames;
  Event copied, used;
};

/// It takes all its memory at once, so that a GPU that is too small is known before any frame is given.
class CudaFdk final : public FdkBackend {
 public:
  CudaFdk(int index, const FdkLayout& layout, const RampFilter& ramp)
      : index_(index),
        g_(layout),
        pixels_(static_cast<std::size_t>(g_.rows) * g_.columns),
        padded_(g_.width + 2 * g_.pad),
        voxels_(static_cast<std::size_t>(g_.size[0]) * g_.size[1] * g_.size[2]),
        most_(std::clamp<std::size_t>(kChunkPixels / pixels_, 1, kMostChunkViews)),
        slots_{{slot(), slot()}} {
    const std::size_t sequence = std::size_t{2} * g_.fft_size;
    const bool fits = sequence * sizeof(float) <= most_shared_bytes();
    filtering_ = {turns_.upload(ramp.turns), gains_.upload(ramp.gains),
                  fits ? nullptr : work_.reserve(kSpilledBlocks * sequence),
                  filtered_.reserve(most_ * g_.height * g_.filtered_width)};
    volume_.zeroed(voxels_);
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
    backproject(kernels_, g_, there, filtering_.filtered, volume_.data());
    slot.used.record(kernels_);
  }

  void read(float* volume) override {
    const OnDevice on(index_);
    kernels_.to_host(volume, volume_.data(), voxels_ * sizeof(float));
    kernels_.finish();
  }

 private:
  [[nodiscard]] Slot slot() const {
    return {{copies_, most_}, {copies_, most_ * padded_}, {copies_, most_ * pixels_}, {}, {}};
  }

  int index_;
  FdkLayout g_;
  std::size_t pixels_, padded_, voxels_, most_, chunks_ = 0;
  Stream copies_;
  std::array<Slot, 2> slots_;
  Stream kernels_;  ///< After the slots, so that it finishes with them before they go.
  DeviceArray<float> turns_{kernels_}, gains_{kernels_}, work_{kernels_}, filtered_{kernels_},
      volume_{kernels_};
  Filtering filtering_{};
};

}  // namespace

std::unique_ptr<FdkBackend> make_fdk(int index, const FdkLayout& layout, const RampFilter& ramp) {
  const OnDevice on(index);
  return std::make_unique<CudaFdk>(index, layout, ramp);
}

}  // namespace wambte::gpu

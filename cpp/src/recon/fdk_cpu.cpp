// FDK's CPU back end: the buffers, and the threads that run the kernels.
#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "recon/fdk_backend.hpp"
#include "recon/kernels.hpp"
#include "simd/aligned.hpp"
#include "simd/thread_pool.hpp"

namespace wambte {
namespace {

// More views a chunk mean fewer passes over the volume, but a tile's part of them must stay in the cache.
constexpr int kChunkViews = 16;

int blocks_of(int count, int block) { return (count + block - 1) / block; }

class CpuFdk final : public FdkBackend {
 public:
  CpuFdk(const FdkLayout& layout, RampFilter ramp, int threads, Isa isa)
      : g_(layout),
        ramp_(std::move(ramp)),
        isa_(isa),
        pool_(threads),
        // An odd number of cache lines keeps neighbouring columns out of each other's cache sets.
        column_stride_(blocks_of(g_.height, kFilterRows) * kFilterRows + 2 * kRowMargin + kMostLanes),
        frame_stride_(static_cast<std::size_t>(column_stride_) * g_.filtered_width),
        z_stride_(blocks_of(g_.slices, kMostLanes) * kMostLanes + kMostLanes),
        filtered_(kChunkViews * frame_stride_),
        scales_(std::size_t{kChunkViews} * g_.filtered_width),
        volume_(static_cast<std::size_t>(g_.size[0]) * g_.size[1] * z_stride_),
        scratch_(pool_.threads(),
                 AlignedVector<float>(std::size_t{kFilterRows} * (g_.fft_size + g_.width + kMostLanes))) {}

  [[nodiscard]] int chunk_views() const override { return kChunkViews; }

  void add(const FdkChunk& chunk, const std::function<void()>& poll) override {
    const Executor executor = pool_.executor(poll);
    const FilteredFrames filtered{filtered_.data() + kRowMargin, column_stride_, frame_stride_};
    const int bands = blocks_of(g_.height, kFilterRows);
    executor.run(static_cast<std::size_t>(chunk.count) * bands, [&](std::size_t task, const Executor& inner) {
      const auto index = static_cast<int>(task);
      const auto filter = WAMBTE_KERNEL(isa_, filter_rows);
      filter({&g_, &chunk, ramp_.turns.data(), ramp_.gains.data(), filtered, index / bands,
              index % bands * kFilterRows, scratch_[inner.worker()].data()});
    });
    executor.run(chunk.count, [&](std::size_t view, const Executor&) {
      const auto pack = WAMBTE_KERNEL(isa_, pack_frame);
      pack({&g_, filtered, scales_.data(), static_cast<int>(view)});
    });
    const int across = blocks_of(g_.size[0], kTileVoxels), down = blocks_of(g_.size[1], kTileVoxels);
    executor.run(static_cast<std::size_t>(across) * down, [&](std::size_t task, const Executor&) {
      const auto index = static_cast<int>(task);
      const auto backproject = WAMBTE_KERNEL(isa_, backproject_tile);
      backproject({&g_, &chunk, filtered, scales_.data(), index % across * kTileVoxels,
                   index / across * kTileVoxels, volume_.data(), z_stride_});
    });
  }

  void read(float* volume) override {
    const std::size_t columns = g_.size[0], slice = columns * g_.size[1];
    std::fill_n(volume, g_.first_slice * slice, 0.F);
    std::fill(volume + (g_.first_slice + g_.slices) * slice, volume + g_.size[2] * slice, 0.F);
    pool_.executor().run(g_.size[1], [&](std::size_t y, const Executor&) {
      // In strips, so that the columns' lines stay in the cache while their slices are taken.
      for (std::size_t first = 0; first < columns; first += kMostLanes) {
        const std::size_t end = std::min(first + kMostLanes, columns);
        for (int z = 0; z < g_.slices; ++z) {
          const float* from = volume_.data() + y * columns * z_stride_ + z;
          float* to = volume + (g_.first_slice + z) * slice + y * columns;
          for (std::size_t x = first; x < end; ++x) to[x] = from[x * z_stride_];
        }
      }
    });
  }

 private:
  FdkLayout g_;
  RampFilter ramp_;
  Isa isa_;
  ThreadPool pool_;
  int column_stride_;
  std::size_t frame_stride_;
  int z_stride_;
  AlignedVector<float> filtered_, scales_, volume_;
  std::vector<AlignedVector<float>> scratch_;
};

}  // namespace

FdkBackendFactory cpu_fdk_backend(int threads, Isa isa) {
  return [threads, isa](const FdkLayout& layout, const RampFilter& ramp) {
    return std::make_unique<CpuFdk>(layout, ramp, threads, isa);
  };
}

}  // namespace wambte

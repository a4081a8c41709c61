#include "queue.hpp"

#include <cstring>

namespace wambte::gpu {
namespace {

constexpr std::size_t kMegabyte = std::size_t{1} << 20U;
/// By Slab::Place. Each holds the small arrays of a batch.
constexpr std::size_t kLeastSlabBytes[] = {32 * kMegabyte, 2 * kMegabyte};
/// That of cudaMalloc, so that a warp reads whole lines of the cache.
constexpr std::size_t kAlignment = 256;
/// Pinning a larger array for a single copy would cost more than the copy.
constexpr std::size_t kMostStagedBytes = 32 * kMegabyte;

#ifdef WAMBTE_CUDA_STAND_IN
using stand_in::carve_array, stand_in::forget_arrays;
#else
void carve_array(void*, std::size_t) {}
void forget_arrays(const void*, std::size_t) {}
#endif

cudaError_t reserve(Slab& slab) {
  void* start = nullptr;
  const cudaError_t status =
      slab.place == Slab::kDevice ? cudaMalloc(&start, slab.bytes) : cudaMallocHost(&start, slab.bytes);
  slab.start = static_cast<char*>(start);
  return status;
}

}  // namespace

std::shared_ptr<Workspace> make_workspace(int index) { return std::make_shared<Workspace>(index); }

Slab Workspace::take(Slab::Place place, std::size_t least_bytes) {
  // The next object of a correction is a little larger or smaller, and should fit into the same slab.
  const std::size_t margin = std::min(least_bytes / 4, 64 * kMegabyte);
  Slab slab{place, nullptr, std::max(least_bytes + margin, kLeastSlabBytes[place]), 0};
  const std::lock_guard lock(mutex_);
  auto best = spare_.end();
  for (auto spare = spare_.begin(); spare != spare_.end(); ++spare) {
    const bool fits = spare->place == place && spare->bytes >= least_bytes;
    if (fits && (best == spare_.end() || spare->bytes < best->bytes)) best = spare;
  }
  if (best != spare_.end()) {
    slab = *best;
    spare_.erase(best);
    return slab;
  }
  cudaError_t status = reserve(slab);
  if (status == cudaErrorMemoryAllocation) {
    cudaGetLastError();
    free_spare();
    slab.bytes = least_bytes;
    status = reserve(slab);
  }
  check(status, "reserving memory");
  return slab;
}

std::size_t Workspace::available_bytes() {
  const std::lock_guard lock(mutex_);
  std::size_t bytes = free_bytes();
  for (const Slab& slab : spare_) bytes += slab.place == Slab::kDevice ? slab.bytes : 0;
  return bytes;
}

void Workspace::give_back(const Slab& slab) noexcept {
  const std::lock_guard lock(mutex_);
  spare_.push_back({slab.place, slab.start, slab.bytes, 0});
}

void Workspace::free_spare() noexcept {
  for (const Slab& slab : spare_)
    slab.place == Slab::kDevice ? cudaFree(slab.start) : cudaFreeHost(slab.start);
  spare_.clear();
}

Queue::~Queue() {
  finish_quietly();
  clear();
  for (const Slab& slab : slabs_) workspace_->give_back(slab);
}

void* Queue::carve(Slab::Place place, std::size_t bytes) {
  if (bytes == 0) return nullptr;
  // With a gap after each array, so that a tool can tell a step past its end.
  const std::size_t taken = (bytes / kAlignment + 1) * kAlignment;
  const auto fits = [&](const Slab& slab) { return slab.place == place && slab.bytes - slab.used >= taken; };
  const auto found = std::find_if(slabs_.begin(), slabs_.end(), fits);
  Slab& slab = found != slabs_.end() ? *found : slabs_.emplace_back(workspace_->take(place, taken));
  char* array = slab.start + slab.used;
  slab.used += taken;
  if (place == Slab::kDevice) carve_array(array, bytes);
  return array;
}

void Queue::write(void* there, const void* values, std::size_t bytes) {
  if (bytes == 0) return;
  to_device(there, bytes > kMostStagedBytes ? values : std::memcpy(pinned<char>(bytes), values, bytes),
            bytes);
}

void Queue::read(const std::vector<Reading>& arrays) {
  std::vector<char*> staged;
  for (const Reading& array : arrays) {
    staged.push_back(array.bytes > kMostStagedBytes ? nullptr : pinned<char>(array.bytes));
    if (staged.back() != nullptr) to_host(staged.back(), array.there, array.bytes);
  }
  for (std::size_t i = 0; i < arrays.size(); ++i) {
    if (staged[i] != nullptr) continue;
    to_host(arrays[i].here, arrays[i].there, arrays[i].bytes);
    // No copy to the caller's memory may be left queued if a later one fails.
    finish();
  }
  finish();
  for (std::size_t i = 0; i < arrays.size(); ++i) {
    if (staged[i] != nullptr) std::memcpy(arrays[i].here, staged[i], arrays[i].bytes);
  }
}

void Queue::clear() noexcept {
  for (Slab& slab : slabs_) {
    if (slab.place == Slab::kDevice) forget_arrays(slab.start, slab.bytes);
    slab.used = 0;
  }
}

void Queue::unpin() noexcept {
  const auto pinned_ones = std::partition(slabs_.begin(), slabs_.end(),
                                          [](const Slab& slab) { return slab.place == Slab::kDevice; });
  std::for_each(pinned_ones, slabs_.end(), [&](const Slab& slab) { workspace_->give_back(slab); });
  slabs_.erase(pinned_ones, slabs_.end());
}

}  // namespace wambte::gpu

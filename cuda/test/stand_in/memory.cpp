// Device memory kept apart from host memory, by AddressSanitizer's poison: the host may not touch a GPU's
// memory, and a kernel may touch neither the host's heap nor another GPU's memory. Of a GPU's memory only
// the arrays that were carved from it can be touched, and each starts as NaN.
#include <cstdint>
#include <cstdlib>
#include <cstring>

#include "stand_in.hpp"

namespace stand_in {
namespace {

constexpr int kHeap = -1, kPinned = -2, kNone = -3;

struct Piece {
  const char* start;
  std::size_t bytes;
  int owner;  ///< A GPU's index, or one of the above.
};

// Everything that malloc has given. It is not on the heap itself, which is poisoned at times.
constexpr std::size_t kMostPieces = 1 << 16;
Piece pieces[kMostPieces];
std::size_t piece_count = 0;

// The arrays within the GPUs' pieces.
Piece arrays[kMostPieces];
std::size_t array_count = 0;

bool holds(const Piece& piece, const char* start, std::size_t bytes) {
  return start >= piece.start && start + bytes <= piece.start + piece.bytes;
}

Piece array_at(const void* memory, std::size_t bytes) {
  for (const Piece* array = arrays + array_count; array-- != arrays;) {
    if (holds(*array, static_cast<const char*>(memory), bytes)) return *array;
  }
  return {nullptr, 0, kNone};
}

// The newest are searched first, since most memory is short-lived.
Piece* piece_at(const volatile void* memory, std::size_t bytes) {
  const auto* start = static_cast<const char*>(const_cast<const void*>(memory));
  for (Piece* piece = pieces + piece_count; piece-- != pieces;) {
    if (holds(*piece, start, bytes)) return piece;
  }
  return nullptr;
}

void on_malloc(const volatile void* memory, std::size_t bytes) {
  if (piece_count == kMostPieces) fail("the heap has too many pieces to follow");
  pieces[piece_count++] = {static_cast<const char*>(const_cast<const void*>(memory)), bytes, kHeap};
}

void on_free(const volatile void* memory) {
  if (Piece* piece = piece_at(memory, 0)) *piece = pieces[--piece_count];
}

[[maybe_unused]] const int hooks = __sanitizer_install_malloc_and_free_hooks(on_malloc, on_free);

void set_poison(const Piece& piece, bool poisoned) {
  (poisoned ? __asan_poison_memory_region : __asan_unpoison_memory_region)(piece.start, piece.bytes);
}

void switch_sides(int gpu, bool to_device) {
  for (std::size_t i = 0; i < piece_count; ++i) {
    if (pieces[i].owner < 0) set_poison(pieces[i], to_device);
  }
  for (std::size_t i = 0; i < array_count; ++i) {
    if (arrays[i].owner == gpu) set_poison(arrays[i], !to_device);
  }
}

std::size_t bytes_of(int owner) {
  std::size_t bytes = 0;
  for (std::size_t i = 0; i < piece_count; ++i) bytes += pieces[i].owner == owner ? pieces[i].bytes : 0;
  return bytes;
}

cudaError_t take(void** memory, std::size_t bytes, int owner) {
  if (owner >= 0 && bytes_of(owner) + bytes > machine.memory_bytes) return cudaErrorMemoryAllocation;
  if (posix_memalign(memory, 256, bytes) != 0) return cudaErrorMemoryAllocation;
  if (!kStandInSanitized) on_malloc(*memory, bytes);
  if (owner == kPinned) std::memset(*memory, 0xff, bytes);
  ++machine.counts.allocations;
  Piece* piece = piece_at(*memory, bytes);
  if (piece == nullptr) fail("AddressSanitizer does not tell of allocations");
  piece->owner = owner;
  set_poison(*piece, owner >= 0);
  return cudaSuccess;
}

cudaError_t give_back(void* memory, bool pinned) {
  const Piece* piece = piece_at(memory, 0);
  if (piece == nullptr || (pinned ? piece->owner != kPinned : piece->owner < 0))
    fail("freed the wrong kind of memory");
  if (!pinned) forget_arrays(memory, piece->bytes);
  if (!kStandInSanitized) on_free(memory);
  std::free(memory);
  return cudaSuccess;
}

}  // namespace

DeviceSide::DeviceSide(int gpu) : gpu_(gpu) { switch_sides(gpu, true); }
DeviceSide::~DeviceSide() { switch_sides(gpu_, false); }

void carve_array(void* memory, std::size_t bytes) {
  const Piece* piece = piece_at(memory, bytes);
  if (piece == nullptr || piece->owner < 0) fail("an array lies outside a GPU's memory");
  if (array_count == kMostPieces) fail("there are too many arrays to follow");
  const Piece& array = arrays[array_count++] = {static_cast<const char*>(memory), bytes, piece->owner};
  set_poison(array, false);
  std::memset(memory, 0xff, bytes);
  set_poison(array, true);
}

void forget_arrays(const void* memory, std::size_t bytes) {
  const Piece range{static_cast<const char*>(memory), bytes, kNone};
  for (std::size_t i = array_count; i-- > 0;) {
    if (holds(range, arrays[i].start, arrays[i].bytes)) arrays[i] = arrays[--array_count];
  }
}

std::size_t bytes_held() {
  std::size_t bytes = bytes_of(kPinned);
  for (int gpu = 0; gpu < machine.gpus; ++gpu) bytes += bytes_of(gpu);
  return bytes;
}

bool is_pinned(const void* memory, std::size_t bytes) {
  const Piece* piece = piece_at(memory, bytes);
  return piece != nullptr && piece->owner == kPinned;
}

void require_device(const void* memory, std::size_t bytes) {
  if (array_at(memory, bytes).owner != current_gpu()) fail("a copy reaches outside the current GPU's memory");
}

void touch_device(const void* memory, std::size_t bytes, const std::function<void()>& touch) {
  const Piece array = array_at(memory, bytes);
  if (array.owner < 0) fail("device memory was freed before a copy that uses it");
  set_poison(array, false);
  touch();
  set_poison(array, true);
}

}  // namespace stand_in

using namespace stand_in;

cudaError_t cudaMalloc(void** memory, std::size_t bytes) { return take(memory, bytes, current_gpu()); }
cudaError_t cudaFree(void* memory) { return give_back(memory, false); }
cudaError_t cudaMallocHost(void** memory, std::size_t bytes) { return take(memory, bytes, kPinned); }
cudaError_t cudaFreeHost(void* memory) { return give_back(memory, true); }

cudaError_t cudaMemGetInfo(std::size_t* free, std::size_t* total) {
  *total = machine.memory_bytes;
  *free = *total - bytes_of(current_gpu());
  return cudaSuccess;
}

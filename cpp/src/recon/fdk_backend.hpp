// The part of FDK that a device does: weighting, filtering and back-projecting chunks of views.
#pragma once

#include <functional>
#include <memory>

#include "recon/fdk_args.hpp"
#include "recon/ramp.hpp"
#include "simd/isa.hpp"

namespace wambte {

/// Holds the volume, which starts at 0. The arithmetic is in recon/fdk_math.hpp and recon/fft.hpp.
class FdkBackend {
 public:
  FdkBackend() = default;
  FdkBackend(const FdkBackend&) = delete;
  FdkBackend& operator=(const FdkBackend&) = delete;
  virtual ~FdkBackend() = default;

  /// The most views that a chunk may have.
  [[nodiscard]] virtual int chunk_views() const = 0;
  /// Adds the views to each voxel in their order. The chunk's memory is free again on return. `poll` is to be
  /// called a few times a second, and may throw.
  virtual void add(const FdkChunk& chunk, const std::function<void()>& poll) = 0;
  /// Writes the whole volume, x running fastest, to host memory.
  virtual void read(float* volume) = 0;
};

using FdkBackendFactory = std::function<std::unique_ptr<FdkBackend>(const FdkLayout&, const RampFilter&)>;

/// 0 threads means one for each processor.
FdkBackendFactory cpu_fdk_backend(int threads, Isa isa);

}  // namespace wambte

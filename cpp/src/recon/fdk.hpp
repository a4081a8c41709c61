// Streaming FDK reconstruction of full, short and half-fan circular scans.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "recon/fdk_backend.hpp"
#include "recon/fdk_geometry.hpp"

namespace wambte {

/// Create it, `add` every view in order, and `finish`. The result does not depend on how the views are
/// grouped into calls. It is exact in the plane of the orbit and for objects that do not change along z;
/// elsewhere its error grows with the cone angle.
class Fdk {
 public:
  /// Throws InputError for a path that FDK cannot reconstruct.
  Fdk(const Detector& detector, const std::vector<View>& views, const VoxelGrid& grid,
      const FdkOptions& options, const FdkBackendFactory& backend);

  /// Takes the next `count` frames of line integrals, each rows x columns. `progress` gets the share of the
  /// whole scan that is done, and may throw; this object is of no more use after that.
  void add(const float* frames, std::size_t count, const std::function<void(double done)>& progress = {});
  /// Writes the attenuation per mm, x running fastest. Voxels outside the field of view are 0.
  void finish(float* volume);

  [[nodiscard]] const FdkLayout& layout() const { return geometry_.layout; }
  [[nodiscard]] const Coverage& coverage() const { return geometry_.coverage; }

 private:
  void check_unbroken() const;

  FdkGeometry geometry_;
  std::unique_ptr<FdkBackend> backend_;
  std::size_t added_ = 0;
  bool broken_ = false;
};

}  // namespace wambte

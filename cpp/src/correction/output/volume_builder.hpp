// The volume that was asked for, built from chunks of line integrals.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "correction/common/beam.hpp"
#include "correction/common/problem.hpp"

namespace wambte::correction {

/// What the report says of a volume.
struct VolumeFacts {
  std::string scan_type;  ///< "full", "half-fan", "short", "short, offset" or "user".
  std::optional<double> water_per_mm;
  std::optional<double> reference_kev;  ///< With a correction of beam hardening.
  std::vector<std::string> warnings;
};

/// The kind of scan, and warnings. Throws InputError if FDK cannot reconstruct it.
VolumeFacts describe_orbit(const Geometry& geometry, const VoxelGrid& grid);

/// Nothing here depends on the frames, so volumes with and without scatter are on one scale.
class VolumeBuilder {
 public:
  /// The problem must outlive it.
  VolumeBuilder(const Problem& problem, const Geometry& geometry, const VoxelGrid& grid, Compute& compute);

  /// Takes the next views. `scratch` has room for as many, and may be `line_integrals` itself.
  void add(const float* line_integrals, std::size_t count, float* scratch, const Compute& compute);
  /// Once every view is added, writes the volume in its units.
  void finish(float* volume, const Compute& compute);

  [[nodiscard]] const VolumeFacts& facts() const { return facts_; }

 private:
  const Problem& problem_;
  Geometry geometry_;
  VoxelGrid grid_;
  VolumeFacts facts_;
  std::optional<Linearisation> linearisation_;
  std::size_t added_ = 0;
  std::optional<Fdk> fdk_;
  Stack gathered_;  ///< For a reconstruction of the caller's, which takes all the frames at once.
};

}  // namespace wambte::correction

// Whether the source or the detector is inside the object. Every method asks here.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "geometry/vec3.hpp"
#include "wambte/types.hpp"

namespace wambte {

class Clearance {
 public:
  /// The density of all materials together in voxel (i, j, k), in g/cm3.
  using Density = std::function<float(int, int, int)>;

  Clearance() = default;
  /// What `density` reads must outlive this.
  Clearance(const VoxelGrid& grid, Density density);
  explicit Clearance(const Object& object);

  /// Throws InputError if the source is inside the object in any view, or the detector in all of them. If the
  /// detector is so only in some, as when the corner of a slab turns through it, that gives a warning.
  [[nodiscard]] std::vector<std::string> check(const Detector& detector,
                                               const std::vector<View>& views) const;
  /// Whether matter may touch the detector, for all that the samples of the object show.
  [[nodiscard]] bool may_touch(const Detector& detector, const View& view) const;

 private:
  // The views are in the volume's frame.
  [[nodiscard]] bool holds_source(const View& view) const;
  [[nodiscard]] bool within(const Detector& detector, const View& view, double margin) const;

  VoxelGrid grid_;
  Density density_;
  std::vector<Vec3> solid_;  ///< The points of a coarse lattice that are in matter.
  Vec3 pitch_mm_;            ///< Of that lattice.
};

}  // namespace wambte

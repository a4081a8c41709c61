// Projecting a field, and fitting it to line integrals by ordered-subsets SART (Andersen and Kak, 1984).
#pragma once

#include <vector>

#include "correction/projection/upright.hpp"
#include "correction/projection/voxels.hpp"

namespace wambte::correction {

/// Writes the line integrals, in mm times the field's unit, of one upright frame. Past its ends along z the
/// field repeats. `used` is from Voxels::used_lines, or marks more lines than that.
void project_upright(const Voxels& field, const std::vector<std::uint8_t>& used, const UprightViews& views,
                     std::size_t view, Isa isa, float* frame);

/// Upright frames of all views.
using Sinogram = std::vector<std::vector<float>>;

/// It needs no complete data: rays may be missing or doubtful, and the field may reach past what they all
/// see.
class Tomograph {
 public:
  /// The views must be in their order along the path.
  Tomograph(UprightViews views, Isa isa);

  [[nodiscard]] const UprightViews& views() const { return views_; }
  [[nodiscard]] Sinogram project(const Voxels& field, const Executor& executor) const;
  /// For each voxel of the lines in `where`, the mean of the frames over the rays through it.
  [[nodiscard]] Voxels mean_over_views(const Sinogram& frames, const Voxels& where,
                                       const Executor& executor) const;

  /// Sets what a view should show: real frames of line integrals, and of weights from 0 to 1 or null.
  void aim(std::size_t view, const float* lines, const float* weights);
  [[nodiscard]] const Sinogram& wanted() const { return wanted_; }
  [[nodiscard]] const Sinogram& weights() const { return weights_; }

  /// How readily each voxel changes, and how much of that each ray crosses. It may serve several sweeps.
  struct Freedom {
    Voxels voxels;
    Sinogram rays_mm;
  };
  [[nodiscard]] Freedom freedom(Voxels voxels, const Executor& executor) const {
    Sinogram rays_mm = project(voxels, executor);
    return {std::move(voxels), std::move(rays_mm)};
  }

  /// One pass through all views. What a ray lacks is shared among its voxels in proportion to their
  /// `freedom`. The field stays at or above 0, and at or below `most` if that is given.
  void sweep(Voxels& field, const Freedom& freedom, const Voxels* most, const Executor& executor) const;

 private:
  /// Calls `visit(line, sums, views that see it)` for the `used` lines, with the sums of `frames` over
  /// `views`.
  template <class Visit>
  void back_project(const Sinogram& frames, const std::vector<std::size_t>& views, const Voxels& like,
                    const std::vector<std::uint8_t>& used, const Executor& executor,
                    const Visit& visit) const;

  UprightViews views_;
  Isa isa_;
  std::vector<std::vector<std::size_t>> subsets_;
  Sinogram wanted_, weights_;
};

}  // namespace wambte::correction

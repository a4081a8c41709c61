#include "volume/clearance.hpp"

#include <algorithm>
#include <cmath>

#include "geometry/panel.hpp"
#include "wambte/error.hpp"

namespace wambte {
namespace {

constexpr float kThinGCm3 = 0.02F;  // Above air, which may well surround the scanner.
constexpr int kSamplesASide = 20;

// Evenly spread, with the first and the last.
std::vector<int> samples(int voxels) {
  const int count = std::min(voxels, kSamplesASide);
  std::vector<int> picked;
  picked.reserve(count);
  for (int i = 0; i < count; ++i)
    picked.push_back(static_cast<int>(std::lround(i * (voxels - 1.0) / std::max(count - 1, 1))));
  return picked;
}

}  // namespace

Clearance::Clearance(const VoxelGrid& grid, Density density) : grid_(grid), density_(std::move(density)) {
  const auto& mm = grid.voxel_mm;
  const std::vector<int> xs = samples(grid.size[0]), ys = samples(grid.size[1]), zs = samples(grid.size[2]);
  for (const int k : zs) {
    for (const int j : ys) {
      for (const int i : xs) {
        if (density_(i, j, k) > kThinGCm3)
          solid_.push_back({(i + 0.5) * mm[0], (j + 0.5) * mm[1], (k + 0.5) * mm[2]});
      }
    }
  }
  const auto pitch = [&](int axis) {
    return mm[axis] * std::max(1.0, grid.size[axis] / double{kSamplesASide});
  };
  pitch_mm_ = {pitch(0), pitch(1), pitch(2)};
}

Clearance::Clearance(const Object& object)
    : Clearance(object.grid, [arrays = object.density_g_cm3, size = object.grid.size](int i, int j, int k) {
        float density = 0;
        for (const float* values : arrays)
          density += values[(static_cast<std::size_t>(k) * size[1] + j) * size[0] + i];
        return density;
      }) {}

bool Clearance::holds_source(const View& view) const {
  std::array<double, 3> at{view.source_mm.x, view.source_mm.y, view.source_mm.z};
  for (int axis = 0; axis < 3; ++axis) {
    at[axis] /= grid_.voxel_mm[axis];
    if (!(at[axis] >= 0 && at[axis] < grid_.size[axis])) return false;
  }
  return density_(static_cast<int>(at[0]), static_cast<int>(at[1]), static_cast<int>(at[2])) > kThinGCm3;
}

// `margin` is in pitches of the lattice.
bool Clearance::within(const Detector& d, const View& view, double margin) const {
  const Panel panel(d, view);
  const auto reach = [&](Vec3 axis) {
    return margin * dot(pitch_mm_, {std::abs(axis.x), std::abs(axis.y), std::abs(axis.z)});
  };
  const double surface = dot(panel.centre, panel.normal) - reach(panel.normal),
               middle = dot(panel.centre, panel.u), wide = d.columns * d.pixel_mm[0] / 2 + reach(panel.u),
               high = d.rows * d.pixel_mm[1] / 2 + reach(panel.v),
               bend = d.radius_mm > 0 ? 0.5 / d.radius_mm : 0;
  return std::any_of(solid_.begin(), solid_.end(), [&](const Vec3& point) {
    const double along = dot(point, panel.u) - middle;
    return dot(point, panel.normal) + bend * along * along > surface && std::abs(along) < wide &&
           std::abs(dot(point - panel.centre, panel.v)) < high;
  });
}

bool Clearance::may_touch(const Detector& detector, const View& view) const {
  return within(detector, to_volume_frame(view, grid_), 0.5);
}

std::vector<std::string> Clearance::check(const Detector& detector, const std::vector<View>& views) const {
  const std::string volume = " and the volume's origin and voxel size",
                    mend = "check source_to_detector_mm" + volume;
  std::size_t touching = 0;
  for (const View& given : views) {
    const View view = to_volume_frame(given, grid_);
    if (holds_source(view))
      throw InputError("the source is inside the object; check source_to_axis_mm" + volume);
    touching += within(detector, view, 0) ? 1 : 0;
  }
  if (touching == 0) return {};
  if (touching == views.size())
    throw InputError("the detector is inside the object, or the object behind it; " + mend);
  return {"the detector is inside the object in " + std::to_string(touching) + " of " +
          std::to_string(views.size()) +
          " views, whose scatter is therefore rough and not that of any real scan; " + mend};
}

}  // namespace wambte

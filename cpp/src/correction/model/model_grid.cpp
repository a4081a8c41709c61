#include "correction/model/model_grid.hpp"

#include <algorithm>
#include <cmath>

#include "correction/model/placing.hpp"
#include "correction/model/tuning.hpp"
#include "correction/tuning.hpp"
#include "geometry/panel.hpp"

namespace wambte::correction {
namespace {

/// The line integral at the field's edge that this share of its pixels exceed.
double line_at_edge(const BinnedScan& scan, double share) {
  const Detector& detector = scan.geometry.detector;
  std::array<std::vector<float>, 2> edges;
  for (std::size_t view = 0; view < scan.geometry.views.size(); ++view) {
    const Panel panel(detector, scan.geometry.views[view]);
    for (int side = 0; side < 2; ++side) {
      const Vec3 edge =
          panel.at(scan.lit.first_column + side * scan.lit.columns - 0.5, (detector.rows - 1) / 2.0).position;
      // An offset panel's inner edge is always deep in the shadow.
      const Vec3 ray = edge - panel.source;
      if (std::abs(cross(edge, ray).z) < 0.9 * scan.field.radius_mm * std::hypot(ray.x, ray.y)) continue;
      for (int row = 0; row < scan.lit.rows; ++row)
        edges[side].push_back(scan.measured.at(view, row, side == 0 ? 0 : scan.lit.columns - 1));
    }
  }
  double line_integral = 0;
  for (const std::vector<float>& edge : edges) {
    if (!edge.empty()) line_integral = std::max<double>(line_integral, -std::log(quantile(edge, share)));
  }
  return line_integral < tuning::kLeastCutLine ? 0 : line_integral;
}

int rounded_up(double x) { return static_cast<int>(std::ceil(x - 1e-6)); }

}  // namespace

ModelGrid::ModelGrid(const BinnedScan& scan, const ObjectSettings& object, double per_mm, bool by_fdk,
                     const Body* prior) {
  const FieldOfView& field = scan.field;
  const Detector& detector = scan.geometry.detector;
  double beside_mm = 0;
  if (const double longest_mm = line_at_edge(scan, 0.02) / per_mm;
      object.extend && by_fdk && prior == nullptr && longest_mm > 0) {
    beside_mm = std::max(tuning::kReachOverChord * longest_mm, tuning::kLeastMargin * field.radius_mm);
    if (const double usual_mm = line_at_edge(scan, 0.5) / per_mm; usual_mm > 0)
      usual_radius_mm = std::hypot(field.radius_mm, usual_mm / 2);
  }
  radius_mm = std::min(field.radius_mm + beside_mm, field.clearance_mm);
  double prior_mm = 0;  // How far it reaches from the axis, along x or y.
  if (prior != nullptr) {
    const auto [least, most] = bounds_mm(prior->grid);
    prior_mm = std::min(std::max({-least[0], -least[1], most[0], most[1]}), field.clearance_mm);
  }
  const double voxel = std::max(detector.pixel_mm[0] / field.zoom,
                                2 * std::max(radius_mm, prior_mm) / tuning::kMostVoxelsAcross);
  radius_mm = std::min(radius_mm, 0.97 * field.clearance_mm - voxel);
  const int across = 2 * std::max(1, rounded_up(radius_mm / voxel));

  // The cone lights more on its far side than at the axis, and sees less on its near side. The fit
  // repeats the outer rows there; another reconstructor is trusted only where all views see.
  const auto [low, high] = field.z_mm;
  const double cone = std::min(detector.rows * detector.pixel_mm[1] / field.zoom, high - low) / 2;
  const double spread =
      object.extend ? cone * std::min(radius_mm / field.source_mm, 0.5) * (by_fdk ? 1 : -1) : 0;
  const int slices = std::max(1, static_cast<int>(std::lround((high - low + 2 * spread) / voxel)));
  const double height = (high - low + 2 * spread) / slices, corner = -(across - 1) / 2.0 * voxel;
  inner.size = {across, across, slices};
  inner.voxel_mm = {voxel, voxel, height};
  inner.origin_mm = {corner, corner, low - spread + height / 2};
  validate(inner);

  const double beyond = std::min(tuning::kMeanFreePathsBeyond / per_mm, std::max(radius_mm, prior_mm)) +
                        std::min(unseen_beam_mm(scan), 2 * radius_mm);
  std::array<int, 3> after{};
  before[2] = after[2] =
      std::max(0, rounded_up((beyond - std::min(spread, 0.0)) / std::max(height, voxel / 8)));
  if (object.extra) {
    const Bounds extra = bounds_mm(object.extra->grid), own = bounds_mm(inner);
    for (int axis = 0; axis < 2; ++axis) {
      before[axis] = rounded_up(std::clamp<double>((own[0][axis] - extra[0][axis]) / voxel, 0, across));
      after[axis] = rounded_up(std::clamp<double>((extra[1][axis] - own[1][axis]) / voxel, 0, across));
    }
  }
  for (int axis = 0; axis < 2; ++axis) {
    const int for_prior = rounded_up(prior_mm / voxel) - across / 2;
    before[axis] = std::max(before[axis], for_prior), after[axis] = std::max(after[axis], for_prior);
  }
  whole = inner;
  for (int axis = 0; axis < 3; ++axis) whole.size[axis] += before[axis] + after[axis];
  whole.origin_mm = inner.origin_mm - Vec3{before[0] * voxel, before[1] * voxel, before[2] * height};
  truncated = radius_mm > 1.1 * field.radius_mm;
  detail_width = tuning::kDetailWidth * voxel * field.zoom / detector.pixel_mm[0];
}

double unseen_beam_mm(const BinnedScan& scan) {
  const Detector& d = scan.geometry.detector;
  if (d.field_mm == std::array<double, 4>{}) return 0;
  const double reach =
      std::max(std::abs(d.field_mm[2] - d.offset_mm[1]), std::abs(d.field_mm[3] - d.offset_mm[1]));
  return std::max(reach - d.rows * d.pixel_mm[1] / 2, 0.0) / scan.field.zoom;
}

}  // namespace wambte::correction

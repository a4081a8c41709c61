#include "correction/common/scan_geometry.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#include "geometry/panel.hpp"

namespace wambte::correction {
namespace {

/// The share of a ray at which it comes nearest to the axis; for a ray along the axis, to the origin.
double nearest_share(Vec3 source, Vec3 ray) {
  const bool along_axis = std::abs(ray.z) > 3 * std::max(std::abs(ray.x), std::abs(ray.y));
  const Vec3 flat{ray.x, ray.y, along_axis ? ray.z : 0};
  return -dot(source, flat) / dot(ray, flat);
}

}  // namespace

Geometry::Geometry(const Detector& detector, std::vector<View> views)
    : detector(detector), views(std::move(views)), indices(this->views.size()) {
  validate(detector);
  if (indices.empty()) throw InputError("the scan has no views; give at least one");
  for (const View& view : this->views) validate(view);
  std::iota(indices.begin(), indices.end(), 0);
}

Geometry Geometry::select(const Indices& picks) const {
  Geometry some;
  some.detector = detector;
  some.spectra = spectra;
  for (const std::size_t pick : picks) {
    some.views.push_back(views.at(pick));
    some.indices.push_back(indices[pick]);
  }
  return some;
}

Geometry Geometry::with_pixels(int rows, int columns) const {
  Geometry other = *this;
  other.detector.pixel_mm = {detector.pixel_mm[0] * detector.columns / columns,
                             detector.pixel_mm[1] * detector.rows / rows};
  other.detector.rows = rows, other.detector.columns = columns;
  return other;
}

std::vector<double> Geometry::fan_angles_deg() const {
  const Panel panel(detector, views[0]);
  std::vector<double> angles(detector.columns);
  for (int column = 0; column < detector.columns; ++column)
    angles[column] =
        panel.fan_angle_deg(panel.project(panel.at(column, (detector.rows - 1) / 2.0).position)[0]);
  return angles;
}

FieldOfView::FieldOfView(const Geometry& geometry) {
  constexpr double kFar = std::numeric_limits<double>::max();
  const PixelWindow lit = geometry.lit();
  const auto count = static_cast<double>(geometry.views.size());
  z_mm = {kFar, -kFar};
  source_mm = clearance_mm = kFar;
  std::vector<double> radii;
  for (const View& view : geometry.views) {
    const Panel panel(geometry.detector, view);
    const auto ray_to = [&](double across, double up) {
      return panel.at(lit.first_column + across * lit.columns - 0.5, lit.first_row + up * lit.rows - 0.5)
                 .position -
             view.source_mm;
    };
    double widest = 0;
    for (const Vec3 ray : {ray_to(0, 0.5), ray_to(1, 0.5), ray_to(0.5, 0), ray_to(0.5, 1)}) {
      const Vec3 nearest = view.source_mm + ray * nearest_share(view.source_mm, ray);
      widest = std::max(widest, std::hypot(nearest.x, nearest.y));
      z_mm = {std::min(z_mm[0], nearest.z), std::max(z_mm[1], nearest.z)};
    }
    const Vec3 middle = ray_to(0.5, 0.5);
    const double share = std::clamp(nearest_share(view.source_mm, middle), 1e-3, 1.0);
    radii.push_back(widest);
    zoom += 1 / share / count;
    source_mm = std::min(source_mm, norm(middle) * share);
    clearance_mm = std::min(clearance_mm, norm(middle) * std::min(share, 1 - share));
  }
  // The mean evens out a wobble. Of several sweeps, the outermost count.
  const double outer_mm = 0.75 * *std::max_element(radii.begin(), radii.end());
  radii.erase(std::remove_if(radii.begin(), radii.end(), [&](double mm) { return mm < outer_mm; }),
              radii.end());
  radius_mm = std::accumulate(radii.begin(), radii.end(), 0.0) / static_cast<double>(radii.size());
}

Stack open_beam(const Tables& tables, const Geometry& geometry, const Compute& compute) {
  Stack image(1, geometry.detector.rows, geometry.detector.columns);
  Device cpu;
  direct_images(cpu, tables, geometry.detector, {}, {geometry.views[0]}, DirectImage::kOpenBeam,
                image.frame(0), compute.isa, compute.executor(), [] {});
  const float top = largest(image);
  return mapped([top](float x) { return x / top; }, std::move(image));
}

Coverage fdk_coverage(const Geometry& geometry, const VoxelGrid& grid) {
  return FdkGeometry(geometry.detector, geometry.views, grid, {}).coverage;
}

Fdk start_fdk(const Geometry& geometry, const VoxelGrid& grid, const FdkOptions& options, Compute& compute) {
  const Device device = compute.device;
  return {geometry.detector, geometry.views, grid, options,
          fdk_backend(device, compute.threads(), compute.isa, &compute.device)};
}

}  // namespace wambte::correction

#include "recon/fdk_geometry.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

#include "geometry/panel.hpp"

namespace wambte {
namespace {

constexpr Vec3 kUp{0, 0, 1};
constexpr double kFar = std::numeric_limits<double>::max();
constexpr double kMostColumns = 1 << 17;
constexpr double kMostLeanDeg = 10;  // It costs 1.5 %, like the cone at the ends of an ordinary scan.

std::string whole(double value) { return std::to_string(std::lround(value)); }
float narrow(double x) { return static_cast<float>(x); }

std::vector<View> in_volume_frame(const std::vector<View>& views, const VoxelGrid& grid) {
  validate(grid);
  std::vector<View> moved;
  for (const View& view : views) {
    validate(view);
    moved.push_back(to_volume_frame(view, grid));
  }
  return moved;
}

/// The first of `count` pixels for which `inside` holds, and how many do.
template <class Inside>
std::array<int, 2> run_of(int count, Inside inside) {
  int first = 0, end = count;
  while (first < end && !inside(first)) ++first;
  while (first < end && !inside(end - 1)) --end;
  return {first, end - first};
}

}  // namespace

PixelWindow lit_window(const Detector& detector, const View& view) {
  validate(detector);
  validate(view);
  const Panel panel(detector, view);
  const auto inside = [&](double column, double row, std::size_t axis) {
    const double at = panel.project(panel.at(column, row).position)[axis],
                 slack = 0.02 * detector.pixel_mm[axis];
    return at > panel.field_mm[2 * axis] - slack && at < panel.field_mm[2 * axis + 1] + slack;
  };
  const auto columns =
      run_of(detector.columns, [&](int c) { return inside(c - 0.5, 0, 0) && inside(c + 0.5, 0, 0); });
  const double middle = columns[0] + (columns[1] - 1) / 2.0;
  const auto rows =
      run_of(detector.rows, [&](int r) { return inside(middle, r - 0.5, 1) && inside(middle, r + 0.5, 1); });
  if (columns[1] == 0 || rows[1] == 0) {
    throw InputError(
        "the collimated field lights no whole pixel; check field_mm and the detector's offset_mm");
  }
  return {columns[0], columns[1], rows[0], rows[1]};
}

FdkGeometry::FdkGeometry(const Detector& detector, const std::vector<View>& scan, const VoxelGrid& grid,
                         const FdkOptions& options)
    : measured_(in_volume_frame(scan, grid)), circle_(measured_) {
  for (const double value : {options.edge_per_mm, options.side_margin_mm, options.end_margin_mm}) {
    if (!std::isfinite(value) || value < 0)
      throw InputError("FDK's margins and edge attenuation must be 0 or more");
  }
  stand_upright(detector);
  measure_coverage();
  check_heights();
  place_volume(grid, options);
  size_filter(options);
  for (std::size_t view = 0; view < scan.size(); ++view) views.push_back(flatten(view, grid));
}

void FdkGeometry::stand_upright(const Detector& detector) {
  FdkLayout& g = layout;
  g.columns = detector.columns;
  g.rows = detector.rows;
  g.lit = lit_window(detector, measured_.front());
  g.radius_mm = narrow(detector.radius_mm);
  g.resample =
      detector.radius_mm > 0 || std::any_of(measured_.begin(), measured_.end(),
                                            [](const View& view) { return norm(view.v - kUp) > 1e-6; });
  const bool sideways = std::abs(measured_.front().u.z) > std::abs(measured_.front().v.z);
  for (int axis = 0; axis < 2; ++axis) {
    g.pixel_mm[axis] = narrow(detector.pixel_mm[axis]);
    g.pitch_mm[axis] = narrow(detector.pixel_mm[sideways ? 1 - axis : axis]);
  }

  // The upright frame spans the middles of the lit window's four edges.
  const double left = g.lit.first_column - 0.5, low = g.lit.first_row - 0.5;
  std::array<double, 2> pixels{1, 1};
  for (const View& view : measured_) {
    const Panel panel(detector, view);
    const Vec3 depth = unit({panel.normal.x, panel.normal.y, 0}), across = cross(depth, kUp);
    Frame frame{view.source_mm,
                dot(across, view.u) < 0 ? across * -1 : across,
                depth,
                dot(view.centre_mm - view.source_mm, depth),
                {}};
    if (!(std::abs(panel.normal.z) < 0.7))
      refuse_path("the detector leans 45 degrees or more from the rotation axis, as in laminography");
    if (!(dot(circle_.centre - frame.source, depth) > 0.5 * circle_.radius_mm))
      refuse_path("the detector does not face the rotation axis");
    std::array<double, 2> least{kFar, kFar}, most{-kFar, -kFar};
    for (const auto [x, y] : {std::array{0.0, 0.5}, {1.0, 0.5}, {0.5, 0.0}, {0.5, 1.0}}) {
      const Vec3 ray = panel.at(left + x * g.lit.columns, low + y * g.lit.rows).position - frame.source;
      if (!(dot(ray, depth) > 0.25 * norm(ray))) refuse_path("the cone is wider than 150 degrees");
      const Vec3 hit = ray * (frame.distance_mm / dot(ray, depth));
      least = {std::min(least[0], dot(hit, frame.across)), std::min(least[1], hit.z)};
      most = {std::max(most[0], dot(hit, frame.across)), std::max(most[1], hit.z)};
    }
    for (int axis = 0; axis < 2; ++axis) {
      frame.first_mm[axis] = (least[axis] + most[axis]) / 2;
      pixels[axis] = std::max(pixels[axis], std::round((most[axis] - least[axis]) / g.pitch_mm[axis]));
    }
    frames_.push_back(frame);
  }
  if (std::max(pixels[0], pixels[1]) > kMostColumns) refuse_path("the detector is tilted too far");
  g.width = static_cast<int>(pixels[0]);
  upright_rows_ = static_cast<int>(pixels[1]);
  if (g.width < 2) refuse_path("it has one column");
  for (Frame& frame : frames_) {
    for (int axis = 0; axis < 2; ++axis) frame.first_mm[axis] -= (pixels[axis] - 1) / 2 * g.pitch_mm[axis];
    zoom_ += frame.distance_mm / dot(circle_.centre - frame.source, frame.depth);
  }
  zoom_ /= static_cast<double>(frames_.size());
}

double FdkGeometry::fan_angle(const Frame& frame, double column) const {
  const double across = frame.first_mm[0] + column * layout.pitch_mm[0];
  return circle_.fan_angle(frame.source, frame.across * across + frame.depth * frame.distance_mm);
}

void FdkGeometry::measure_coverage() {
  std::vector<double> angles;
  std::vector<Fan> fans;
  for (const Frame& frame : frames_) {
    const double first = fan_angle(frame, -0.5), last = fan_angle(frame, layout.width - 0.5);
    angles.push_back(circle_.angle(frame.source));
    fans.push_back({std::min(first, last), std::max(first, last)});
  }
  redundancy_ = Redundancy(angles, fans);
  coverage = redundancy_.coverage(circle_.radius_mm);
}

void FdkGeometry::check_heights() {
  const double height_mm = upright_rows_ * static_cast<double>(layout.pitch_mm[1]) / zoom_;
  if (circle_.height_range_mm > std::max(0.1 * height_mm, 0.003 * circle_.radius_mm))
    refuse_path("the source moves " + whole(circle_.height_range_mm) +
                " mm along z, as on a helix or a tilted orbit");
  double lowest = kFar, highest = -kFar;
  for (const Frame& frame : frames_) {
    const double up_mm = frame.first_mm[1] + (upright_rows_ - 1) / 2.0 * layout.pitch_mm[1];
    const double z =
        frame.source.z + up_mm * dot(circle_.centre - frame.source, frame.depth) / frame.distance_mm;
    lowest = std::min(lowest, z);
    highest = std::max(highest, z);
    middle_mm_ += z / static_cast<double>(frames_.size());
  }
  // A gantry's wobble may well exceed the height of a detector with few rows.
  const double moved = (highest - lowest) / std::max(height_mm, 0.1 * coverage.radius_mm);
  const std::string moves = "the field of view moves along z by " +
                            whole(100 * (highest - lowest) / height_mm) + " % of its height";
  if (moved > 0.5) refuse_path(moves + ", as on a helix");
  if (moved > 0.15) coverage.warnings.push_back(moves + "; the slices that some views miss are not exact");

  // The rays through a point leave a cone of frequencies unmeasured, which holds this share of a ball's
  // contrast.
  const double lean = std::atan(std::abs(middle_mm_ - circle_.centre.z) / circle_.radius_mm);
  if (lean > kMostLeanDeg * kPi / 180) {
    coverage.warnings.push_back(
        "the beam leans " + whole(lean * 180 / kPi) +
        " degrees from the plane of the orbit, as in laminography, so the scan is incomplete: "
        "shapes are smeared along the axis, and a ball comes out " +
        whole(100 * (1 - std::cos(lean))) + " % too thin. Do not read densities from this volume");
  }
}

void FdkGeometry::place_volume(const VoxelGrid& grid, const FdkOptions& options) {
  FdkLayout& g = layout;
  std::copy(grid.size.begin(), grid.size.end(), g.size);
  std::array<double, 2> corner_mm{};
  for (int axis = 0; axis < 2; ++axis) {
    const double at = axis == 0 ? circle_.centre.x : circle_.centre.y;
    g.voxel_mm[axis] = narrow(grid.voxel_mm[axis]);
    g.axis_voxel[axis] = narrow(at / grid.voxel_mm[axis] - 0.5);
    corner_mm[axis] = std::max(std::abs(at), std::abs(grid.size[axis] * grid.voxel_mm[axis] - at));
  }
  g.reach_mm = narrow(std::min({coverage.radius_mm + options.side_margin_mm,
                                std::hypot(corner_mm[0], corner_mm[1]), 0.9 * circle_.radius_mm}));

  const double row_mm = g.pitch_mm[1] / zoom_, half_mm = upright_rows_ * row_mm / 2 + options.end_margin_mm;
  const auto slice_from = [&](double z_mm) {
    return static_cast<int>(std::clamp<double>(std::ceil(z_mm / grid.voxel_mm[2] - 0.5), 0, grid.size[2]));
  };
  g.first_slice = slice_from(middle_mm_ - half_mm);
  g.slices = slice_from(middle_mm_ + half_mm) - g.first_slice;
  if (g.slices == 0)
    throw InputError("no slice of the volume is in the field of view, whose middle is at z = " +
                     whole(grid.origin_mm.z + grid.axes[2].z * (middle_mm_ - grid.voxel_mm[2] / 2)) +
                     " mm; move the volume there with centre_mm, or enlarge it");
  g.row_group = static_cast<int>(std::clamp<double>(grid.voxel_mm[2] / row_mm + 1e-3, 1, upright_rows_));
  g.height = (upright_rows_ + g.row_group - 1) / g.row_group;
  for (const Frame& frame : frames_) {
    const double depth = dot(circle_.centre - frame.source, frame.depth);
    g.row_step = std::max(
        g.row_step, narrow(grid.voxel_mm[2] * frame.distance_mm / (depth * g.pitch_mm[1] * g.row_group)));
    g.depth_per_mm = std::max(g.depth_per_mm, narrow(1 / depth));
  }
}

void FdkGeometry::size_filter(const FdkOptions& options) {
  FdkLayout& g = layout;
  double first = kFar, last = -kFar;
  for (const Frame& frame : frames_) {
    const Vec3 inward = circle_.centre - frame.source;
    const double across = dot(inward, frame.across), depth = dot(inward, frame.depth);
    const double axis = std::atan2(across, depth), half = std::asin(g.reach_mm / std::hypot(across, depth));
    if (std::abs(axis) + half > 1.45) refuse_path("the volume reaches too near the source");
    first = std::min(first, (frame.distance_mm * std::tan(axis - half) - frame.first_mm[0]) / g.pitch_mm[0]);
    last = std::max(last, (frame.distance_mm * std::tan(axis + half) - frame.first_mm[0]) / g.pitch_mm[0]);
  }
  const double column_mm = g.pitch_mm[0] / zoom_;
  const double pad =
      options.edge_per_mm > 0 ? std::max(g.width / 2.0, options.side_margin_mm / column_mm) : 0;
  if (std::max({-first, last, pad}) > kMostColumns) refuse_path("the volume is far wider than the detector");
  g.pad = static_cast<int>(pad);
  g.edge_fall = narrow(2 * options.edge_per_mm * column_mm);
  g.first_filtered = static_cast<int>(std::floor(first));
  g.filtered_width = static_cast<int>(std::ceil(last)) + 2 - g.first_filtered;
  // No measured column may wrap. The far end of a continued row may: it is a guess, and faint from there.
  const int farthest = std::max(g.width - g.first_filtered, g.first_filtered + g.filtered_width);
  g.fft_size = 8;
  while (g.fft_size < std::max(2 * farthest + g.pad / 2, g.width + 2 * g.pad)) g.fft_size *= 2;
  if (static_cast<double>(g.filtered_width) * (g.height + 128) > std::numeric_limits<int>::max()) {
    throw InputError("the filtered frames would have 2^31 pixels or more; bin the projections");
  }
}

FdkView FdkGeometry::flatten(std::size_t index, const VoxelGrid& grid) const {
  const Frame& f = frames_[index];
  const View& view = measured_[index];
  const FdkLayout& g = layout;
  const double dx = grid.voxel_mm[0], dy = grid.voxel_mm[1], dz = grid.voxel_mm[2];
  const Vec3 voxel = Vec3{dx, dy, dz} * 0.5 - f.source, inward = circle_.centre - f.source;
  const double axis_mm = dot(inward, f.depth), weight = f.distance_mm / (axis_mm * axis_mm);
  FdkView flat{};
  // The large lengths of a far source cancel here, in doubles.
  const auto project = [&](Vec3 direction, float* terms) {
    const Vec3 d = direction * (1 / axis_mm);
    const std::array<double, 4> all{dot(voxel, d), d.x * dx, d.y * dy, d.z * dz};
    std::transform(all.begin(), all.end(), terms, narrow);
  };
  const double group_mm = static_cast<double>(g.pitch_mm[1]) * g.row_group;
  const std::array<double, 2> first_mm{f.first_mm[0] + static_cast<double>(g.first_filtered) * g.pitch_mm[0],
                                       f.first_mm[1] + (group_mm - g.pitch_mm[1]) / 2};
  project(f.depth, flat.depth);
  project((f.across * f.distance_mm - f.depth * first_mm[0]) * (1.0 / g.pitch_mm[0]), flat.column);
  project((kUp * f.distance_mm - f.depth * first_mm[1]) * (1 / group_mm), flat.group);
  for (int axis = 0; axis < 2; ++axis) {
    flat.first_slope[axis] = narrow(f.first_mm[axis] / f.distance_mm);
    flat.slope_step[axis] = narrow(g.pitch_mm[axis] / f.distance_mm);
    flat.to_axis[axis] = narrow(weight * dot(inward, axis == 0 ? f.across : f.depth));
  }
  const Vec3 normal = cross(view.u, view.v) * (dot(cross(view.u, view.v), f.depth) < 0 ? -1 : 1);
  const auto on_panel = [&](Vec3 a) { return Vec3{dot(a, view.u), dot(a, view.v), dot(a, normal)}; };
  const Vec3 first = f.across * f.first_mm[0] + kUp * f.first_mm[1] + f.depth * f.distance_mm;
  to_floats(on_panel(f.source + first - view.centre_mm), flat.first_pixel_mm);
  to_floats(on_panel(f.across), flat.directions[0]);
  to_floats(on_panel(kUp), flat.directions[1]);
  to_floats(on_panel(f.depth), flat.directions[2]);
  return flat;
}

void FdkGeometry::column_weights(std::size_t view, float* weights) const {
  const int count = layout.width + 2 * layout.pad;
  if (redundancy_.even()) {
    std::fill_n(weights, count, narrow(redundancy_.weight(view, 0)));
    return;
  }
  for (int i = 0; i < count; ++i)
    weights[i] = narrow(redundancy_.weight(view, fan_angle(frames_[view], i - layout.pad)));
}

}  // namespace wambte

#include "correction/projection/upright.hpp"

#include <algorithm>
#include <cmath>

namespace wambte::correction {
namespace {

Vec3 level(Vec3 a) { return {a.x, a.y, 0}; }

/// The first of the two cells that a box of `width` <= 1 around `place` covers, and the second one's share.
std::pair<int, float> cover(float place, float width) {
  const float first = std::floor(place + 0.5F - width / 2);
  return {static_cast<int>(first), std::max(0.F, (place + width / 2 - first - 0.5F) / width)};
}

}  // namespace

UprightViews::Frame UprightViews::frame_of(const Detector& detector, const View& view, PixelWindow lit) {
  const Panel panel(detector, view);
  const Vec3 depth = unit(level(panel.normal));
  Frame frame{panel,          {depth.y, -depth.x, 0}, depth, dot(panel.centre - panel.source, depth),
              {1e300, 1e300}, {-1e300, -1e300}};
  // The middles of the four edges bound it. The corners of a rolled panel are left out.
  const double edges[4][2] = {{0, 0.5}, {1, 0.5}, {0.5, 0}, {0.5, 1}};
  for (const auto& [a, b] : edges) {
    const Vec3 ray =
        panel.at(lit.first_column - 0.5 + a * lit.columns, lit.first_row - 0.5 + b * lit.rows).position -
        panel.source;
    const double scale = frame.distance_mm / dot(ray, depth), place[2] = {dot(ray, frame.across), ray.z};
    for (int axis = 0; axis < 2; ++axis) {
      frame.low_mm[axis] = std::min(frame.low_mm[axis], place[axis] * scale);
      frame.high_mm[axis] = std::max(frame.high_mm[axis], place[axis] * scale);
    }
  }
  return frame;
}

UprightViews::UprightViews(const Geometry& geometry, const VoxelGrid& grid) : lit_(geometry.lit()) {
  for (const View& view : geometry.views) frames_.push_back(frame_of(geometry.detector, view, lit_));
  const Frame& first = frames_.front();
  const double shrink = std::clamp(-dot(first.panel.source, first.depth) / first.distance_mm, 1e-3, 1.0);
  const bool on_its_side = std::abs(first.panel.u.z) > std::abs(first.panel.v.z);
  const int real[2] = {on_its_side ? lit_.rows : lit_.columns, on_its_side ? lit_.columns : lit_.rows};
  int counts[2];
  for (int axis = 0; axis < 2; ++axis) {
    const double wanted =
        (first.high_mm[axis] - first.low_mm[axis]) * shrink / grid.voxel_mm[axis == 0 ? 0 : 2];
    counts[axis] = std::min(std::max(static_cast<int>(std::lround(wanted)), 4), real[axis]);
    footprint_[axis] = static_cast<float>(counts[axis]) / static_cast<float>(real[axis]);
  }
  columns = counts[0];
  rows = counts[1];
  row_stride = (rows + kLineUnit - 1) / kLineUnit * kLineUnit;
}

RayFan UprightViews::fan(std::size_t view, const VoxelGrid& grid) const {
  const Frame& frame = frames_[view];
  const double width = (frame.high_mm[0] - frame.low_mm[0]) / columns;
  const double height = (frame.high_mm[1] - frame.low_mm[1]) / rows;
  const Vec3 source = frame.panel.source - grid.origin_mm;
  const Vec3 first = frame.depth * frame.distance_mm + frame.across * (frame.low_mm[0] + width / 2);
  const auto [x, y, z] = grid.voxel_mm;
  return {{source.x / x, source.y / y, source.z / z},
          {first.x / x, first.y / y, (frame.low_mm[1] + height / 2) / z},
          {frame.across.x * width / x, frame.across.y * width / y},
          height / z};
}

template <class Visit>
void UprightViews::for_pixels(const Frame& frame, PixelWindow window, const Visit& visit) const {
  const double per_mm[2] = {columns / (frame.high_mm[0] - frame.low_mm[0]),
                            rows / (frame.high_mm[1] - frame.low_mm[1])};
  // A ray's place is the first two of these over the third, and all three are linear in the ray.
  const auto homogeneous = [&](Vec3 ray) {
    const double depth = dot(ray, frame.depth) / frame.distance_mm;
    return std::array<float, 3>{
        static_cast<float>((dot(ray, frame.across) - frame.low_mm[0] * depth) * per_mm[0] - depth / 2),
        static_cast<float>((ray.z - frame.low_mm[1] * depth) * per_mm[1] - depth / 2),
        static_cast<float>(depth)};
  };
  const std::array<float, 3> step = homogeneous(frame.panel.v * frame.panel.detector.pixel_mm[1]);
  for (int column = window.first_column; column < window.first_column + window.columns; ++column) {
    const std::array<float, 3> first = homogeneous(frame.panel.at(column, 0).position - frame.panel.source);
    for (int row = window.first_row; row < window.first_row + window.rows; ++row) {
      const auto n = static_cast<float>(row);
      const float scale = 1 / (first[2] + n * step[2]);
      visit(static_cast<std::size_t>(row) * frame.panel.detector.columns + column,
            (first[0] + n * step[0]) * scale, (first[1] + n * step[1]) * scale);
    }
  }
}

void UprightViews::gather(std::size_t view, const float* real, const float* weights, float* means,
                          float* mean_weights) const {
  std::vector<float> area(frame_size());
  std::fill_n(means, frame_size(), 0.F);
  std::fill_n(mean_weights, frame_size(), 0.F);
  for_pixels(frames_[view], lit_, [&](std::size_t pixel, float column, float row) {
    const auto [left, right_share] = cover(column, footprint_[0]);
    const auto [low, high_share] = cover(row, footprint_[1]);
    const float weight = weights != nullptr ? weights[pixel] : 1;
    for (int c = std::max(left, 0); c <= std::min(left + 1, columns - 1); ++c) {
      for (int r = std::max(low, 0); r <= std::min(low + 1, rows - 1); ++r) {
        const float share =
            (c == left ? 1 - right_share : right_share) * (r == low ? 1 - high_share : high_share);
        const std::size_t cell = static_cast<std::size_t>(c) * row_stride + r;
        area[cell] += share;
        mean_weights[cell] += share * weight;
        means[cell] += share * weight * real[pixel];
      }
    }
  });
  const float least_area = 0.25F / (footprint_[0] * footprint_[1]);
  for (std::size_t cell = 0; cell < area.size(); ++cell) {
    const bool seen = area[cell] > least_area && mean_weights[cell] > 0;
    means[cell] = seen ? means[cell] / mean_weights[cell] : 0;
    mean_weights[cell] = seen ? mean_weights[cell] / area[cell] : 0;
  }
}

void UprightViews::spread(std::size_t view, const float* upright, float* real) const {
  const Detector& detector = frames_[view].panel.detector;
  for_pixels(frames_[view], {0, detector.columns, 0, detector.rows},
             [&](std::size_t pixel, float column, float row) {
               column = std::clamp(column, 0.F, static_cast<float>(columns - 1));
               row = std::clamp(row, 0.F, static_cast<float>(rows - 1));
               const int left = static_cast<int>(column), low = static_cast<int>(row),
                         high = std::min(low + 1, rows - 1);
               const auto down = [&](int c) {
                 const float* line = upright + static_cast<std::size_t>(c) * row_stride;
                 return line[low] + (row - static_cast<float>(low)) * (line[high] - line[low]);
               };
               const float first = down(left);
               real[pixel] = first + (column - static_cast<float>(left)) *
                                         (down(std::min(left + 1, columns - 1)) - first);
             });
}

}  // namespace wambte::correction

#include "recon/orbit.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <string>

#include "geometry/vec3.hpp"
#include "wambte/error.hpp"

namespace wambte {
namespace {

constexpr double kTurn = 2 * kPi, kDegree = kPi / 180;

std::string degrees(double angle) { return std::to_string(std::lround(angle / kDegree)) + " degrees"; }

}  // namespace

void refuse_path(const std::string& reason) {
  throw InputError(
      "FDK cannot reconstruct this scan: " + reason +
      ". Check the geometry; any path can be corrected with a prior or a reconstructor of your own");
}

Circle::Circle(const std::vector<View>& views) {
  if (views.size() < 3) refuse_path("it has fewer than 3 views");
  const auto count = static_cast<double>(views.size());
  Vec3 mean;
  for (const View& view : views) mean = mean + view.source_mm * (1 / count);
  // Least squares on x^2 + y^2 = 2 a x + 2 b y + c, which is linear in the centre (a, b).
  double xx = 0, xy = 0, yy = 0, xr = 0, yr = 0;
  for (const View& view : views) {
    const Vec3 p = view.source_mm - mean;
    xx += p.x * p.x;
    xy += p.x * p.y;
    yy += p.y * p.y;
    xr += p.x * (p.x * p.x + p.y * p.y) / 2;
    yr += p.y * (p.x * p.x + p.y * p.y) / 2;
  }
  const double determinant = xx * yy - xy * xy;
  if (!(determinant > 1e-9 * (xx + yy) * (xx + yy)) || xx + yy < 1e-12) {
    refuse_path("the source does not go round the z axis");
  }
  centre = mean + Vec3{(xr * yy - yr * xy) / determinant, (yr * xx - xr * xy) / determinant, 0};

  std::vector<double> radii, heights;
  for (const View& view : views) {
    radii.push_back(std::hypot(view.source_mm.x - centre.x, view.source_mm.y - centre.y));
    heights.push_back(view.source_mm.z);
  }
  const auto range = [](const std::vector<double>& values) {
    const auto [least, most] = std::minmax_element(values.begin(), values.end());
    return *most - *least;
  };
  radius_mm = std::accumulate(radii.begin(), radii.end(), 0.0) / count;
  height_range_mm = range(heights);
  if (range(radii) > 0.05 * radius_mm) {
    refuse_path("the source's distance from the axis changes by " +
                std::to_string(std::lround(range(radii))) + " mm, so it is no circle about z");
  }
}

double Circle::angle(Vec3 source) const { return std::atan2(source.y - centre.y, source.x - centre.x); }

double Circle::fan_angle(Vec3 source, Vec3 ray) const {
  const Vec3 inward = centre - source;
  return std::atan2(inward.x * ray.y - inward.y * ray.x, inward.x * ray.x + inward.y * ray.y);
}

Arc::Arc(const std::vector<double>& angles) {
  const std::size_t count = angles.size();
  if (count < 3) {
    fault = "it has fewer than 3 views";
    return;
  }
  std::vector<std::size_t> order(count);
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), [&](auto a, auto b) { return angles[a] < angles[b]; });
  std::vector<double> gaps(count);  // gaps[k] comes before order[k].
  for (std::size_t k = 1; k < count; ++k) gaps[k] = angles[order[k]] - angles[order[k - 1]];
  gaps[0] = angles[order.front()] + kTurn - angles[order.back()];
  const auto widest = std::max_element(gaps.begin(), gaps.end()) - gaps.begin();
  std::rotate(gaps.begin(), gaps.begin() + widest, gaps.end());
  std::rotate(order.begin(), order.begin() + widest, order.end());

  // Views that repeat an angle, as on a second turn, do not make the steps finer.
  const auto steps = std::count_if(gaps.begin() + 1, gaps.end(), [](double gap) { return gap > 1e-6; });
  const double step = (kTurn - gaps[0]) / static_cast<double>(std::max<std::ptrdiff_t>(steps, 1));
  const double hole = *std::max_element(gaps.begin() + 1, gaps.end());
  closed = gaps[0] <= std::max({5 * kDegree, 2.5 * step, 1.5 * hole});
  length = closed ? kTurn : kTurn - gaps[0] + step;
  if (hole > std::max(30 * kDegree, 4 * step)) {
    fault = "it has a gap of " + degrees(hole) + " between views";
  } else if (length < 179 * kDegree) {
    fault = "it covers " + degrees(length) + ", and at least 180 are needed (are the angles in radians?)";
  }
  if (!closed) gaps[0] = step;
  start = angles[order[0]] - gaps[0] / 2;
  shares.resize(count);
  for (std::size_t k = 0; k < count; ++k) shares[order[k]] = (gaps[k] + gaps[(k + 1) % count]) / 2;
}

double Arc::along(double angle) const { return angle - start - kTurn * std::floor((angle - start) / kTurn); }

}  // namespace wambte

#include "recon/orbit.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <string>

#include "geometry/vec3.hpp"
#include "recon/fdk_geometry.hpp"

namespace wambte {
namespace {

constexpr double kTurn = 2 * kPi, kDegree = kPi / 180;

std::string degrees(double angle) { return std::to_string(std::lround(angle / kDegree)) + " degrees"; }
double wrapped(double angle) { return angle - kTurn * std::floor(angle / kTurn); }

/// Rises smoothly from 0 at 0 to 1 at 1.
double rise(double x) {
  const double s = std::sin(kPi / 2 * std::clamp(x, 0.0, 1.0));
  return s * s;
}

}  // namespace

Circle::Circle(const std::vector<View>& views) {
  fit(views);
  divide(views);
}

void Circle::fit(const std::vector<View>& views) {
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

void Circle::divide(const std::vector<View>& views) {
  const std::size_t count = views.size();
  for (const View& view : views) {
    angles.push_back(std::atan2(view.source_mm.y - centre.y, view.source_mm.x - centre.x));
  }
  std::vector<std::size_t> order(count);
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), [&](auto a, auto b) { return angles[a] < angles[b]; });
  std::vector<double> gaps(count);  // gaps[k] comes before order[k].
  for (std::size_t k = 1; k < count; ++k) gaps[k] = angles[order[k]] - angles[order[k - 1]];
  gaps[0] = angles[order.front()] + kTurn - angles[order.back()];
  const auto start = std::max_element(gaps.begin(), gaps.end()) - gaps.begin();
  std::rotate(gaps.begin(), gaps.begin() + start, gaps.end());
  std::rotate(order.begin(), order.begin() + start, order.end());

  // Views that repeat an angle, as on a second turn, do not make the steps finer.
  const auto steps = std::count_if(gaps.begin() + 1, gaps.end(), [](double gap) { return gap > 1e-6; });
  const double step = (kTurn - gaps[0]) / static_cast<double>(steps);
  const double hole = *std::max_element(gaps.begin() + 1, gaps.end());
  if (hole > std::max(30 * kDegree, 4 * step))
    refuse_path("it has a gap of " + degrees(hole) + " between views");
  closed = gaps[0] <= std::max({5 * kDegree, 2.5 * step, 1.5 * hole});
  arc = closed ? kTurn : kTurn - gaps[0] + step;
  if (arc < 179 * kDegree) {
    refuse_path("it covers " + degrees(arc) + ", and at least 180 are needed (are the angles in radians?)");
  }
  if (!closed) gaps[0] = step;
  shares.resize(count);
  double angle = -gaps[0] / 2;
  for (std::size_t k = 0; k < count; ++k) {
    angles[order[k]] = angle += gaps[k];
    shares[order[k]] = (gaps[k] + gaps[(k + 1) % count]) / 2;
  }
}

double Circle::fan_angle(Vec3 source, Vec3 ray) const {
  const Vec3 inward = centre - source;
  return std::atan2(inward.x * ray.y - inward.y * ray.x, inward.x * ray.x + inward.y * ray.y);
}

Redundancy::Redundancy(const Circle& circle, double low, double high)
    : closed_(circle.closed),
      arc_(circle.arc),
      inner_edge_(std::min(-low, high)),
      outwards_(high > -low ? 1 : -1) {
  // Even weights give the least noise, so a slight offset gets no taper and a moderate one a narrow taper.
  const double excess = std::abs(high + low);
  if (excess > 0.04 * (high - low)) panel_taper_ = std::min(2 * inner_edge_, 4 * excess);
}

double Redundancy::trust(double angle, double fan_angle) const {
  constexpr double kArcTaper = 30 * kDegree;
  // A line that only the panel's inner edge measures still needs its whole weight.
  constexpr double kLeast = 1e-6;
  const double panel = offset() ? kLeast + rise((outwards_ * fan_angle + inner_edge_) / panel_taper_) : 1;
  return closed_ ? panel : panel * rise(angle / kArcTaper) * rise((arc_ - angle) / kArcTaper);
}

double Redundancy::weight(double angle, double fan_angle) const {
  const double own = trust(angle, fan_angle);
  return own > 0 ? own / (own + trust(wrapped(angle + kPi + 2 * fan_angle), -fan_angle)) : 0;
}

}  // namespace wambte

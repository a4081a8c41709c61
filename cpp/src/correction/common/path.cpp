#include "correction/common/path.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#include "geometry/panel.hpp"
#include "geometry/places.hpp"
#include "recon/arrays.hpp"

namespace wambte::correction {
namespace {

using Matrix = std::vector<std::vector<double>>;

/// Positions along a path, and the way from its end back to its start.
struct Walked {
  std::vector<double> position_deg;
  double gap_deg;
};

/// Rounds away what the last bits of the views' vectors would make of equal positions.
double rounded(double degrees) { return std::round(degrees * 1e6) / 1e6; }
double within_a_turn(double degrees) { return std::fmod(rounded(std::fmod(degrees + 720, 360)), 360); }

/// Only if every view is the first one, turned about z.
std::optional<Walked> around_circle(const std::vector<View>& views) {
  const View& first = views[0];
  const double slack_mm = 1e-6 * norm(first.centre_mm - first.source_mm);
  if (std::hypot(first.source_mm.x, first.source_mm.y) < slack_mm) return {};
  std::vector<double> angles;
  for (const View& view : views) {
    const double turn =
        std::atan2(view.source_mm.y, view.source_mm.x) - std::atan2(first.source_mm.y, first.source_mm.x);
    const auto off = [c = std::cos(turn), s = std::sin(turn)](Vec3 from, Vec3 to) {
      return norm(Vec3{c * from.x - s * from.y, s * from.x + c * from.y, from.z} - to);
    };
    if (off(first.source_mm, view.source_mm) > slack_mm ||
        off(first.centre_mm, view.centre_mm) > std::min(slack_mm, 1e-6 * kFarSourceMm))
      return {};
    angles.push_back(within_a_turn(turn * 180 / kPi));
  }
  std::vector<double> sorted = angles;
  std::sort(sorted.begin(), sorted.end());
  double start = 0, gap = 360 - sorted.back();
  for (std::size_t i = 1; i < sorted.size(); ++i) {
    if (sorted[i] - sorted[i - 1] > gap + 1e-4) start = sorted[i], gap = sorted[i] - sorted[i - 1];
  }
  for (double& angle : angles) angle = within_a_turn(angle - start);
  return Walked{angles, gap};
}

Walked in_order(const std::vector<View>& views) {
  double length_mm = 0, step = 0, position = 0, rise_mm = 0, most_rise_mm = 0;
  for (const View& view : views)
    length_mm += norm(view.centre_mm - view.source_mm) / static_cast<double>(views.size());
  const bool far = length_mm > kFarSourceMm;
  std::vector<double> positions;
  for (std::size_t i = 0; i < views.size(); ++i) {
    const View &a = views[i], &b = views[(i + 1) % views.size()];
    positions.push_back(rounded(position += step));
    const double turn = norm(unit(b.centre_mm - b.source_mm) - unit(a.centre_mm - a.source_mm));
    const double shift = norm(b.source_mm + b.centre_mm - a.source_mm - a.centre_mm) / 2 / length_mm;
    step = std::hypot(turn, shift) * 180 / kPi;
    most_rise_mm = std::max(most_rise_mm, rise_mm);
    rise_mm = std::abs(far ? b.centre_mm.z - a.centre_mm.z : b.source_mm.z - a.source_mm.z);
  }
  // A helix ends at the angle where it began, but not at the height.
  const bool helix = rise_mm > 2.5 * most_rise_mm + 1e-3 * (far ? norm(views[0].centre_mm) : length_mm);
  return {positions, helix ? std::numeric_limits<double>::infinity() : step};
}

/// The views of each sweep. Where the panel stands in many places, or only briefly, all make one.
std::vector<Indices> sweeps_of(const Geometry& geometry) {
  constexpr std::size_t kMostSweeps = 8, kLeastViews = 8;
  std::vector<double> places;
  for (const View& view : geometry.views) {
    const Vec3 ray = view.centre_mm - view.source_mm;
    places.push_back(dot(norm(ray) > kFarSourceMm ? view.centre_mm : ray, view.u));
  }
  std::vector<Indices> sweeps =
      sweeps_by_place(places, geometry.detector.columns * geometry.detector.pixel_mm[0]);
  if (sweeps.size() <= kMostSweeps && std::all_of(sweeps.begin(), sweeps.end(), [](const Indices& views) {
        return views.size() >= kLeastViews;
      }))
    return sweeps;
  return sweeps_by_place(places, HUGE_VAL);
}

/// Each knot's second derivative, as weights of the knots' values. `width` runs from each to the next,
/// and `joined` says whether the spline does.
Matrix curvatures(const std::vector<double>& width, const std::vector<bool>& joined) {
  const std::size_t n = width.size();
  Matrix left(n, std::vector<double>(n)), right = left;
  for (std::size_t k = 0; k < n; ++k) {
    const std::size_t before = (k + n - 1) % n, after = (k + 1) % n;
    left[k][k] = 2 * (width[before] + width[k]);
    if (!joined[before] || !joined[k]) continue;
    left[k][before] += width[before], left[k][after] += width[k];
    right[k][before] += 6 / width[before], right[k][after] += 6 / width[k];
    right[k][k] -= 6 / width[before] + 6 / width[k];
  }
  // The matrix is diagonally dominant, so it needs no pivots, and so sparse that most steps are skipped.
  const auto eliminate = [&](std::size_t row, std::size_t k) {
    if (std::abs(left[row][k]) < 1e-30) return;
    const double factor = left[row][k] / left[k][k];
    for (std::size_t j = 0; j < n; ++j)
      left[row][j] -= factor * left[k][j], right[row][j] -= factor * right[k][j];
    left[row][k] = 0;
  };
  for (std::size_t k = 0; k < n; ++k) {
    for (std::size_t row = k + 1; row < n; ++row) eliminate(row, k);
  }
  for (std::size_t k = n; k-- > 0;) {
    for (std::size_t row = 0; row < k; ++row) eliminate(row, k);
    for (double& value : right[k]) value /= left[k][k];
  }
  return right;
}

Indices ascending(const std::vector<double>& values) {
  Indices order(values.size());
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(),
                   [&](std::size_t a, std::size_t b) { return values[a] < values[b]; });
  return order;
}

}  // namespace

Path::Path(const Geometry& geometry) : position_deg(geometry.views.size()) {
  const std::vector<Indices> sweeps = sweeps_of(geometry);
  double start_deg = 0, gap_deg = 0;
  for (const Indices& sweep : sweeps) {
    const std::vector<View> views = geometry.select(sweep).views;
    const std::optional<Walked> circle = around_circle(views);
    const Walked walked = circle ? *circle : in_order(views);
    for (std::size_t i = 0; i < sweep.size(); ++i)
      position_deg[sweep[i]] = start_deg + walked.position_deg[i];
    const double length = *std::max_element(walked.position_deg.begin(), walked.position_deg.end());
    const double usual_step = length / static_cast<double>(sweep.size()) + 1e-3;
    start_deg += length + usual_step;
    if (&sweep != &sweeps.back()) breaks_.push_back(start_deg - usual_step / 2);
    gap_deg = walked.gap_deg;
  }
  double step = 0;
  for (const std::size_t view : ascending(position_deg)) {
    if (!stops_.empty()) {
      if (position_deg[view] - stops_.back() < 5e-6) continue;
      step = std::max(step, position_deg[view] - stops_.back());
    }
    stops_.push_back(position_deg[view]);
    stop_views_.push_back(view);
  }
  closed = breaks_.empty() && stops_.size() > 3 && gap_deg <= 2.5 * step;
  length_deg = stops_.back() + (closed ? std::max(gap_deg, 1e-3) : 0);
}

std::optional<double> Path::break_within(double low, double high) const {
  const auto next = std::upper_bound(breaks_.begin(), breaks_.end(), low);
  return next != breaks_.end() && *next < high ? std::optional(*next) : std::nullopt;
}

Indices Path::evenly(std::size_t count) const {
  if (count >= stops_.size()) return stop_views_;
  const double step = length_deg / static_cast<double>(closed ? count : std::max<std::size_t>(count - 1, 1));
  Indices views;
  for (std::size_t i = 0, stop = 0; i < count; ++i, ++stop) {
    // Where views are sparse, two would be the same: move on to the next, and leave enough for the rest.
    const double wanted = static_cast<double>(i) * step - 1e-4;
    while (stop + count - i < stops_.size() && stops_[stop + 1] - wanted < wanted - stops_[stop]) ++stop;
    views.push_back(stop_views_[stop]);
  }
  // Each sweep needs its own ends.
  for (std::size_t i = 2; i + 1 < count; ++i) {
    if (const auto at = break_within(position_deg[views[i - 1]], position_deg[views[i]])) {
      const auto after = std::upper_bound(stops_.begin(), stops_.end(), *at) - stops_.begin();
      views[i - 1] = stop_views_[after - 1], views[i] = stop_views_[after];
    }
  }
  return views;
}

Indices Path::every(double step_deg, std::size_t at_least) const {
  const auto steps = static_cast<std::size_t>(std::lround(length_deg / step_deg - 1e-4));
  return evenly(std::max(at_least, steps + (closed ? 0 : 1)));
}

std::vector<Path::Interval> Path::intervals(const Indices& views) const {
  std::vector<double> ends;
  for (const std::size_t view : views) ends.push_back(position_deg[view]);
  std::sort(ends.begin(), ends.end());
  if (closed) ends.push_back(ends[0] + length_deg);
  std::vector<Interval> all;
  for (std::size_t i = 1; i < ends.size(); ++i) all.push_back({ends[i - 1], ends[i]});
  return all;
}

std::optional<std::size_t> Path::middle(Interval interval) const {
  std::optional<std::size_t> best;
  double least = (interval[1] - interval[0]) / 2;
  for (std::size_t i = 0; i < stops_.size(); ++i) {
    const double distance = std::abs(stops_[i] - (interval[0] + interval[1]) / 2);
    if (distance < least - 1e-4) best = stop_views_[i], least = distance;
  }
  return best;
}

Stack Path::spline(const Indices& known) const {
  const std::size_t count = known.size();
  Stack weights(1, static_cast<int>(position_deg.size()), static_cast<int>(count), 1);
  if (count <= 1) return weights;
  std::vector<double> knots, width;
  for (const std::size_t view : known) knots.push_back(position_deg.at(view));
  const Indices order = ascending(knots);
  std::sort(knots.begin(), knots.end());
  for (std::size_t k = 0; k + 1 < count; ++k) width.push_back(knots[k + 1] - knots[k]);
  width.push_back(closed ? knots[0] + length_deg - knots.back() : 1);
  if (*std::min_element(width.begin(), width.end()) <= 0) throw InputError("two solved views coincide");
  std::vector<bool> joined(count, closed);
  for (std::size_t k = 0; k + 1 < count; ++k) joined[k] = !break_within(knots[k], knots[k + 1]);
  const Matrix curvature = curvatures(width, joined);
  for (std::size_t view = 0; view < position_deg.size(); ++view) {
    const double at = position_deg[view] + (closed && position_deg[view] < knots[0] ? length_deg : 0);
    const auto past =
        static_cast<std::size_t>(std::upper_bound(knots.begin(), knots.end(), at) - knots.begin());
    const std::size_t k = std::clamp<std::size_t>(past, 1, closed ? count : count - 1) - 1,
                      next = (k + 1) % count;
    const double across = break_within(knots[k], at) ? 1 : 0;
    const double t = joined[k] ? std::clamp((at - knots[k]) / width[k], 0.0, 1.0) : across, s = 1 - t;
    for (std::size_t j = 0; j < count; ++j) {
      const double bend = (s * s * s - s) * curvature[k][j] + (t * t * t - t) * curvature[next][j];
      const double weight = (j == k ? s : 0) + (j == next ? t : 0) + width[k] * width[k] / 6 * bend;
      // Subnormal products would be slow.
      weights.at(0, view, order[j]) = std::abs(weight) < 1e-12 ? 0 : static_cast<float>(weight);
    }
  }
  return weights;
}

Stack logarithm(Stack frames, Isa isa) {
  for (std::size_t i = 0; i < frames.frames; ++i) {
    float* frame = frames.frame(i);
    const auto least = static_cast<float>(1e-5 * mean(frame, frames.pixels()) + 1e-30);
    for (std::size_t p = 0; p < frames.pixels(); ++p) frame[p] = std::max(frame[p], least);
  }
  return log_of(std::move(frames), 1, isa);
}

void blend(const Stack& weights, std::size_t view, const Stack& frames, float* out, Isa isa) {
  WAMBTE_KERNEL(isa, weighted_sum)
  ({frames.frame(0), static_cast<std::ptrdiff_t>(frames.pixels()), &weights.at(0, view, 0), weights.columns,
    out, frames.pixels()});
}

Stack blend(const Stack& weights, const Indices& views, const Stack& frames, const Compute& compute) {
  Stack out(views.size(), frames.rows, frames.columns);
  compute.executor().run(views.size(), [&](std::size_t i, const Executor&) {
    blend(weights, views[i], frames, out.frame(i), compute.isa);
  });
  return out;
}

void interpolate_views(const Path& path, const Indices& known, Stack frames, float* out,
                       const Compute& compute) {
  if (known.empty() || known.size() != frames.frames) throw InputError("give one frame for each solved view");
  const Stack weights = path.spline(known), logs = logarithm(std::move(frames), compute.isa);
  compute.executor().run(path.position_deg.size(), [&](std::size_t view, const Executor&) {
    float* frame = out + view * logs.pixels();
    blend(weights, view, logs, frame, compute.isa);
    WAMBTE_KERNEL(compute.isa, exp_run)(frame, 1, frame, logs.pixels());
  });
}

}  // namespace wambte::correction

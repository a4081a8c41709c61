#include "recon/redundancy.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "geometry/places.hpp"
#include "geometry/vec3.hpp"

namespace wambte {
namespace {

constexpr double kDegree = kPi / 180;
// These are shares of the panel's width.
constexpr double kSlightOffset = 0.04;  // Even weights give the least noise, so it gets no taper.
constexpr double kLeastKept = 0.5;      // Of a panel that moves, in all views of a sweep.

/// Rises smoothly from 0 at 0 to 1 at 1.
double rise(double x) {
  if (x <= 0 || x >= 1) return x <= 0 ? 0 : 1;
  const double s = std::sin(kPi / 2 * x);
  return s * s;
}

std::string whole(double value) { return std::to_string(std::lround(value)); }

Fan mirrored(Fan fan) { return {-fan.high, -fan.low}; }

/// Over what angle the trust rises from the low edge of `own`: across its overlap with a fan that goes on
/// past that edge, or less if that goes on only a little.
double low_taper(Fan own, const std::vector<Fan>& all) {
  double taper = 0;
  for (const Fan other : all) {
    const double excess = own.low - other.low, overlap = std::min(own.high, other.high) - own.low;
    if (excess > kSlightOffset * own.width()) taper = std::max(taper, std::min(overlap, 4 * excess));
  }
  return taper;
}

}  // namespace

Redundancy::Redundancy(std::vector<double> angles, const std::vector<Fan>& fans)
    : angles_(std::move(angles)), shares_(fans.size()), sweep_of_(fans.size()) {
  std::vector<std::size_t> views(fans.size());
  std::iota(views.begin(), views.end(), 0);
  std::vector<double> middles;
  middles.reserve(fans.size());
  for (const Fan fan : fans) middles.push_back((fan.low + fan.high) / 2);
  form_sweeps(sweeps_by_place(middles, fans.front().width()), fans);
  if (std::any_of(sweeps_.begin(), sweeps_.end(), [](const Sweep& s) { return !s.arc.fault.empty(); }))
    form_sweeps({views}, fans);
  for (const Sweep& sweep : sweeps_) {
    if (!sweep.arc.fault.empty()) refuse_path(sweep.arc.fault);
    if (sweep.kept < kLeastKept) {
      refuse_path("the detector moves sideways by " + whole(100 * (1 - sweep.kept)) +
                  " % of its width, and does not stay in each of its places for 180 degrees");
    }
  }
  taper_edges();
}

void Redundancy::form_sweeps(const std::vector<std::vector<std::size_t>>& groups,
                             const std::vector<Fan>& fans) {
  sweeps_.clear();
  for (const std::vector<std::size_t>& group : groups) {
    std::vector<double> angles;
    Fan common = fans[group.front()];
    double narrowest = common.width();
    for (const std::size_t view : group) {
      angles.push_back(angles_[view]);
      common = {std::max(common.low, fans[view].low), std::min(common.high, fans[view].high)};
      narrowest = std::min(narrowest, fans[view].width());
      sweep_of_[view] = sweeps_.size();
    }
    sweeps_.push_back({Arc(angles), common, common.width() / narrowest});
    const std::vector<double>& shares = sweeps_.back().arc.shares;
    for (std::size_t i = 0; i < shares.size(); ++i) shares_[group[i]] = shares[i];
  }
}

void Redundancy::taper_edges() {
  // From the other side of the orbit, a sweep measures its fan's mirror image.
  std::vector<Fan> all;
  for (const Sweep& sweep : sweeps_) all.insert(all.end(), {sweep.fan, mirrored(sweep.fan)});
  std::sort(all.begin(), all.end(), [](Fan a, Fan b) { return a.low < b.low; });
  double reached = all.front().high;
  for (const Fan fan : all) {
    if (fan.low >= reached) {
      refuse_path(reached * fan.low <= 0 ? "the rotation axis is not on the detector in every view"
                                         : "the places of the detector do not overlap");
    }
    reached = std::max(reached, fan.high);
  }
  for (Sweep& sweep : sweeps_)
    sweep.tapers = {low_taper(sweep.fan, all), low_taper(mirrored(sweep.fan), all)};
}

Coverage Redundancy::coverage(double source_radius_mm) const {
  Fan all = sweeps_.front().fan;
  double arc = 2 * kPi, kept = 1;
  Coverage c;
  c.closed = true;
  for (const Sweep& sweep : sweeps_) {
    all = {std::min(all.low, sweep.fan.low), std::max(all.high, sweep.fan.high)};
    arc = std::min(arc, sweep.arc.length);
    kept = std::min(kept, sweep.kept);
    c.closed &= sweep.arc.closed;
  }
  c.offset = std::abs(all.low + all.high) > kSlightOffset * all.width();
  c.arc_deg = arc / kDegree;
  c.fan_deg = 2 * std::min(-all.low, all.high) / kDegree;
  c.radius_mm = source_radius_mm * std::sin(std::max(-all.low, all.high));
  c.kind = c.closed ? (c.offset ? "half-fan" : "full") : (c.offset ? "short, offset" : "short");
  c.sweeps = sweeps_.size();
  if (c.sweeps > 1) {
    c.kind += ", in " + std::to_string(c.sweeps) + " sweeps";
    const double complete_mm = source_radius_mm * std::sin(complete_within(std::max(-all.low, all.high)));
    if (complete_mm < 0.95 * c.radius_mm) {
      c.warnings.push_back(
          "the sweeps are complete only within " + whole(complete_mm) +
          " mm of the axis, since they cover too few angles together; expect shading outside that");
    }
  } else if (!c.closed && c.arc_deg < 180 + c.fan_deg - 1) {
    c.warnings.push_back("the scan covers " + whole(c.arc_deg) + " degrees, less than 180 and the fan's " +
                         whole(c.fan_deg) + "; expect shading away from the axis");
  }
  if (c.sweeps == 1 && !c.closed && c.offset) {
    c.warnings.emplace_back(
        "a short scan with an offset panel is complete only within the panel's nearer edge; expect shading "
        "outside it");
  }
  if (kept < 1 - kSweepJump) {
    c.warnings.push_back("the detector moves sideways by " + whole(100 * (1 - kept)) +
                         " % of its width; only the cylinder that stays in view is reconstructed");
  }
  return c;
}

double Redundancy::complete_within(double most) const {
  constexpr int kSteps = 200;
  for (int step = 0; step < kSteps; ++step) {
    const double fan_angle = most * step / kSteps;
    int missed_deg = 0;
    for (int degree = 0; degree < 360; ++degree) {
      const double angle = degree * kDegree;
      missed_deg += std::none_of(sweeps_.begin(), sweeps_.end(), [&](const Sweep& sweep) {
        return sweep.measures(angle, fan_angle) || sweep.measures(angle + kPi + 2 * fan_angle, -fan_angle);
      });
    }
    if (missed_deg > 2) return fan_angle;
  }
  return most;
}

bool Redundancy::even() const {
  const Sweep& first = sweeps_.front();
  return sweeps_.size() == 1 && first.arc.closed && first.tapers.low == 0 && first.tapers.high == 0;
}

bool Redundancy::Sweep::measures(double angle, double fan_angle) const {
  return fan_angle >= fan.low && fan_angle <= fan.high && arc.along(angle) <= arc.length;
}

double Redundancy::Sweep::trust(double angle, double fan_angle) const {
  constexpr double kArcTaper = 30 * kDegree;
  // A line that only the panel's inner edge measures still needs its whole weight.
  constexpr double kLeast = 1e-6;
  const auto edge = [](double inside, double taper) { return taper > 0 ? kLeast + rise(inside / taper) : 1; };
  const double panel = edge(fan_angle - fan.low, tapers.low) * edge(fan.high - fan_angle, tapers.high);
  if (arc.closed) return panel;
  const double along = arc.along(angle);
  return panel * rise(along / kArcTaper) * rise((arc.length - along) / kArcTaper);
}

double Redundancy::weight(std::size_t view, double fan_angle) const {
  const double angle = angles_[view];
  double own = 0, all = 0;
  for (std::size_t i = 0; i < sweeps_.size(); ++i) {
    const double trust = sweeps_[i].trust(angle, fan_angle);
    if (i == sweep_of_[view]) own = trust;
    all += trust + sweeps_[i].trust(angle + kPi + 2 * fan_angle, -fan_angle);
  }
  return own > 0 ? shares_[view] * own / all : 0;
}

}  // namespace wambte

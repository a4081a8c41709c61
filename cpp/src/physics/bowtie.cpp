#include "physics/bowtie.hpp"

#include <algorithm>

#include "wambte/error.hpp"

namespace wambte {

Particle scattered(const Surroundings& around, Surroundings::Material material, const Particle& collision,
                   const std::array<double, 3>& uniform) {
  // One minus the cosine is drawn in proportion to 1 / (itself + its value at q = 0.25 per angstrom), which
  // is about how coherent scatter falls off.
  const double kev = collision.energy_kev, knee = 2 * std::pow(0.25 * kKevAngstrom / kev, 2);
  const double range = std::log1p(2 / knee), versine = knee * std::expm1(uniform[0] * range),
               cosine = 1 - versine;
  const double compton = compton_cm2_g_sr(around.tables, material, kev, cosine),
               both = compton + rayleigh_cm2_g_sr(around.tables, material, kev, cosine);
  const Vec3 along = collision.direction,
             side = unit(cross(along, std::abs(along.x) < 0.6 ? Vec3{1, 0, 0} : Vec3{0, 1, 0}));
  const double sine = std::sqrt(std::max(versine * (2 - versine), 0.0)), azimuth = 2 * kPi * uniform[1];
  const double new_kev = uniform[2] * both < compton ? compton_energy_kev(kev, cosine) : kev;
  const double weight = collision.weight * kCmPerMm * both * 2 * kPi * range * (versine + knee);
  return {collision.position,
          along * cosine + (side * std::cos(azimuth) + cross(along, side) * std::sin(azimuth)) * sine,
          new_kev, new_kev > around.tables.energy_kev.front() ? weight : 0};
}

Bowtie::Bowtie(const Surroundings& around, const Panel& panel)
    : around_(around),
      source_(panel.source),
      ahead_(unit(panel.foot - panel.source)),
      across_(unit(panel.u - ahead_ * dot(panel.u, ahead_))),
      central_mm_(norm(panel.foot - panel.source)),
      face_mm_(around.bowtie_distance_mm) {
  if (central_mm_ >= kFarSourceMm)
    throw InputError(
        "the scatter of air and of a bowtie needs a source within 20 m; leave out air and distance_mm");
  if (!scatters()) return;
  constexpr int kSamples = 512;
  const std::vector<double>& angles = around.tables.bowtie.fan_angle_deg;
  const auto tangent = [](double degrees) { return std::tan(std::clamp(degrees, -70.0, 70.0) * kPi / 180); };
  first_tangent_ = tangent(angles.front());
  per_tangent_ = (kSamples - 1) / std::max(tangent(angles.back()) - first_tangent_, 1e-6);
  for (int i = 0; i < kSamples; ++i) {
    const double slope = first_tangent_ + i / per_tangent_;
    depth_mm_.push_back(thickness_mm(slope * central_mm_) / std::hypot(1.0, slope));
  }
  deepest_mm_ = *std::max_element(depth_mm_.begin(), depth_mm_.end());
  if (face_mm_ + deepest_mm_ >= panel.distance_mm)
    throw InputError("the bowtie reaches past the detector; its distance_mm is measured from the source");
}

double Bowtie::thickness_mm(double a) const {
  return bowtie_thickness_mm(around_.tables, std::atan(a / central_mm_) * 180 / kPi);
}

double Bowtie::before_back_mm(double across_mm, double depth_mm) const {
  const double at = std::clamp((across_mm / depth_mm - first_tangent_) * per_tangent_, 0.0,
                               static_cast<double>(depth_mm_.size()) - 1.001);
  const auto i = static_cast<std::size_t>(at);
  return face_mm_ + depth_mm_[i] + (at - static_cast<double>(i)) * (depth_mm_[i + 1] - depth_mm_[i]) -
         depth_mm;
}

double Bowtie::path_mm(Vec3 from, Vec3 direction) const {
  const double depth = dot(from - source_, ahead_), first = std::max(depth, face_mm_);
  if (!scatters() || first >= face_mm_ + deepest_mm_) return 0;
  // The curved face is taken as straight within each step, so a ray may leave it and enter again.
  constexpr int kSteps = 6;
  const double rate = std::max(dot(direction, ahead_), 1e-3), slope = dot(direction, across_) / rate;
  const double step = (face_mm_ + deepest_mm_ - first) / kSteps;
  const double across = dot(from - source_, across_) + slope * (first - depth);
  double inside = 0, last = before_back_mm(across, first);
  for (int i = 1; i <= kSteps; ++i) {
    const double next = before_back_mm(across + slope * i * step, first + i * step);
    inside += (std::max(last, 0.0) + std::max(next, 0.0)) / (std::abs(last) + std::abs(next) + 1e-300);
    last = next;
  }
  return inside * step / rate;
}

}  // namespace wambte

// The bowtie as a body that scatters, and photons that are followed one by one through it and the air.
//
// Its flat face looks at the source, and it is the same all along v. It lies behind the collimator.
#pragma once

#include <array>
#include <cmath>
#include <vector>

#include "geometry/panel.hpp"
#include "physics/annex.hpp"
#include "physics/cross_sections.hpp"

namespace wambte {

/// A photon in flight, whose weight counts photons; or one at a collision, whose weight is that of the track
/// that the collision stands for: photons times mm.
struct Particle {
  Vec3 position, direction;
  double energy_kev, weight;
};

/// The photon that leaves a collision, for three numbers in (0, 1). Small angles are favoured.
Particle scattered(const Surroundings& around, Surroundings::Material material, const Particle& collision,
                   const std::array<double, 3>& uniform);

class Bowtie {
 public:
  /// Points and directions are in the frame of `panel`. Throws InputError for a source that is far, and
  /// unless the bowtie lies before the panel. It borrows `around`.
  Bowtie(const Surroundings& around, const Panel& panel);

  [[nodiscard]] bool scatters() const { return face_mm_ > 0; }
  /// Along the ray from the source to (a, b) of the beam plane, for any b.
  [[nodiscard]] double thickness_mm(double a) const;
  /// How far a ray from the source runs to the flat face. One that does not scatter lies at the source.
  [[nodiscard]] double entry_mm(Vec3 direction) const { return face_mm_ / dot(direction, ahead_); }
  /// In it, along a ray that leads away from the source's side.
  [[nodiscard]] double path_mm(Vec3 from, Vec3 direction) const;

  /// Follows what leaves a first collision, and calls visit(collision) for each later one. Returns the photon
  /// that gets out, which may have no weight. `uniform()` gives numbers in (0, 1).
  template <class Uniform, class Visit>
  Particle follow(const Particle& first, Uniform&& uniform, Visit visit) const {
    Particle photon = first;
    for (double mean_weight = 0;;) {
      photon = scattered(around_, Surroundings::kBowtie, photon, {uniform(), uniform(), uniform()});
      const double per_mm = bowtie_per_mm(around_.tables, photon.energy_kev);
      // Russian roulette keeps the weights near that of the first photon to leave.
      mean_weight = mean_weight > 0 ? mean_weight : photon.weight;
      if (photon.weight < 0.1 * mean_weight)
        photon.weight = uniform() * 0.1 * mean_weight < photon.weight ? 0.1 * mean_weight : 0;
      if (!(photon.weight > 0 && per_mm > 0) || !fly(photon, 1 / per_mm, uniform)) return photon;
      photon.weight /= per_mm;
      visit(photon);
    }
  }

 private:
  /// Woodcock's tracking in the slab that holds the bowtie. False if the photon leaves it.
  template <class Uniform>
  bool fly(Particle& photon, double free_mm, Uniform& uniform) const {
    constexpr int kMostSteps = 1000;  // Ends a photon that runs along the slab's empty part.
    for (int step = 0; step < kMostSteps; ++step) {
      photon.position = photon.position - photon.direction * (free_mm * std::log(uniform()));
      const Vec3 from = photon.position - source_;
      const double depth = dot(from, ahead_);
      if (depth < face_mm_ || depth > face_mm_ + deepest_mm_) return false;
      if (before_back_mm(dot(from, across_), depth) > 0) return true;
    }
    return false;
  }
  /// How far a point lies before the curved face, along the central ray.
  [[nodiscard]] double before_back_mm(double across_mm, double depth_mm) const;

  const Surroundings& around_;
  Vec3 source_, ahead_, across_;
  double central_mm_, face_mm_, deepest_mm_ = 0;
  double first_tangent_ = 0, per_tangent_ = 0;
  std::vector<double> depth_mm_;  ///< From face to face, evenly spaced in the tangent of the fan angle.
};

}  // namespace wambte

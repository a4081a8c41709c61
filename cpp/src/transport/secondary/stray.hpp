// Stray radiation: what the bowtie and the air scatter, as the object lets it through. It runs on the host.
//
// For its attenuation the object is taken as flat, at its mean depth. A photon that has scattered before that
// depth then meets what the ray from the source through the same point of that plane meets, and so one map of
// the beam's transmission serves all. Where stray photons scatter again in the object, they are taken to do
// so as the beam's own do.
#pragma once

#include <map>
#include <memory>
#include <mutex>

#include "transport/secondary/arrivals.hpp"
#include "volume/pyramid.hpp"

namespace wambte {

class StrayRadiation {
 public:
  /// `tables` must have surroundings. `typical` is what a typical ray crosses of the object.
  StrayRadiation(const Tables& tables, const Thickness& typical);
  StrayRadiation(const StrayRadiation&) = delete;
  StrayRadiation& operator=(const StrayRadiation&) = delete;

  struct Result {
    /// For each mm2, row by row: first-order Compton and Rayleigh scatter, and higher orders. They share the
    /// signal as they do with no object.
    std::array<std::vector<float>, 3> parts;
    float gain;  ///< The object's own scatter grows by this share.
  };
  /// On a lattice of `size` from the first pixel's centre to the last's. Several threads may call it at once.
  [[nodiscard]] Result on_lattice(const Panel& panel, const std::vector<OwnedLevel>& levels,
                                  std::array<int, 2> size, const Executor& executor) const;

 private:
  using Pose = std::array<long, 3>;
  /// Those of the nearest of a lattice of poses, so that a view's result does not depend on the other views.
  /// Signals must be multiplied by `scale`.
  std::shared_ptr<const Arrivals> arrivals(const Panel& panel, const Executor& executor, float& scale) const;

  Surroundings around_;
  Bands bands_;
  std::vector<ByBand> attenuation_;
  mutable std::mutex mutex_;
  mutable std::map<Pose, std::shared_ptr<const Arrivals>> known_;
};

}  // namespace wambte

// Photons that scatter in the bowtie or the air, with forced detection through the object.
//
// The bowtie scatters any number of times and the air once, and what leaves either goes on into the object.
// Air does not scatter what the object or the bowtie has scattered.
#pragma once

#include <functional>

#include "montecarlo/scorer.hpp"
#include "physics/bowtie.hpp"

namespace wambte::mc {

/// The tables of the surroundings, which all views share.
struct Outside {
  explicit Outside(const Tables& tables)
      : around(surroundings_of(tables)), interactions(around.tables, {1, 1}) {}
  Surroundings around;
  Interactions interactions;
};

/// Each thread needs its own.
class Stray {
 public:
  /// Takes a photon that flies towards the object from outside.
  using Onwards = std::function<void(const Photon&)>;
  Stray(const Exposure& exposure, const Lines& lines, Isa isa, Random& random, double* parts,
        Onwards onwards);

  /// One ray from the source, for five numbers in (0, 1): two for the field, the line, and a depth in each
  /// matter.
  void history(const std::array<float, 5>& uniform, float weight);
  void flush() { scorer_.flush(); }

 private:
  void in_bowtie(const Particle& ray, double thickness_mm, double share);
  void in_air(const Particle& ray, double length_mm, double bowtie_mm, double share);
  void score(Surroundings::Material material, const Particle& collision, float rays, bool first);
  void send_on(const Particle& photon) const;
  [[nodiscard]] double object_depth(const Particle& ray, double length_mm) const;

  const Exposure& exposure_;
  const Outside& outside_;
  const Lines& lines_;
  Bowtie bowtie_;
  Random& random_;
  Onwards onwards_;
  Scorer scorer_;
};

}  // namespace wambte::mc

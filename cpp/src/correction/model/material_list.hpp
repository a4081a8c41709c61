// The materials that the model may use: which are metals, and which it had to add to those listed.
#pragma once

#include <vector>

#include "correction/common/beam.hpp"
#include "correction/common/problem.hpp"
#include "correction/projection/voxels.hpp"

namespace wambte::correction {

class MaterialList {
 public:
  struct Entry {
    Substance substance;
    float per_mm;  ///< At `energy_kev`.
    bool listed;
  };

  MaterialList(const Problem& problem, const SpectralBeam& beam);

  /// Those that the body is split into: the listed ones, and a light spare one once it is added.
  [[nodiscard]] std::vector<Substance> of_body() const;
  /// The attenuations of the solids that are no metal, ascending.
  [[nodiscard]] std::vector<float> solids_per_mm() const;
  /// Above this attenuation matter is metal. It is infinite if there is no metal to choose from.
  [[nodiscard]] float metal_above_per_mm() const;
  /// The metal that a part of this attenuation most likely is.
  [[nodiscard]] const Entry& metal_like(float per_mm) const;
  /// In place of a spare metal that proves too light, the next one, unless that is far heavier.
  [[nodiscard]] float next_guess(float per_mm) const;

  /// Adds a spare material that is no metal, if much of the object is far denser than all that is listed.
  void complete_for(const Voxels& attenuation);

  Substance base;     ///< What the bulk is first taken to be.
  double energy_kev;  ///< Near that which gets through a typical object, so that hardening is a small term.
  float base_per_mm;
  std::vector<Entry> light, metals;  ///< Each ascending.

 private:
  std::vector<Entry> spare_light_;
};

}  // namespace wambte::correction

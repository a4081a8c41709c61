// Rough guesses of what a photon will give, which steer the effort of forced detection.
// They change its noise and its time, and never its mean.
#pragma once

#include <vector>

#include "montecarlo/exposure.hpp"

namespace wambte::mc {

class Importance {
 public:
  Importance(const Exposure& exposure, Isa isa);

  /// The optical depth between a point and the panel.
  [[nodiscard]] float depth(const Point& position, float energy_kev) const {
    const Cell& cell = cells_[lattice_.index(position)];
    const float ratio = typical_kev_ / energy_kev;
    return std::max(cell.depth + cell.photoelectric * (ratio * ratio * ratio - 1), cell.depth / 2);
  }

  /// For each line of the spectrum, the scatter signal for each of its photons, on any scale.
  std::vector<double> line_preference;
  /// The optical depth of a typical ray from the source that meets matter.
  float typical_depth = 1;

 private:
  struct Cell {
    float depth, photoelectric;  ///< At the typical energy: all of it, and the part that falls as its cube.
  };

  void probe_beam(const Exposure& exposure);
  void map_depths(const Exposure& exposure, Isa isa);

  float typical_kev_ = 0;
  Lattice lattice_;
  std::vector<Cell> cells_;
};

}  // namespace wambte::mc

// Rough guesses of what a photon will give, which steer the effort of forced detection.
// They change its noise and its time, and never its mean.
#pragma once

#include <cmath>
#include <vector>

#include "montecarlo/exposure.hpp"

namespace wambte::mc {

class Importance {
 public:
  Importance(const Exposure& exposure, Isa isa);

  /// The optical depth between a point and the panel.
  [[nodiscard]] float depth(const Point& position, float energy_kev) const {
    const Cell& cell = cells_[lattice_.index(position)];
    const auto step = static_cast<std::size_t>(std::lrint(kSteps * typical_kev_ / energy_kev));
    return std::max(cell.depth + cell.softer * rise_[std::min(step, rise_.size() - 1)], cell.depth / 2);
  }

  /// For each line of the spectrum, the scatter signal for each of its photons, on any scale.
  std::vector<double> line_preference;
  /// The optical depth of a typical ray from the source that meets matter.
  float typical_depth = 1;

 private:
  struct Cell {
    float depth, softer;  ///< At the typical energy, and what is added at kSofter times that.
  };
  static constexpr float kSofter = 0.7F, kSteps = 32;

  void probe_beam(const Exposure& exposure);
  void tabulate_rise(const Exposure& exposure, const std::vector<double>& thickness);
  void map_depths(const Exposure& exposure, Isa isa);
  void allow_for_detours();

  float typical_kev_ = 0;
  /// What the depth gains, over Cell::softer, by kSteps times the typical energy over the photon's.
  std::vector<float> rise_;
  Lattice lattice_;
  std::vector<Cell> cells_;
};

}  // namespace wambte::mc

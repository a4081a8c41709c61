// Fluorescence and annihilation photons that the beam itself excites, and that reach the panel unscattered.
//
// A K line leaves its emitter through a skin that is often thinner than a cell of the solver's grids, so this
// term is integrated on the voxels, along exact rays: a randomised quasi-Monte Carlo rule over the emitting
// mass. Photon paths carry all later generations; see multiple/walk.hpp. It runs on the host.
#pragma once

#include <cstdint>
#include <vector>

#include "physics/annex.hpp"
#include "physics/shielding.hpp"
#include "transport/kernel_data.hpp"
#include "volume/pyramid.hpp"

namespace wambte {

class Emission {
 public:
  Emission() = default;
  /// It keeps the lines that can matter in an object whose typical ray crosses `typical` with `typical_kev`.
  Emission(const Tables& tables, const OwnedLevel& level, const Thickness& typical, double typical_kev);

  [[nodiscard]] bool empty() const { return lines_.empty(); }

  struct Result {
    std::vector<float> signal;  ///< By node, for each mm2.
    double error;               ///< Its RMS noise, relative to all the scatter.
  };
  /// Adds points until the noise is under `aim`. `others` is the rest of the scatter at the nodes.
  [[nodiscard]] Result at_nodes(const std::vector<OwnedLevel>& levels, const Physics& physics,
                                const Beam& beam, const Nodes& nodes, const std::vector<float>& others,
                                double aim, std::uint32_t seed) const;

 private:
  class Integrand;

  struct Line {
    int material;
    float response, strip, gap;      ///< The last two are the grid's attenuation, to base 2.
    std::vector<float> attenuation;  ///< By material, per mm and g/cm3, to base 2.
    std::vector<float> excitation;   ///< By line of the spectrum: its photons times the cross section.
  };
  std::vector<Line> lines_;
  /// The spectrum's attenuation, as (materials + 1) x its lines. The last row is the bowtie's, per mm.
  std::vector<std::vector<float>> beam_attenuation_;
  std::vector<float> brightness_;  ///< By material: how much a gram emits, on any scale.
  std::vector<float> clearest_;    ///< By material: its least attenuation of any line.
};

}  // namespace wambte

// What the bowtie and the air scatter to a lattice of nodes with no object in the beam, and where it comes
// from.
//
// It depends on where the source stands before the panel and on nothing else, so views share it. Both first
// orders are quadratures over the lit matter. The bowtie's higher orders, which vary slowly, come from
// photons that are followed through it. Air is taken to scatter once.
#pragma once

#include <array>
#include <vector>

#include "geometry/panel.hpp"
#include "simd/thread_pool.hpp"
#include "transport/secondary/bands.hpp"

namespace wambte {

/// A place of scatter: its shadow on the beam plane, and its share of the way from the source to that plane.
struct Origin {
  float a, b, depth;
};

struct Arrivals {
  Arrivals(const Surroundings& around, const Bands& bands, const Panel& panel, const Executor& executor);

  struct Sample {
    Origin origin;
    ByBand signal;  ///< For each mm2 of the panel, as are all signals here.
  };
  struct Node {
    Origin at;
    std::vector<Sample> air;
    std::vector<ByBand> bowtie;  ///< By patch.
    std::array<float, 3> parts;  ///< First-order Compton and Rayleigh scatter, and higher orders.
    float beam;                  ///< The unscattered signal; 0 outside the collimated field.
  };

  std::array<int, 2> size{};  ///< Columns and rows of nodes, from the first pixel's centre to the last's.
  double spacing_mm;
  std::vector<Node> nodes;      ///< Row by row.
  std::vector<Origin> patches;  ///< Of the bowtie's lit part.
};

/// The pixel of node `index` of `count` along a side.
inline double node_pixel(int index, int count, int pixels) {
  return count == 1 ? (pixels - 1) / 2.0 : static_cast<double>(index) * (pixels - 1) / (count - 1);
}

}  // namespace wambte

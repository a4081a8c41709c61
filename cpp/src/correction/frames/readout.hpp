// A scan's frames as the scanner delivers them, and what is needed to read them.
#pragma once

#include <cstdint>
#include <functional>
#include <limits>
#include <vector>

#include "correction/frames/glare.hpp"
#include "correction/frames/lag.hpp"

namespace wambte::correction {

/// Frames that are read on demand, always on the thread that called the correction.
struct FrameSource {
  std::size_t frames = 0;
  std::function<void(std::size_t first, std::size_t count, float* out)> read;
};

/// For a source whose frames are in memory.
void convert_values(const std::uint16_t* values, std::size_t count, float* out);
void convert_values(const float* values, std::size_t count, float* out);

struct Readout {
  FrameSource projections;
  bool line_integrals = false;  ///< The projections are line integrals and not counts.
  /// No frames stand for 1. They go with `flat_angles_deg` if there are any, and with the views if there is
  /// one for each. Otherwise they are averaged.
  FrameSource flat;
  FrameSource dark;         ///< Averaged; no frames stand for 0.
  FrameSource dead_pixels;  ///< Non-zero at pixels to replace.
  std::vector<double> flat_angles_deg;
  std::vector<double> view_angles_deg;  ///< Only for `flat_angles_deg`; empty: from the sources.
  std::vector<double> tube_output;      ///< Each view's exposure over the flat's; empty: 1.
  float saturation = std::numeric_limits<float>::infinity();  ///< Counts from here up are not trusted.
  std::vector<GlareTerm> glare;
  std::vector<LagTerm> lag;
  bool remove_rings = false;
};

}  // namespace wambte::correction

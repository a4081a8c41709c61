// The small copy of a scan that the loop works on: 80 pixels across the field, and a view every 5 degrees.
#pragma once

#include "correction/common/path.hpp"
#include "correction/frames/reader.hpp"

namespace wambte::correction {

struct BinnedScan {
  BinnedScan(FrameReader& reader, Compute& compute);

  /// The lit pixels of whole frames.
  [[nodiscard]] Stack crop(const Stack& frames) const { return cropped(frames, lit); }
  /// Whole frames, with the lit edge repeated outwards.
  [[nodiscard]] Stack uncrop(const Stack& frames) const {
    return uncropped(frames, lit, geometry.detector.rows, geometry.detector.columns);
  }
  /// With a Gaussian whose sigma is this share of the field's width.
  [[nodiscard]] Stack blur(Stack frames, double share_of_field, const Compute& compute) const;

  FieldOfView field;
  Path path;           ///< Of all the views.
  Indices views;       ///< Those that are kept, in the path's order.
  Geometry all_views;  ///< The binned panel, with every view of the scan.
  Geometry geometry;   ///< The binned panel, with `views`.
  PixelWindow lit;
  Stack measured;  ///< The lit pixels, as fractions of the open beam.
  /// By how much `scattered_once` of a binned pixel exceeds the mean of that of its parts.
  Stack binning_excess;
  Geometry detailed_geometry;  ///< `geometry` with smaller pixels, where the scan has them.
  Stack detailed;              ///< Its whole frames.
};

/// What is left of the signal; it is always positive.
Stack primary_of(const Stack& measured, const Stack& scatter);
/// P L, with L = -ln P: in proportion to what a ray sends straight on after one collision.
Stack scattered_once(const Stack& primary, Isa isa);

/// These views on `size` rows and columns, and the share of each pixel whose parts exceed `ceiling`: a full
/// frame of fractions, at the flat's exposure.
std::pair<Stack, Stack> read_small(FrameReader& reader, const Indices& views, std::array<int, 2> size,
                                   const Stack& ceiling, Compute& compute);

}  // namespace wambte::correction

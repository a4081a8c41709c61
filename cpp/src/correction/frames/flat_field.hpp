// The dark level, the open beam's signal in each view, and the pixels that are dead.
#pragma once

#include <deque>
#include <utility>
#include <vector>

#include "correction/common/scan_geometry.hpp"
#include "correction/frames/readout.hpp"

namespace wambte::correction {

class FlatField {
 public:
  /// The readout must outlive it.
  FlatField(const Readout& readout, const Geometry& geometry);

  [[nodiscard]] bool varies() const { return varies_; }
  [[nodiscard]] const Stack& dark() const { return dark_; }
  /// One frame of 1 / (flat - dark), and NaN at dead pixels. If the flat varies, it is of a mean one.
  [[nodiscard]] const Stack& gain() const { return gain_; }
  /// The same for one view of a flat that varies. It reads flat frames.
  void gain_at(std::size_t view, float* out);

 private:
  [[nodiscard]] Stack mean_of(const FrameSource& source, std::size_t most, float otherwise) const;
  Stack flat_frame(std::size_t index);
  void write_gain(const Stack& flat, float* out) const;

  const Readout& readout_;
  int rows_, columns_;
  bool varies_;
  std::vector<double> view_angles_deg_;
  Stack dark_, dead_, gain_;
  std::deque<std::pair<std::size_t, Stack>> recent_;
};

}  // namespace wambte::correction

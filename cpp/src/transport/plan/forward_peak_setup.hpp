// The rays, layers and blurs of one view's forward peak; see transport/first_order/forward_peak.hpp.
#pragma once

#include "transport/first_order/forward_peak.hpp"
#include "transport/plan/view_extent.hpp"

namespace wambte {

/// Where the forward peak is worked out: rays of the beam, summed into a map of the beam plane and blurred.
struct ForwardPeakSetup {
  Layers layers{};
  std::array<int, 2> rays{};  ///< Along a and b. They lie at the middles of equal cells.
  std::array<int, 2> size{};  ///< Of the map, which covers the detector; a runs fastest.
  std::array<double, 2> first_mm{}, pitch_mm{};
  std::array<int, 2> radius{};  ///< Of the blurs, in map pixels.
  std::vector<float> blurs;     ///< layers x (2 radius + 1) x (2 radius + 1).

  /// In pixels of the map.
  [[nodiscard]] float ray_area() const {
    return static_cast<float>(layers.pitch_mm[0] * layers.pitch_mm[1] / (pitch_mm[0] * pitch_mm[1]));
  }
};

/// For each ray along side 0 (a) or 1 (b).
std::vector<Deposit> deposits(const ForwardPeakSetup& n, std::size_t side);

/// It has no layers if none of it reaches the detector.
ForwardPeakSetup forward_peak_setup(const Model& model, const Panel& panel, const ViewExtent& s,
                                    float soft_mm, double pitch_mm);

}  // namespace wambte

// A level of the pyramid in the form that rays read.
#pragma once

#include <cstdint>
#include <vector>

#include "simd/aligned.hpp"
#include "simd/thread_pool.hpp"
#include "volume/averaging.hpp"
#include "volume/trace.hpp"

namespace wambte {

/// Values that are linear in the densities: value v is the sum over materials m of mix[v][m] * density[m].
using Mix = std::vector<std::vector<float>>;

class OwnedGrid {
 public:
  OwnedGrid() = default;
  /// `unit[v]` is what one count of value v stands for; see `count_units`. Rays see only what is in `box`.
  OwnedGrid(const OwnedLevel& level, const Mix& mix, const std::vector<double>& unit,
            const Executor& executor, const Box& box);

  void set_gain(float gain) { shape_.gain = gain; }

  [[nodiscard]] PackedGrid view() const {
    PackedGrid grid = shape_;
    grid.words = words.data();
    return grid;
  }

  AlignedVector<std::int32_t> words;  ///< All planes, and room for a window that starts at the last cell.

 private:
  PackedGrid shape_{};
};

/// The units with which the largest values of these levels just fit 15 bits.
std::vector<double> count_units(const std::vector<const OwnedLevel*>& levels, const Mix& mix,
                                const Executor& executor);

}  // namespace wambte

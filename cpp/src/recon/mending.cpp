#include "recon/mending.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace wambte {
namespace {

constexpr float kLeast = 1e-30F, kMost = 1e30F;

class FrameMender {
 public:
  FrameMender(const float* counts, const float* gain, FrameShape shape, const Calibration& calibration,
              float* out)
      : counts_(counts),
        gain_(gain),
        shape_(shape),
        calibration_(calibration),
        out_(out),
        bad_(shape.pixels()) {}

  Faults run(float scale) {
    Faults faults;
    if (!normalise(scale)) return faults;
    const float least = least_good();
    faults.empty = least == kMost;
    if (faults.empty) return faults;
    for (auto at = std::find(bad_.begin(), bad_.end(), 1); at != bad_.end();
         at = std::find(at + 1, bad_.end(), 1)) {
      mend(static_cast<int>(at - bad_.begin()), least, faults);
    }
    return faults;
  }

 private:
  /// True if any pixel is bad. Written without branches, so that it is vectorised.
  bool normalise(float scale) {
    const float *counts = counts_, *dark = calibration_.dark, *gain = gain_,
                saturation = calibration_.saturation;
    float* out = out_;
    unsigned char *bad = bad_.data(), any = 0;
    for (std::size_t i = 0, count = bad_.size(); i < count; ++i)
      out[i] = (counts[i] - dark[i]) * gain[i] * scale;
    for (std::size_t i = 0, count = bad_.size(); i < count; ++i) {
      const int passed = static_cast<int>(out[i] > kLeast) & static_cast<int>(out[i] < kMost) &
                         static_cast<int>(counts[i] < saturation);
      bad[i] = static_cast<unsigned char>(passed ^ 1);
      any |= bad[i];
    }
    return any != 0;
  }

  [[nodiscard]] float least_good() const {
    constexpr int kStrands = 8;  // Independent minima, which the processor overlaps.
    std::array<float, kStrands> least{};
    least.fill(kMost);
    const PixelWindow& w = calibration_.lit;
    for (int row = w.first_row; row < w.first_row + w.rows; ++row) {
      for (int i = row * shape_.columns + w.first_column, end = i + w.columns; i < end; ++i) {
        if (bad_[i] == 0 && out_[i] < least[i % kStrands]) least[i % kStrands] = out_[i];
      }
    }
    return *std::min_element(least.begin(), least.end());
  }

  [[nodiscard]] bool lit(int column, int row) const {
    const PixelWindow& w = calibration_.lit;
    return column >= w.first_column && column < w.first_column + w.columns && row >= w.first_row &&
           row < w.first_row + w.rows;
  }

  /// Whether most pixels around are good, so that the fault is the pixel's and not the beam's.
  [[nodiscard]] bool lone(int column, int row) const {
    int balance = 0;
    for (int r = row - 2; r <= row + 2; ++r) {
      for (int c = column - 2; c <= column + 2; ++c) {
        if (lit(c, r)) balance += bad_[r * shape_.columns + c] == 0 ? 1 : -1;
      }
    }
    return balance > 0;
  }

  /// Weighs the nearest good pixel each way by 1 / distance, which bridges a gap with a straight line.
  [[nodiscard]] float interpolated(int column, int row, float otherwise) const {
    float total = 0, weights = 0;
    for (const auto [dc, dr] : {std::array{1, 0}, {-1, 0}, {0, 1}, {0, -1}}) {
      for (int c = column + dc, r = row + dr, distance = 1; lit(c, r); c += dc, r += dr, ++distance) {
        if (bad_[r * shape_.columns + c] != 0) continue;
        total += out_[r * shape_.columns + c] / static_cast<float>(distance);
        weights += 1 / static_cast<float>(distance);
        break;
      }
    }
    return weights > 0 ? total / weights : otherwise;
  }

  void mend(int i, float least, Faults& faults) const {
    const int row = i / shape_.columns, column = i % shape_.columns;
    float& value = out_[i];
    if (!lit(column, row)) {
      value = value > kLeast && value < kMost ? value : least;
    } else if (std::isnan(gain_[i]) || !(std::abs(value) < kMost)) {
      ++(std::isnan(gain_[i]) ? faults.dead : faults.not_finite);
      value = interpolated(column, row, least);
    } else {
      const bool dark = value <= kLeast, patch = !lone(column, row);
      ++(!dark ? faults.saturated : value < 0 ? faults.negative : faults.zero);
      if (dark && patch) ++faults.starved;
      value = !patch ? interpolated(column, row, least) : dark ? least : std::max(value, 1.F);
    }
  }

  const float *counts_, *gain_;
  FrameShape shape_;
  const Calibration& calibration_;
  float* out_;
  std::vector<unsigned char> bad_;
};

}  // namespace

std::vector<Faults> normalise_frames(const float* counts, FrameShape shape, const Calibration& calibration,
                                     float* out, const Executor& executor) {
  std::vector<Faults> faults(shape.frames);
  executor.run(shape.frames, [&](std::size_t frame, const Executor&) {
    const std::size_t start = frame * shape.pixels();
    const float* gain = calibration.gain + (calibration.gain_by_frame ? start : 0);
    faults[frame] =
        FrameMender(counts + start, gain, shape, calibration, out + start).run(calibration.scale[frame]);
  });
  return faults;
}

}  // namespace wambte

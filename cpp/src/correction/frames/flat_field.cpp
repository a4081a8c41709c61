#include "correction/frames/flat_field.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "correction/tuning.hpp"
#include "geometry/vec3.hpp"

namespace wambte::correction {
namespace {

float median3(float a, float b, float c) { return std::max(std::min(a, b), std::min(std::max(a, b), c)); }
float median5(const std::array<float, 5>& v) {
  return median3(v[4], std::max(std::min(v[0], v[1]), std::min(v[2], v[3])),
                 std::min(std::max(v[0], v[1]), std::max(v[2], v[3])));
}

/// Marks pixels with no signal, or with far more or less than the pixels around them.
void mark_dead(const Stack& open_signal, Stack& dead) {
  const Stack signal = mapped([](float x) { return std::isfinite(x) ? x : 0; }, open_signal);
  const auto mirrored = [](int i, int count) {
    return std::clamp(i < 0 ? -1 - i : i >= count ? 2 * count - 1 - i : i, 0, count - 1);
  };
  for (int row = 0; row < signal.rows; ++row) {
    for (int column = 0; column < signal.columns; ++column) {
      // The median of a diagonal ignores a dead row or column, even a double one.
      std::array<float, 5> diagonal{};
      for (int k = 0; k < 5; ++k)
        diagonal[k] =
            signal.at(0, mirrored(row + k - 2, signal.rows), mirrored(column + k - 2, signal.columns));
      const float own = diagonal[2], typical = median5(diagonal);
      if (own <= 0 || own < typical / tuning::kDeadBeyond ||
          (own > tuning::kDeadBeyond * typical && typical > 0))
        dead.at(0, row, column) = 1;
    }
  }
}

double within_a_turn(double degrees) { return degrees - 360 * std::floor(degrees / 360); }

}  // namespace

FlatField::FlatField(const Readout& readout, const Geometry& geometry)
    : readout_(readout),
      rows_(geometry.detector.rows),
      columns_(geometry.detector.columns),
      varies_(readout.flat.frames > 1 &&
              (!readout.flat_angles_deg.empty() || readout.flat.frames == geometry.views.size())),
      view_angles_deg_(readout.view_angles_deg),
      dark_(mean_of(readout.dark, readout.dark.frames, 0)),
      dead_(mean_of(readout.dead_pixels, readout.dead_pixels.frames, 0)),
      gain_(dark_.like()) {
  if (view_angles_deg_.empty()) {
    for (const View& view : geometry.views)
      view_angles_deg_.push_back(std::atan2(view.source_mm.x, -view.source_mm.y) * 180 / kPi);
  }
  const Stack flat = mean_of(readout.flat, varies_ ? tuning::kFlatsForDeadPixels : readout.flat.frames, 1);
  mark_dead(mapped(std::minus<>(), flat, dark_), dead_);
  const Stack lit = cropped(mapped([](float x) { return x != 0 ? 1.F : 0.F; }, dead_), geometry.lit());
  if (mean(lit.frame(0), lit.size()) > tuning::kMostDead)
    throw InputError("the flat is not above the dark at most pixels; check both (are they swapped?)");
  write_gain(flat, gain_.frame(0));
}

Stack FlatField::mean_of(const FrameSource& source, std::size_t most, float otherwise) const {
  Stack frame(1, rows_, columns_, otherwise);
  const std::size_t count = std::min(source.frames, most);
  if (count == 0) return frame;
  std::vector<double> total(frame.size());
  for (std::size_t i = 0; i < count; ++i) {
    source.read(i * (source.frames - 1) / std::max<std::size_t>(count - 1, 1), 1, frame.frame(0));
    for (std::size_t p = 0; p < total.size(); ++p) total[p] += frame[p];
  }
  for (std::size_t p = 0; p < total.size(); ++p)
    frame[p] = static_cast<float>(total[p] / static_cast<double>(count));
  return frame;
}

Stack FlatField::flat_frame(std::size_t index) {
  for (const auto& [held, frame] : recent_) {
    if (held == index) return frame;
  }
  Stack frame(1, rows_, columns_);
  readout_.flat.read(index, 1, frame.frame(0));
  if (recent_.size() == 3) recent_.pop_front();  // The two around a view, and the next.
  return recent_.emplace_back(index, std::move(frame)).second;
}

void FlatField::write_gain(const Stack& flat, float* out) const {
  for (std::size_t p = 0; p < flat.size(); ++p) {
    const float open = flat[p] - dark_[p];
    const bool usable = dead_[p] == 0 && open > 0 && std::isfinite(open);
    out[p] = usable ? 1 / open : std::numeric_limits<float>::quiet_NaN();
  }
}

void FlatField::gain_at(std::size_t view, float* out) {
  const std::vector<double>& angles = readout_.flat_angles_deg;
  if (angles.empty()) return write_gain(flat_frame(view), out);
  std::pair<double, std::size_t> behind{720, 0}, ahead{720, 0};
  for (std::size_t i = 0; i < angles.size(); ++i) {
    behind = std::min(behind, {within_a_turn(view_angles_deg_[view] - angles[i]), i});
    ahead = std::min(ahead, {within_a_turn(angles[i] - view_angles_deg_[view]), i});
  }
  const auto share = static_cast<float>(behind.first / std::max(behind.first + ahead.first, 1e-9));
  const Stack before = flat_frame(behind.second), after = flat_frame(ahead.second);
  write_gain(mapped([share](float a, float b) { return (1 - share) * a + share * b; }, before, after), out);
}

}  // namespace wambte::correction

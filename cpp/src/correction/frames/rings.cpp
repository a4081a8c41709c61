#include "correction/frames/rings.hpp"

#include <algorithm>
#include <cmath>

#include "correction/tuning.hpp"
#include "geometry/panel.hpp"

namespace wambte::correction {
namespace {

constexpr int kReach = tuning::kRingReach;

template <std::size_t kCount>
float median(std::array<float, kCount> values) {
  std::nth_element(values.begin(), values.begin() + kCount / 2, values.end());
  return values[kCount / 2];
}

/// What Theil and Sen's robust line through the pixels on one side gives for this one.
float trend_from(const float* pixel, std::ptrdiff_t side) {
  std::array<float, kReach*(kReach - 1) / 2> slopes{};
  auto slope = slopes.begin();
  for (int far = 2; far <= kReach; ++far) {
    for (int near = 1; near < far; ++near)
      *slope++ = (pixel[side * near] - pixel[side * far]) / static_cast<float>(far - near);
  }
  const float rise = median(slopes);
  std::array<float, kReach - 1> values{};
  for (int k = 1; k < kReach; ++k) values[k - 1] = pixel[side * k] + static_cast<float>(k) * rise;
  return median(values);
}

/// The same from both sides, with less noise.
float trend_between(const float* pixel) {
  std::array<float, kReach - 1> sums{};
  for (int k = 1; k < kReach; ++k) sums[k - 1] = pixel[-k] + pixel[k];
  return median(sums) / 2;
}

/// By how much a pixel stands out from its left, its right and both: 0 unless they agree in sign. An edge
/// follows one of its sides, and a curve departs from the sides one way and from their mean the other.
float standing_out(const float* pixel) {
  const auto [low, high] = std::minmax({trend_from(pixel, -1), trend_from(pixel, 1), trend_between(pixel)});
  return *pixel - std::clamp(*pixel, low, high);
}

/// What the least-squares parabola through the pixels around leaves (Savitzky and Golay's weights).
float above_parabola(const float* pixel) {
  constexpr float kNorm = (2 * kReach + 3) * (2 * kReach + 1) * (2 * kReach - 1) / 3.F;
  float smooth = 0;
  for (int k = -kReach; k <= kReach; ++k)
    smooth += static_cast<float>(3 * kReach * (kReach + 1) - 1 - 5 * k * k) * (pixel[k] - *pixel);
  return -smooth / kNorm;
}

/// Rows go on past their ends as point reflections, which keep their slope.
Stack along_rows(const Stack& frame, float (*measure)(const float*), const Compute& compute) {
  Stack out = frame.like();
  const int last = frame.columns - 1;
  compute.executor().run(frame.rows, [&](std::size_t row, const Executor&) {
    const float* in = &frame.at(0, row, 0);
    std::vector<float> padded;
    for (int c = -kReach; c <= last + kReach; ++c) {
      const int end = std::clamp(c, 0, last);
      padded.push_back(2 * in[end] - in[std::clamp(2 * end - c, 0, last)]);
    }
    for (int c = 0; c <= last; ++c) out.at(0, row, c) = measure(&padded[c + kReach]);
  });
  return out;
}

/// Whether `test` holds for any pixel of a row within `reach` of a column.
template <class Test>
bool any_near(const Stack& frame, int row, double column, double reach, Test test) {
  const double first = std::max(std::ceil(column - reach), 0.0),
               last = std::min(column + reach, frame.columns - 1.0);
  return first <= last && std::any_of(&frame.at(0, row, static_cast<std::size_t>(first)),
                                      &frame.at(0, row, static_cast<std::size_t>(last)) + 1, test);
}

/// A ripple beyond this is no normal error of a gain.
float outlier_limit(const Stack& ripple) {
  const Stack sizes = mapped([](float x) { return std::abs(x); }, ripple);
  return static_cast<float>(tuning::kRingOutlier * quantile(sizes.values, 0.5) / tuning::kMedianOfNormal);
}

/// Takes out the few large errors, one by one.
Stack without_outliers(Stack lines, double axis_column, const Compute& compute) {
  const float limit = outlier_limit(along_rows(lines, above_parabola, compute));
  const Stack outstanding = along_rows(lines, standing_out, compute),
              trend = along_rows(lines, trend_between, compute);
  for (int row = 0; row < lines.rows; ++row) {
    for (int column = 0; column < lines.columns; ++column) {
      const float own = outstanding.at(0, row, column),
                  size = lines.at(0, row, column) - trend.at(0, row, column);
      // The least of three noisy measures is on the low side.
      if (std::abs(size) <= limit || own / size < 0.5F) continue;
      const auto alike = [&](float other) {
        return std::abs(other) > limit && other / size > tuning::kRingMirrorShare;
      };
      if (!any_near(outstanding, row, 2 * axis_column - column, 1.5, alike)) lines.at(0, row, column) -= size;
    }
  }
  return lines;
}

/// Takes out the small errors of all pixels, wherever no edge is near along the row.
Stack without_ripple(Stack lines, const Compute& compute) {
  const Stack ripple = along_rows(lines, above_parabola, compute);
  const auto edge = [limit = outlier_limit(ripple)](float x) { return std::abs(x) > limit; };
  for (int row = 0; row < lines.rows; ++row) {
    for (int column = 0; column < lines.columns; ++column) {
      if (!any_near(ripple, row, column, kReach / 2.0, edge))
        lines.at(0, row, column) -= ripple.at(0, row, column);
    }
  }
  return lines;
}

Stack transposed(const Stack& frame) {
  Stack out(1, frame.columns, frame.rows);
  for (int row = 0; row < frame.rows; ++row) {
    for (int column = 0; column < frame.columns; ++column) out.at(0, column, row) = frame.at(0, row, column);
  }
  return out;
}

}  // namespace

Stack gain_errors(const Stack& mean_lines, double axis_column, const Compute& compute) {
  // Down the columns first: that crosses no edge of a cylinder, so it also works beside one.
  Stack lines = transposed(without_ripple(transposed(mean_lines), compute));
  lines = without_ripple(without_outliers(std::move(lines), axis_column, compute), compute);
  return mapped(std::minus<>(), mean_lines, lines);
}

double axis_column(const Geometry& geometry) {
  const Detector& d = geometry.detector;
  double along_mm = 0;
  for (const View& view : geometry.views) {
    const Panel panel(d, view);
    along_mm += panel.project({0, 0, view.source_mm.z})[0] - d.offset_mm[0];
  }
  return along_mm / static_cast<double>(geometry.views.size()) / d.pixel_mm[0] + (d.columns - 1) / 2.0;
}

}  // namespace wambte::correction

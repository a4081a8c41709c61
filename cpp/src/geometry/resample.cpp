#include "geometry/resample.hpp"

#include <algorithm>
#include <cmath>

namespace wambte {

Taps interpolation(int inputs, int outputs, int points) {
  const int width = inputs == outputs ? 1 : std::min(points, inputs);
  Taps taps{inputs, outputs, width, {}, {}};
  std::vector<double> divisor(width, 1.0);
  for (int k = 0; k < width; ++k) {
    for (int other = 0; other < width; ++other) divisor[k] *= other == k ? 1 : k - other;
  }
  taps.first.reserve(outputs);
  taps.weight.reserve(static_cast<std::size_t>(outputs) * width);
  for (int i = 0; i < outputs; ++i) {
    const double at =
        outputs == 1 ? (inputs - 1) / 2.0 : static_cast<double>(i) * (inputs - 1) / (outputs - 1);
    const int first = std::clamp(static_cast<int>(at + 1 - width / 2.0), 0, inputs - width);
    taps.first.push_back(first);
    for (int k = 0; k < width; ++k) {
      double product = 1;
      for (int other = 0; other < width; ++other) product *= other == k ? 1 : at - (first + other);
      taps.weight.push_back(static_cast<float>(product / divisor[k]));
    }
  }
  return taps;
}

std::vector<float> resample_transposed(const float* image, const Taps& outer, const Taps& inner) {
  const auto length = static_cast<std::size_t>(inner.inputs), count = static_cast<std::size_t>(outer.outputs);
  std::vector<float> line(length), turned(length * count), result(count * inner.outputs);
  const auto combine = [](const Taps& taps, std::size_t i, const float* lines, std::size_t size, float* out) {
    std::fill(out, out + size, 0.F);
    for (int k = 0; k < taps.width; ++k) {
      const float weight = taps.weight[i * taps.width + k];
      const float* from = lines + (taps.first[i] + k) * size;
      for (std::size_t j = 0; j < size; ++j) out[j] += weight * from[j];
    }
  };
  for (std::size_t i = 0; i < count; ++i) {
    combine(outer, i, image, length, line.data());
    for (std::size_t j = 0; j < length; ++j) turned[j * count + i] = line[j];
  }
  for (std::size_t j = 0; j < static_cast<std::size_t>(inner.outputs); ++j)
    combine(inner, j, turned.data(), count, &result[j * count]);
  return result;
}

}  // namespace wambte

// Separable resampling between evenly spaced samples.
#pragma once

#include <vector>

namespace wambte {

/// Output i is the sum over k < width of weight[i * width + k] * input[first[i] + k].
struct Taps {
  int inputs = 0, outputs = 0, width = 0;
  std::vector<int> first;
  std::vector<float> weight;
};

/// Lagrange interpolation through the nearest `points` inputs. Both series share their first and last place.
Taps interpolation(int inputs, int outputs, int points);

/// Resamples an image that is stored with its `inner` axis fastest. The result has the `outer` axis fastest.
std::vector<float> resample_transposed(const float* image, const Taps& outer, const Taps& inner);

}  // namespace wambte

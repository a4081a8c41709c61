// The ramp filter, as the tables that recon/fft.hpp needs.
#pragma once

#include <string>
#include <vector>

namespace wambte {

/// kNone leaves out the ramp too, for a plain weighted back-projection.
enum class FilterWindow { kRamp, kSheppLogan, kCosine, kHann, kNone };

/// From "ramp", "shepp-logan", "cosine", "hann" or "none". Throws InputError for any other name.
FilterWindow filter_window(const std::string& name);

struct RampFilter {
  RampFilter(int fft_size, double pitch_mm, FilterWindow window);

  std::vector<float> turns;  ///< The cosine and sine of 2 pi k / fft_size, in pairs.
  std::vector<float> gains;  ///< In bit-reversed order, with the inverse transform's 1 / fft_size.
};

}  // namespace wambte

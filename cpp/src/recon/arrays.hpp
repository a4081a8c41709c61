// Arithmetic on runs of floats, defined in backend_cpu/kernels/recon_arrays.cpp.
#pragma once

#include <cstddef>

#include "simd/isa.hpp"

namespace wambte {

/// out[i] is the sum over k < terms of weights[k] * in[k * stride + i]. With a stride of 1, a correlation.
struct WeightedSum {
  const float* in;
  std::ptrdiff_t stride;
  const float* weights;
  int terms;
  float* out;  ///< It must not overlap `in`.
  std::size_t count;
};

/// out[i] is -ln of the sum over groups g of shares[g][i] * exp(-sum over m of cm2_g[g][m] * mass[m][i]).
struct SpectralRow {
  const float* mass_g_cm2;
  std::ptrdiff_t material_stride;
  const float *cm2_g, *shares;
  int materials, groups;
  float* out;
  std::size_t count;
};

/// exp(factor * x), held between 2^-100 and 2^100. NaN stays NaN, and `out` may be `in`.
WAMBTE_DECLARE_KERNEL(void exp_run(const float* in, float factor, float* out, std::size_t count))
/// factor * ln(x), with x held above 1e-37. `out` may be `in`.
WAMBTE_DECLARE_KERNEL(void log_run(const float* in, float factor, float* out, std::size_t count))
WAMBTE_DECLARE_KERNEL(void weighted_sum(const WeightedSum& task))
WAMBTE_DECLARE_KERNEL(void spectral_row(const SpectralRow& task))

}  // namespace wambte

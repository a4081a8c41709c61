// Exponentials, logarithms and weighted sums over runs of floats.
#include "recon/arrays.hpp"
#include "simd/lanes.hpp"

namespace wambte::WAMBTE_ISA {
namespace {

constexpr float kLn2 = 0.69314718F, kLog2e = 1.44269504F;
constexpr std::size_t kWidth = kLanes;

WAMBTE_FN int lanes_left(std::size_t at, std::size_t count) {
  return count - at < kWidth ? static_cast<int>(count - at) : kLanes;
}

/// Reads no more than `lanes` values; the other lanes are 0.
WAMBTE_FN Real load_some(const float* p, int lanes) {
  if (lanes == kLanes) return load(p);
  Real x{};
  for (int i = 0; i < lanes; ++i) x[i] = p[i];
  return x;
}

/// Several vectors at once, so that the additions need not wait for each other.
template <std::size_t kVectors>
WAMBTE_FN void sum_vectors(const WeightedSum& task, std::size_t at) {
  Real total[kVectors]{};
  const float* from = task.in + at;
  for (int k = 0; k < task.terms; ++k) {
    for (std::size_t v = 0; v < kVectors; ++v)
      total[v] += task.weights[k] * load(from + k * task.stride + v * kWidth);
  }
  for (std::size_t v = 0; v < kVectors; ++v) store(task.out + at + v * kWidth, total[v]);
}

}  // namespace

void exp_run(const float* in, float factor, float* out, std::size_t count) {
  for (std::size_t i = 0; i < count; i += kWidth) {
    const int lanes = lanes_left(i, count);
    const Real x = load_some(in + i, lanes);
    const auto number = abs(x) >= 0.F;
    store_first(out + i, number ? exp2((number ? x : Real{}) * (factor * kLog2e)) : x, lanes);
  }
}

void log_run(const float* in, float factor, float* out, std::size_t count) {
  for (std::size_t i = 0; i < count; i += kWidth) {
    const int lanes = lanes_left(i, count);
    store_first(out + i, log2(max(load_some(in + i, lanes), splat(1e-37F))) * (factor * kLn2), lanes);
  }
}

void weighted_sum(const WeightedSum& task) {
  if (task.count < kWidth) {
    for (std::size_t i = 0; i < task.count; ++i) {
      float total = 0;
      for (int k = 0; k < task.terms; ++k) total += task.weights[k] * (task.in + i)[k * task.stride];
      task.out[i] = total;
    }
    return;
  }
  std::size_t at = 0;
  for (; at + 4 * kWidth <= task.count; at += 4 * kWidth) sum_vectors<4>(task, at);
  for (; at + kWidth <= task.count; at += kWidth) sum_vectors<1>(task, at);
  if (at < task.count) sum_vectors<1>(task, task.count - kWidth);
}

void spectral_row(const SpectralRow& task) {
  for (std::size_t i = 0; i < task.count; i += kWidth) {
    const int lanes = lanes_left(i, task.count);
    Real signal{};
    for (std::ptrdiff_t g = 0; g < task.groups; ++g) {
      Real depth{};
      for (std::ptrdiff_t m = 0; m < task.materials; ++m) {
        depth += task.cm2_g[g * task.materials + m] *
                 load_some(task.mass_g_cm2 + m * task.material_stride + i, lanes);
      }
      signal += load_some(task.shares + g * task.count + i, lanes) * exp2(min(depth, splat(60.F)) * -kLog2e);
    }
    store_first(task.out + i, log2(max(signal, splat(1e-37F))) * -kLn2, lanes);
  }
}

}  // namespace wambte::WAMBTE_ISA

// The lane types that all shared physics is written in.
//
// `Real` and `Int` are compiler vectors in a CPU kernel, and `float` and `int` on the GPU and in plain host
// code. Each build of this header has its own namespace, wambte::WAMBTE_ISA, or the linker could hand
// AVX-512 code to a baseline caller. For the same reason kernels call no inline function from outside that
// namespace, the standard library's included. A comparison gives a mask for `mask ? a : b`, `&` and `|`.
#pragma once

#include <cstddef>
#include <cstdint>

#ifndef WAMBTE_ISA
#define WAMBTE_ISA scalar
#define WAMBTE_LANES 1
#endif

#ifdef __CUDACC__
#define WAMBTE_FN __host__ __device__ __forceinline__
#else
#define WAMBTE_FN inline __attribute__((always_inline))
#endif

#if WAMBTE_LANES == 1
#include "simd/lanes_scalar.hpp"
#else
#include "simd/lanes_vector.hpp"
#endif

namespace wambte::WAMBTE_ISA {

constexpr int kLanes = WAMBTE_LANES;

WAMBTE_FN Real splat(float x) { return x - Real{}; }
WAMBTE_FN Int splat(int x) { return x - Int{}; }

WAMBTE_FN Int min(Int a, Int b) { return a < b ? a : b; }
WAMBTE_FN Int max(Int a, Int b) { return a > b ? a : b; }
WAMBTE_FN Real clamp(Real x, float lo, float hi) { return min(max(x, splat(lo)), splat(hi)); }
WAMBTE_FN Real abs(Real x) { return from_bits(to_bits(x) & 0x7fffffff); }

/// 1 / x, kept finite for a ray that runs along a plane of voxels.
WAMBTE_FN Real safe_inverse(Real x) { return 1.F / (abs(x) < 1e-12F ? splat(1e-12F) : x); }

/// 2^x to 4 parts in a million; it never underflows to 0 or overflows.
WAMBTE_FN Real exp2(Real x) {
  x = clamp(x, -100.F, 100.F);
  const Real f = fraction(x);
  // The polynomial is exact at both ends, so the function is continuous.
  const Real p = 1.F + f * (0.69303212F + f * (0.24137976F + f * (0.05203237F + f * 0.01355575F)));
  return scale_by_floor(p, x);
}

/// 2^-depth to 1 part in 10,000, with the depth held between 0 and 60 so that no product of it is denormal.
WAMBTE_FN Real transmission(Real depth) {
  const Real x = clamp(-depth, -60.F, 0.F), f = fraction(x);
  return scale_by_floor(1.F + f * (0.6954244F + f * (0.2263077F + f * 0.0782679F)), x);
}

/// log2(x) for normal x > 0, to 1e-7 near 1.
WAMBTE_FN Real log2(Real x) {
  const Int exponent = (to_bits(x) - 0x3f3504f3) >> 23;  // Leaves a mantissa within a factor sqrt(2) of 1.
  const Real m = from_bits(to_bits(x) - exponent * (1 << 23));
  const Real s = (m - 1.F) / (m + 1.F), s2 = s * s;
  return to_real(exponent) + s * (2.88539008F + s2 * (0.96179669F + s2 * (0.57707802F + s2 * 0.42F)));
}

/// A point or direction in each lane.
struct Real3 {
  Real x, y, z;
};

WAMBTE_FN Real3 operator+(const Real3& a, const Real3& b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
WAMBTE_FN Real3 operator-(const Real3& a, const Real3& b) { return {a.x - b.x, a.y - b.y, a.z - b.z}; }
WAMBTE_FN Real3 operator*(const Real3& a, Real s) { return {a.x * s, a.y * s, a.z * s}; }
WAMBTE_FN Real dot(const Real3& a, const Real3& b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
WAMBTE_FN Real3 cross(const Real3& a, const Real3& b) {
  return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}
WAMBTE_FN Real3 splat3(const float* p) { return {splat(p[0]), splat(p[1]), splat(p[2])}; }

}  // namespace wambte::WAMBTE_ISA

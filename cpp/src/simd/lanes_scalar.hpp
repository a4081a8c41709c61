// One lane: the GPU's thread, and plain host code. Include simd/lanes.hpp, not this.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>

namespace wambte::WAMBTE_ISA {

using Real = float;
using Int = std::int32_t;
using Bits = std::uint32_t;

WAMBTE_FN Int lane_index() { return 0; }
WAMBTE_FN Real load(const float* p) { return *p; }
WAMBTE_FN Int load(const std::int32_t* p) { return *p; }
WAMBTE_FN void store(float* p, Real x) { *p = x; }
WAMBTE_FN void store(std::int32_t* p, Int x) { *p = x; }
WAMBTE_FN Real gather(const float* p, Int i) { return p[i]; }
WAMBTE_FN Int gather(const std::int32_t* p, Int i) { return p[i]; }
WAMBTE_FN Int gather_where(bool mask, const std::int32_t* p, Int i) { return mask ? p[i] : 0; }
WAMBTE_FN Real lookup8(const float* p, Int i) { return p[i & 7]; }
WAMBTE_FN Real lookup16(const float* p, Int i) { return p[i & 15]; }
WAMBTE_FN Real lookup128(const float* p, Int i) { return p[i]; }

WAMBTE_FN Int to_int(Real x) { return static_cast<Int>(x); }
WAMBTE_FN Real to_real(Int x) { return static_cast<Real>(x); }
WAMBTE_FN Bits as_unsigned(Int x) { return static_cast<Bits>(x); }
WAMBTE_FN Int as_signed(Bits x) { return static_cast<Int>(x); }
WAMBTE_FN Int to_bits(Real x) {
  Int bits = 0;
  memcpy(&bits, &x, sizeof bits);
  return bits;
}
WAMBTE_FN Real from_bits(Int bits) {
  Real x = 0;
  memcpy(&x, &bits, sizeof x);
  return x;
}

WAMBTE_FN Real min(Real a, Real b) { return a < b ? a : b; }
WAMBTE_FN Real max(Real a, Real b) { return a > b ? a : b; }
WAMBTE_FN Real floor(Real x) { return floorf(x); }
WAMBTE_FN Real sqrt(Real x) { return sqrtf(x); }
WAMBTE_FN Real reciprocal(Real x) { return 1.F / x; }
WAMBTE_FN Real rough_reciprocal(Real x) { return 1.F / x; }
WAMBTE_FN Real rough_inverse_sqrt(Real x) { return 1.F / sqrtf(x); }
WAMBTE_FN Real inverse_sqrt(Real x) { return 1.F / sqrtf(x); }
WAMBTE_FN Real fraction(Real x) { return x - floor(x); }
WAMBTE_FN Real scale_by_floor(Real x, Real n) { return from_bits(to_bits(x) + to_int(floor(n)) * (1 << 23)); }

WAMBTE_FN bool any(bool mask) { return mask; }
WAMBTE_FN int largest(Int x) { return x; }
WAMBTE_FN float sum(Real x) { return x; }

}  // namespace wambte::WAMBTE_ISA

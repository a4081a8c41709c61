// Compiler vectors, with intrinsics where they beat the compiler. Include simd/lanes.hpp, not this.
#pragma once

#include <cstdint>

#if defined(__x86_64__)
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wuninitialized"
#if !defined(__clang__)
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"  // GCC 12 warns of its own "undefined" vectors.
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

namespace wambte::WAMBTE_ISA {

using Real = float __attribute__((vector_size(4 * WAMBTE_LANES)));
using Int = std::int32_t __attribute__((vector_size(4 * WAMBTE_LANES)));
using Bits = std::uint32_t __attribute__((vector_size(4 * WAMBTE_LANES)));

template <class To, class From>
WAMBTE_FN To same_bits(From x) {
  return __builtin_bit_cast(To, x);
}

WAMBTE_FN Real load(const float* p) {
  Real x;
  __builtin_memcpy(&x, p, sizeof x);
  return x;
}
WAMBTE_FN Int load(const std::int32_t* p) {
  Int x;
  __builtin_memcpy(&x, p, sizeof x);
  return x;
}
WAMBTE_FN void store(float* p, Real x) { __builtin_memcpy(p, &x, sizeof x); }
WAMBTE_FN void store(std::int32_t* p, Int x) { __builtin_memcpy(p, &x, sizeof x); }
WAMBTE_FN Int lane_index() {
  static constexpr std::int32_t kIndex[16] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  return load(kIndex);
}

/// Rounds towards zero.
WAMBTE_FN Int to_int(Real x) { return __builtin_convertvector(x, Int); }
WAMBTE_FN Real to_real(Int x) { return __builtin_convertvector(x, Real); }
WAMBTE_FN Bits as_unsigned(Int x) { return same_bits<Bits>(x); }
WAMBTE_FN Int as_signed(Bits x) { return same_bits<Int>(x); }
WAMBTE_FN Int to_bits(Real x) { return same_bits<Int>(x); }
WAMBTE_FN Real from_bits(Int x) { return same_bits<Real>(x); }

// gather_where gives 0 where the mask is off. lookupN picks from N words, by the index modulo N, which
// lookup128 leaves to its caller, and lookup_pair from two vectors; as a permutation it is many times faster
// than a gather. The rough functions are right to 4e-4, for x > 0. scale_by_floor multiplies by 2^floor(n).
// store_selected packs the selected lanes together, and may write a whole vector.
#if WAMBTE_LANES == 16

WAMBTE_FN __mmask16 to_mask(Int mask) { return _mm512_movepi32_mask(same_bits<__m512i>(mask)); }
WAMBTE_FN Real gather(const float* p, Int i) { return _mm512_i32gather_ps(same_bits<__m512i>(i), p, 4); }
WAMBTE_FN Int gather(const std::int32_t* p, Int i) {
  return same_bits<Int>(_mm512_i32gather_epi32(same_bits<__m512i>(i), p, 4));
}
WAMBTE_FN Int gather_where(Int mask, const std::int32_t* p, Int i) {
  return same_bits<Int>(_mm512_mask_i32gather_epi32(__m512i{}, to_mask(mask), same_bits<__m512i>(i), p, 4));
}
WAMBTE_FN Real lookup8(const float* p, Int i) {
  return _mm512_permutexvar_ps(same_bits<__m512i>(i), _mm512_broadcast_f32x8(_mm256_loadu_ps(p)));
}
WAMBTE_FN Real lookup16(const float* p, Int i) {
  return _mm512_permutexvar_ps(same_bits<__m512i>(i), load(p));
}
WAMBTE_FN Real lookup_pair(Real low, Real high, Int i) {
  return _mm512_permutex2var_ps(low, same_bits<__m512i>(i), high);
}
WAMBTE_FN Real lookup32(const float* p, Int i) { return lookup_pair(load(p), load(p + 16), i); }
WAMBTE_FN Real lookup128(const float* p, Int i) {
  const auto odd = (i & 32) != 0;
  const Real low = odd ? lookup32(p + 32, i) : lookup32(p, i),
             high = odd ? lookup32(p + 96, i) : lookup32(p + 64, i);
  return i < 64 ? low : high;
}
WAMBTE_FN Real rough_reciprocal(Real x) { return _mm512_rcp14_ps(x); }
WAMBTE_FN Real rough_inverse_sqrt(Real x) { return _mm512_rsqrt14_ps(x); }
WAMBTE_FN void store_first(float* p, Real x, int count) {
  _mm512_mask_storeu_ps(p, static_cast<__mmask16>((1U << count) - 1), x);
}
WAMBTE_FN void store_selected(Int mask, float* p, Real x) {
  store(p, _mm512_maskz_compress_ps(to_mask(mask), x));
}
WAMBTE_FN int count_selected(Int mask) { return __builtin_popcount(to_mask(mask)); }
WAMBTE_FN Real min(Real a, Real b) { return _mm512_min_ps(a, b); }
WAMBTE_FN Real max(Real a, Real b) { return _mm512_max_ps(a, b); }
WAMBTE_FN Real floor(Real x) { return _mm512_roundscale_ps(x, _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC); }
WAMBTE_FN Real sqrt(Real x) { return _mm512_sqrt_ps(x); }
WAMBTE_FN Real fraction(Real x) { return _mm512_reduce_ps(x, _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC); }
WAMBTE_FN Real scale_by_floor(Real x, Real n) { return _mm512_scalef_ps(x, n); }
WAMBTE_FN bool any(Int mask) { return to_mask(mask) != 0; }
WAMBTE_FN int largest(Int x) { return _mm512_reduce_max_epi32(same_bits<__m512i>(x)); }
WAMBTE_FN float sum(Real x) { return _mm512_reduce_add_ps(x); }

#else

#if WAMBTE_LANES == 8
WAMBTE_FN Real gather(const float* p, Int i) { return _mm256_i32gather_ps(p, same_bits<__m256i>(i), 4); }
WAMBTE_FN Int gather(const std::int32_t* p, Int i) {
  return same_bits<Int>(_mm256_i32gather_epi32(p, same_bits<__m256i>(i), 4));
}
WAMBTE_FN Int gather_where(Int mask, const std::int32_t* p, Int i) {
  return same_bits<Int>(
      _mm256_mask_i32gather_epi32(__m256i{}, p, same_bits<__m256i>(i), same_bits<__m256i>(mask), 4));
}
WAMBTE_FN Real lookup8(const float* p, Int i) {
  Real words = load(p);
  asm("" : "+x"(words));  // AMD's cores permute from memory at half the speed of a load and a permutation.
  return _mm256_permutevar8x32_ps(words, same_bits<__m256i>(i));
}
WAMBTE_FN Real lookup_pair(Real low, Real high, Int i) {
  const auto index = same_bits<__m256i>(i);
  return _mm256_blendv_ps(_mm256_permutevar8x32_ps(low, index), _mm256_permutevar8x32_ps(high, index),
                          from_bits(as_signed(as_unsigned(i) << 28U)));
}
WAMBTE_FN Real lookup16(const float* p, Int i) {
  return _mm256_blendv_ps(lookup8(p, i), lookup8(p + 8, i), from_bits(as_signed(as_unsigned(i) << 28U)));
}
WAMBTE_FN Real lookup32(const float* p, Int i) {
  return _mm256_blendv_ps(lookup16(p, i), lookup16(p + 16, i), from_bits(as_signed(as_unsigned(i) << 27U)));
}
WAMBTE_FN Real rough_reciprocal(Real x) { return _mm256_rcp_ps(x); }
WAMBTE_FN Real rough_inverse_sqrt(Real x) { return _mm256_rsqrt_ps(x); }

// For each mask, the selected lanes, 4 bits each.
struct Packings {
  std::uint32_t lanes[256]{};
  constexpr Packings() {
    for (unsigned mask = 0; mask < 256; ++mask) {
      for (unsigned lane = 8; lane-- > 0;) {
        if ((mask >> lane & 1U) != 0) lanes[mask] = lanes[mask] << 4U | lane;
      }
    }
  }
};
inline constexpr Packings kPackings;
WAMBTE_FN void store_selected(Int mask, float* p, Real x) {
  const Bits order =
      (kPackings.lanes[_mm256_movemask_ps(from_bits(mask))] + Bits{}) >> as_unsigned(lane_index() * 4);
  store(p, _mm256_permutevar8x32_ps(x, same_bits<__m256i>(order)));
}
WAMBTE_FN int count_selected(Int mask) { return __builtin_popcount(_mm256_movemask_ps(from_bits(mask))); }
WAMBTE_FN Real min(Real a, Real b) { return _mm256_min_ps(a, b); }
WAMBTE_FN Real max(Real a, Real b) { return _mm256_max_ps(a, b); }
WAMBTE_FN Real floor(Real x) { return _mm256_floor_ps(x); }
WAMBTE_FN Real sqrt(Real x) { return _mm256_sqrt_ps(x); }
WAMBTE_FN bool any(Int mask) { return _mm256_movemask_ps(from_bits(mask)) != 0; }
#else
WAMBTE_FN Real gather(const float* p, Int i) { return Real{p[i[0]], p[i[1]], p[i[2]], p[i[3]]}; }
WAMBTE_FN Int gather(const std::int32_t* p, Int i) { return Int{p[i[0]], p[i[1]], p[i[2]], p[i[3]]}; }
WAMBTE_FN Int gather_where(Int mask, const std::int32_t* p, Int i) { return gather(p, i & mask) & mask; }
WAMBTE_FN Real lookup(const float* p, Int i) {
  Real x;
  for (int lane = 0; lane < 4; ++lane) {
    float value = 0;
    __builtin_memcpy(&value, p + i[lane], sizeof value);
    x[lane] = value;
  }
  return x;
}
WAMBTE_FN Real lookup8(const float* p, Int i) { return lookup(p, i & 7); }
WAMBTE_FN Real lookup_pair(Real low, Real high, Int i) {
#if defined(__aarch64__)
  const uint8x16x2_t both{{same_bits<uint8x16_t>(low), same_bits<uint8x16_t>(high)}};
  return same_bits<Real>(vqtbl2q_u8(both, same_bits<uint8x16_t>((i & 7) * 0x04040404 + 0x03020100)));
#else
  const Real both[2] = {low, high};
  return lookup8(reinterpret_cast<const float*>(both), i);
#endif
}
WAMBTE_FN Real lookup16(const float* p, Int i) { return lookup(p, i & 15); }
WAMBTE_FN Real lookup32(const float* p, Int i) { return lookup(p, i & 31); }
WAMBTE_FN Real floor(Real x) {
  const Real t = to_real(to_int(x));
  return t > x ? t - 1.F : t;
}
#if defined(__x86_64__)
WAMBTE_FN Real min(Real a, Real b) { return _mm_min_ps(a, b); }
WAMBTE_FN Real max(Real a, Real b) { return _mm_max_ps(a, b); }
WAMBTE_FN Real sqrt(Real x) { return _mm_sqrt_ps(x); }
#else
WAMBTE_FN Real min(Real a, Real b) { return a < b ? a : b; }
WAMBTE_FN Real max(Real a, Real b) { return a > b ? a : b; }
#endif
#if defined(__aarch64__)
WAMBTE_FN Real sqrt(Real x) { return vsqrtq_f32(x); }
#elif !defined(__x86_64__)
WAMBTE_FN Real sqrt(Real x) {
  return Real{__builtin_sqrtf(x[0]), __builtin_sqrtf(x[1]), __builtin_sqrtf(x[2]), __builtin_sqrtf(x[3])};
}
#endif
WAMBTE_FN bool any(Int mask) { return (mask[0] | mask[1] | mask[2] | mask[3]) != 0; }
WAMBTE_FN Real reciprocal(Real x) { return 1.F / x; }
WAMBTE_FN Real inverse_sqrt(Real x) { return 1.F / sqrt(x); }
WAMBTE_FN Real rough_reciprocal(Real x) { return reciprocal(x); }
WAMBTE_FN Real rough_inverse_sqrt(Real x) { return inverse_sqrt(x); }
WAMBTE_FN void store_selected(Int mask, float* p, Real x) {
  for (int i = 0; i < WAMBTE_LANES; ++i) {
    *p = x[i];
    p -= mask[i];
  }
}
WAMBTE_FN int count_selected(Int mask) {
  int count = 0;
  for (int i = 0; i < WAMBTE_LANES; ++i) count -= mask[i];
  return count;
}
#endif

WAMBTE_FN Real lookup128(const float* p, Int i) { return gather(p, i); }
WAMBTE_FN void store_first(float* p, Real x, int count) {
  if (count == WAMBTE_LANES) return store(p, x);
  for (int i = 0; i < count; ++i) p[i] = x[i];
}
WAMBTE_FN Real fraction(Real x) { return x - floor(x); }
WAMBTE_FN Real scale_by_floor(Real x, Real n) { return from_bits(to_bits(x) + to_int(floor(n)) * (1 << 23)); }
WAMBTE_FN int largest(Int x) {
  int most = x[0];
  for (int i = 1; i < WAMBTE_LANES; ++i) most = x[i] > most ? x[i] : most;
  return most;
}
WAMBTE_FN float sum(Real x) {
  float total = 0;
  for (int i = 0; i < WAMBTE_LANES; ++i) total += x[i];
  return total;
}

#endif

/// Takes each lane for two signed numbers of 16 bits, and adds their two products.
WAMBTE_FN Int dot_halves(Int a, Int b) {
#if WAMBTE_LANES == 16
  return same_bits<Int>(_mm512_madd_epi16(same_bits<__m512i>(a), same_bits<__m512i>(b)));
#elif WAMBTE_LANES == 8
  return same_bits<Int>(_mm256_madd_epi16(same_bits<__m256i>(a), same_bits<__m256i>(b)));
#elif defined(__x86_64__)
  return same_bits<Int>(_mm_madd_epi16(same_bits<__m128i>(a), same_bits<__m128i>(b)));
#else
  const auto low = [](Int x) { return as_signed(as_unsigned(x) << 16U) >> 16; };
  return low(a) * low(b) + (a >> 16) * (b >> 16);
#endif
}

#if WAMBTE_LANES > 4
WAMBTE_FN Real reciprocal(Real x) {
  const Real r = rough_reciprocal(x);
  return r + r * (1.F - x * r);
}
WAMBTE_FN Real inverse_sqrt(Real x) {
  const Real r = rough_inverse_sqrt(x);
  return r * (1.5F - 0.5F * x * r * r);
}
#endif

}  // namespace wambte::WAMBTE_ISA

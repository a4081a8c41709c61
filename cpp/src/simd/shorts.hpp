// Vectors of 16-bit integers, made of segments of eight. Within a segment a permutation is as cheap as an
// addition. AVX-512 uses the vectors of AVX2, since more segments would each need a load of their own.
#pragma once

#include "simd/lanes.hpp"

namespace wambte::WAMBTE_ISA {

constexpr int kSegment = 8, kSegments = kLanes > 4 ? 2 : 1, kShorts = kSegments * kSegment;

using Shorts = std::int16_t __attribute__((vector_size(2 * kShorts)));
/// The same bits, for arithmetic that wraps round.
using Words = std::uint16_t __attribute__((vector_size(2 * kShorts)));
/// Half of each segment.
using Widened = float __attribute__((vector_size(2 * kShorts)));

WAMBTE_FN Shorts load(const std::int16_t* p) {
  Shorts x;
  __builtin_memcpy(&x, p, sizeof x);
  return x;
}
WAMBTE_FN void store(std::int16_t* p, Shorts x) { __builtin_memcpy(p, &x, sizeof x); }
WAMBTE_FN Words low_word(std::int32_t x) { return Words{} + static_cast<std::uint16_t>(x); }
WAMBTE_FN Shorts as_signed(Words x) { return same_bits<Shorts>(x); }
WAMBTE_FN Words as_unsigned(Shorts x) { return same_bits<Words>(x); }

/// Each lane's place in its segment, and the number of its segment.
WAMBTE_FN Words segment_lane() {
  static constexpr std::int16_t kIndex[16] = {0, 1, 2, 3, 4, 5, 6, 7, 0, 1, 2, 3, 4, 5, 6, 7};
  return as_unsigned(load(kIndex));
}
WAMBTE_FN Words segment_index() {
  static constexpr std::int16_t kIndex[16] = {0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1};
  return as_unsigned(load(kIndex));
}

/// `pick` names lane i of a segment by its two bytes: kFirstPick + i * kNextPick.
constexpr std::uint16_t kFirstPick = 0x0100, kNextPick = 0x0202;

// scaled is x * fraction / 32768, rounded. pick takes segment s from the eight values at p + offsets[s *
// stride]. widen gives the first or the last four lanes of each segment, times 65536.
#if WAMBTE_LANES > 4

WAMBTE_FN Shorts scaled(Shorts x, Shorts fraction) {
  return same_bits<Shorts>(_mm256_mulhrs_epi16(same_bits<__m256i>(x), same_bits<__m256i>(fraction)));
}
WAMBTE_FN Shorts pick(const std::int16_t* p, const std::int32_t* offsets, int stride, Words bytes) {
  const __m256i values = _mm256_loadu2_m128i(reinterpret_cast<const __m128i*>(p + offsets[stride]),
                                             reinterpret_cast<const __m128i*>(p + offsets[0]));
  return same_bits<Shorts>(_mm256_shuffle_epi8(values, same_bits<__m256i>(bytes)));
}
template <bool Last>
WAMBTE_FN Widened widen(Shorts x) {
  const auto bits = same_bits<__m256i>(x);
  return _mm256_cvtepi32_ps(Last ? _mm256_unpackhi_epi16(__m256i{}, bits)
                                 : _mm256_unpacklo_epi16(__m256i{}, bits));
}

#elif defined(__aarch64__)

WAMBTE_FN Shorts scaled(Shorts x, Shorts fraction) { return vqrdmulhq_s16(x, fraction); }
WAMBTE_FN Shorts pick(const std::int16_t* p, const std::int32_t* offsets, int, Words bytes) {
  return same_bits<Shorts>(
      vqtbl1q_u8(same_bits<uint8x16_t>(load(p + offsets[0])), same_bits<uint8x16_t>(bytes)));
}
template <bool Last>
WAMBTE_FN Widened widen(Shorts x) {
  return vcvtq_f32_s32(vshll_n_s16(Last ? vget_high_s16(x) : vget_low_s16(x), 16));
}

#else

WAMBTE_FN Shorts scaled(Shorts x, Shorts fraction) {
  Shorts result;
  for (int i = 0; i < kShorts; ++i)
    result[i] = static_cast<std::int16_t>((x[i] * fraction[i] + 0x4000) >> 15);
  return result;
}
WAMBTE_FN Shorts pick(const std::int16_t* p, const std::int32_t* offsets, int, Words bytes) {
  const Words at = bytes >> 1 & 7;
  p += offsets[0];
  return Shorts{p[at[0]], p[at[1]], p[at[2]], p[at[3]], p[at[4]], p[at[5]], p[at[6]], p[at[7]]};
}
template <bool Last>
WAMBTE_FN Widened widen(Shorts x) {
  constexpr int kAt = Last ? 4 : 0;
  return to_real(Int{x[kAt], x[kAt + 1], x[kAt + 2], x[kAt + 3]}) * 65536.F;
}

#endif

}  // namespace wambte::WAMBTE_ISA

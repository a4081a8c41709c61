// Fixed, counter-based numbers in (0, 1): any lane on any device can ask for any of them.
#pragma once

#include "simd/lanes.hpp"

namespace wambte::WAMBTE_ISA {

/// Mixes the bits of an unsigned number or vector.
template <class Unsigned>
WAMBTE_FN Unsigned scramble(Unsigned x) {
  x = (x ^ (x >> 16U)) * 0x85ebca6bU;
  x = (x ^ (x >> 13U)) * 0xc2b2ae35U;
  return x ^ (x >> 16U);
}

WAMBTE_FN Real to_unit(Bits x) { return (to_real(as_signed(x >> 9U)) + 0.5F) * (1.F / 8388608); }

/// One step of a weighted choice among items that come in turn, with `u` uniform from 0 to 1. Returns whether
/// an item of weight `part` takes over from those of weight `earlier`, and leaves `u` uniform again.
WAMBTE_FN auto takes_over(Real& u, Real earlier, Real part) {
  const Real place = u * (earlier + part);
  const auto take = (place >= earlier) & (part > 0.F);
  const Real range = take ? part : earlier;
  u = range > 1e-30F ? min((take ? place - earlier : place) * reciprocal(range), splat(0.999999F)) : u;
  return take;
}

/// The base-2 radical inverse, which orders the points of an extensible lattice.
WAMBTE_FN Bits reverse_bits(Bits x) {
  x = (x >> 16U) | (x << 16U);
  x = ((x >> 8U) & 0x00ff00ffU) | ((x & 0x00ff00ffU) << 8U);
  x = ((x >> 4U) & 0x0f0f0f0fU) | ((x & 0x0f0f0f0fU) << 4U);
  x = ((x >> 2U) & 0x33333333U) | ((x & 0x33333333U) << 2U);
  return ((x >> 1U) & 0x55555555U) | ((x & 0x55555555U) << 1U);
}

}  // namespace wambte::WAMBTE_ISA

// Second and higher orders: what becomes of a photon at a collision, with photons in the lanes.
//
// A path's numbers depend on its index alone, so the result is the same however paths are dealt to lanes and
// threads, and it changes smoothly with the object.
#pragma once

#include "transport/multiple/flight.hpp"

namespace wambte {

constexpr int kMostCollisions = 60;

namespace WAMBTE_ISA {

/// Picks the material that scatters or the line that is emitted, and leaves `u` uniform.
WAMBTE_FN void pick_source(const Physics& physics, const Matter& matter, Collision& at, Real& u) {
  Real total{};
  Int word{};
  at.material = Int{};
  for (int m = 0; m < physics.materials; ++m) {
    word = m % 2 == 0 ? gather(plane_words(matter.composition, m / 2), at.cell) : high_half(word);
    const Real part = to_real(low_half(word)) * matter.density_unit[m] *
                      bin_value(physics, 1 + physics.channels + m, at.bin);
    if (m > 0) at.material = takes_over(u, total, part) ? splat(m) : at.material;
    total += part;
  }
  at.tables = (at.bin + 2 * physics.groups) * physics.row_floats +
              at.material * cubics_offset(physics, kSoftLevels) + material_offset(physics, 0);
  at.emitted = Real{};
  Real chance = splat(1.F);
  for (int e = 0; e < physics.emitters; ++e) {
    const Emitter& line = physics.emitter[e];
    word = gather(plane_words(matter.composition, line.material / 2), at.cell);
    const Real part = to_real(line.material % 2 == 0 ? low_half(word) : high_half(word)) *
                      matter.density_unit[line.material] *
                      bin_value(physics, 1 + physics.channels + physics.materials + e, at.bin);
    const auto taken = takes_over(u, total, part);
    at.tables = taken ? splat(line.tables) : at.tables;
    at.emitted = taken ? splat(line.energy) : at.emitted;
    chance = taken ? splat(line.chance) : chance;
    total += part;
  }
  at.scattered = total * at.track_mm / chance;
  at.energy_importance *= chance;
}

/// How much more a photon is worth for having this cosine with the detector's normal.
WAMBTE_FN Real heading_importance(const Walk& walk, Real towards) {
  const Real square = max(towards, splat(0.F)) * towards;
  return (1.F + square * square) * reciprocal(1.F - walk.stretch * towards);
}

/// Turns the photons by a polar angle with sin(theta / 2) = y. The azimuth is counted from the detector's
/// side, and drawn by `u` in proportion to 1 / (1 - pull * the new cosine with its normal). Returns the
/// weight for that.
WAMBTE_FN Real deflect(Real3& d, const Real3& normal, Real y, Real u, float pull) {
  const Real3 side = cross(d, normal);
  const Real square = dot(side, side) + 1e-20F, inverse = inverse_sqrt(square);
  const Real cosine = 1.F - 2.F * y * y, sine = 2.F * y * sqrt(max(1.F - y * y, splat(0.F)));
  // An even azimuth, whose cosine is sin(x pi / 2).
  const Real x = abs(4.F * u - 2.F) - 1.F, x2 = x * x;
  const Real along = x * (1.5707910F + x2 * (-0.6458928F + x2 * (0.0794343F - x2 * 0.0043331F))),
             across = sqrt(max(1.F - along * along, splat(0.F)));
  // The map that gives that density is the aberration of light at the speed k.
  const Real k = pull * sine * square * inverse * reciprocal(1.F - pull * cosine * dot(d, normal));
  const Real scale = reciprocal(1.F + k * along), weight = sqrt(1.F - k * k) * scale;
  const Real3 turned = d * cosine + (cross(side, d) * ((along + k) * scale) +
                                     side * ((u < 0.5F ? across : -across) * weight)) *
                                        (sine * inverse);
  d = turned * inverse_sqrt(dot(turned, turned) + 1e-20F);
  return weight;
}

/// Scatters the photons, or emits others in their place. None is absorbed: the weight falls instead.
WAMBTE_FN void scatter(const Physics& physics, const Matter& matter, const Beam& beam, const Walk& walk,
                       Photon& photon, Collision& at, int collision) {
  Real process = qmc_sample(walk, photon.id, collision, kProcess);
  pick_source(physics, matter, at, process);
  // A little off the normal, or a pencil beam along it would have no azimuth.
  const Real3 normal =
      splat3(beam.normal) + splat3(beam.u) * splat(1.3e-3F) + splat3(beam.v) * splat(2.1e-3F);
  const Real towards = dot(photon.direction, normal), u = qmc_sample(walk, photon.id, collision, kPolar);
  // Going straight on is drawn more often than turning back, by the ratio of their importances.
  const Real lean = sqrt(heading_importance(walk, towards) * reciprocal(heading_importance(walk, -towards))),
             scale = reciprocal(lean + (1.F - lean) * u),
             place = min(u * scale, splat(0.999999F)) * float{kQuantiles};
  const Int entry = 2 * ((at.bin * physics.materials + at.material) * kQuantiles + to_int(place)),
            ends = gather(physics.quantiles, entry);
  Real y =
      (to_real(low_half(ends)) + fraction(place) * to_real(high_half(ends) - low_half(ends))) * kHalfSineUnit;
  const auto compton = process < from_bits(gather(physics.quantiles + 1, entry));
  photon.energy = compton ? photon.energy * reciprocal(1.F + 2.F * photon.energy * y * y) : photon.energy;
  if (physics.emitters > 0) {  // Over the sphere, the square of y is even.
    y = at.emitted > 0.F ? sqrt(place * (1.F / kQuantiles)) : y;
    photon.energy = at.emitted > 0.F ? at.emitted : photon.energy;
  }
  photon.weight = at.scattered * lean * scale * scale *
                  deflect(photon.direction, normal, y, qmc_sample(walk, photon.id, collision, kAzimuth),
                          0.5F + 0.5F * walk.stretch);
}

WAMBTE_FN Real importance_of(const Importance* importance, float Importance::*which, Int importance_cell) {
  return gather(&(importance->*which),
                importance_cell * static_cast<int>(sizeof(Importance) / sizeof(float)));
}

/// What photons that have just scattered may still add to the signal.
WAMBTE_FN Real walk_importance(const Beam& beam, const Walk& walk, const Importance* importance,
                               const Photon& photon, const Collision& at) {
  return photon.weight * at.energy_importance *
         importance_of(importance, &Importance::walk, at.importance_cell) *
         heading_importance(walk, dot(photon.direction, splat3(beam.normal)));
}

/// What a collision sends straight to the nodes, for photons that came along `direction`.
WAMBTE_FN Real connect_importance(const Beam& beam, const Importance* importance, const Real3& direction,
                                  const Collision& at) {
  const Real towards = max(dot(direction, splat3(beam.normal)), splat(0.F)), square = towards * towards;
  return at.scattered * at.energy_importance *
         importance_of(importance, &Importance::connect, at.importance_cell) *
         (0.5F + square * square * 1.5F);
}

/// Russian roulette: the factor for the weight, which is 0 for those that lose.
WAMBTE_FN Real roulette(Real chance, Real u) {
  return u < chance ? reciprocal(min(chance, splat(1.F))) : splat(0.F);
}

}  // namespace WAMBTE_ISA
}  // namespace wambte

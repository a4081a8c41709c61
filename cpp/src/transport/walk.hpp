// Second and higher orders: a fixed lattice rule over photon paths, which are in the lanes.
//
// Every flight is made to end in a collision, and is stretched towards the detector; weights undo both. A
// path's numbers depend on its index alone, so the result is the same however paths are dealt to lanes and
// threads, and it changes smoothly with the object.
#pragma once

#include "physics/random.hpp"
#include "transport/beam.hpp"

namespace wambte {

constexpr int kMostWalkSteps = 64;
constexpr int kMostCollisions = 60;

namespace WAMBTE_ISA {

struct Photon {
  Real3 position, direction;
  Real energy, weight;
  Bits id;
};

/// The numbers that each collision uses, after the three of the source.
enum Draw { kFlight, kPolar, kAzimuth, kProcess, kGoOn, kScore, kOffset, kDraws };

WAMBTE_FN Real draw(const Walk& walk, Bits id, int dimension) {
  const std::uint32_t shift = scramble(walk.seed + 0x9e3779b9U * static_cast<std::uint32_t>(dimension + 1));
  return to_unit(dimension < kLatticeDimensions ? id * walk.lattice[dimension] + shift
                                                : scramble(scramble(id) + shift));
}
WAMBTE_FN Real draw(const Walk& walk, Bits id, int collision, Draw use) {
  return draw(walk, id, 3 + collision * kDraws + use);
}

/// Path number `index`, with the weight that it has as the only one.
WAMBTE_FN Photon emit(const Physics& physics, const Beam& beam, const Walk& walk, Int index) {
  const Bits id = reverse_bits(as_unsigned(index));
  const float width = beam.lit[1] - beam.lit[0], height = beam.lit[3] - beam.lit[2];
  const Real a = beam.lit[0] + width * draw(walk, id, 0), b = beam.lit[2] + height * draw(walk, id, 1);
  const Real3 ray = beam_ray(beam, a, b);
  const Real inverse = inverse_sqrt(dot(ray, ray));
  const Int line = to_int(draw(walk, id, 2) * float{kSourceQuantiles}) * 3;
  Real weight =
      gather(physics.source + 1, line) * (width * height * beam.distance_mm) * inverse * inverse * inverse;
  if (physics.bowtie_mm != nullptr) {
    weight *= exp2(-min(gather(physics.source + 2, line) * bowtie_mm(physics, beam, a), splat(40.F)));
  }
  return {splat3(beam.source), ray * inverse, gather(physics.source, line), weight, id};
}

struct Collision {
  Int bin;   ///< Of energy.
  Int cell;  ///< Of the walk grid.
  Int zone;
  /// The photon's weight times the length of path that this collision stands for; 0 for none.
  Real track_mm;
  Real energy_worth;
  Int material;    ///< That scatters.
  Real scattered;  ///< The weight that does.
};

WAMBTE_FN Real bin_value(const Physics& physics, int table, Int bin) {
  return lookup128(physics.by_bin + static_cast<std::ptrdiff_t>(table) * kMostBins, bin);
}

/// A uniform draw from 0 to `range`, as one from 0 to 1.
WAMBTE_FN Real stretched(Real u, Real range) {
  return min(u * reciprocal(max(range, splat(1e-30F))), splat(0.999999F));
}

/// 1 - 2^-depth, also for a small depth.
WAMBTE_FN Real lost(Real depth) {
  const Real x = depth * 0.69314718F;
  return x < 0.05F ? x * (1.F - x * (0.5F - x * (1.F / 6))) : 1.F - exp2(-depth);
}

/// Moves the photons to collision number `collision`, from 0.
template <int Channels>
WAMBTE_FN void fly(const Physics& physics, const Matter& matter, const Beam& beam, const Walk& walk,
                   Photon& photon, int collision, Collision& at) {
  // The energy stays exact; the tables are read at one of the two nearest bins, in proportion.
  const Real dither = to_unit(scramble(photon.id + static_cast<std::uint32_t>(collision) + walk.seed));
  const Real place = (physics.log2_top - log2(photon.energy)) * physics.bins_an_octave + dither;
  const Int bin = to_int(clamp(place, 0.F, static_cast<float>(physics.bins - 1)));

  const int channels = Channels > 0 ? Channels : physics.channels,
            count = collision == 0 ? matter.first_steps : matter.walk_steps;
  const PackedGrid& grid = matter.walk;
  const Span span = clip(grid, photon.position, photon.direction, 1e6F);
  // Samples lie at a drawn offset in each step, and a collision lies on a sample: so it is always in matter.
  const Real offset = draw(walk, photon.id, collision, kOffset);
  Steps steps = divide(grid, photon.position, photon.direction, span, splat(count), offset);
  confine(grid, steps);

  Real per_count[Channels > 0 ? Channels : kMostChannels];
  for (int c = 0; c < channels; ++c) per_count[c] = bin_value(physics, 1 + c, bin) * steps.t;
  Real depth[kMostWalkSteps], total{}, last{};
  for (int k = 0; k < count; ++k) {
    const Int cell = cell_inside(grid, steps.first + steps.stride * splat(static_cast<float>(k)));
    Real more{};
    for (int c = 0; c < channels; c += 2) {
      const Int word = gather(plane_words(grid, c / 2), cell);
      more += to_real(low_half(word)) * per_count[c];
      if (c + 1 < channels) more += to_real(high_half(word)) * per_count[c + 1];
    }
    // A jump between two samples may lie anywhere between them. That scatter in depth raises the mean of its
    // exponential, by as much as this term takes away.
    const Real jump = k == 0 ? splat(0.F) : min(abs(more - last), splat(2.F));
    depth[k] = total += max(more, splat(0.F)) + jump * jump * (0.69314718F / 24);
    last = more;
  }

  // The depth is drawn from exp2(-rate * depth), cut off where the matter ends.
  const Real rate = 1.F - walk.stretch * dot(photon.direction, splat3(beam.normal));
  const Real x = rate * total * 0.69314718F, u = draw(walk, photon.id, collision, kFlight);
  const auto thin = x < 0.02F;
  const Real chance = lost(rate * total), per_rate = reciprocal(rate);
  const Real drawn =
      thin ? u * total * (1.F - 0.5F * x * (1.F - u)) : -log2(max(1.F - u * chance, splat(1e-9F))) * per_rate;
  const Real target = min(drawn, total * 0.99999F);
  Real step{}, before{}, after = total;
  for (int k = 0; k < count; ++k) {
    const auto passed = depth[k] <= target;
    step = passed ? step + 1.F : step;
    before = passed ? depth[k] : before;
    after = passed ? after : min(after, depth[k]);
  }
  step = min(step, splat(static_cast<float>(count - 1)));  // A flight that met nothing passed them all.
  photon.position = photon.position + photon.direction * (span.enter + (step + offset) * steps.t);

  const Int zone = zone_at(matter, photon.position);
  const Real within = max(after - before, splat(1e-12F));
  const Real track = photon.weight * steps.t * chance * exp2((rate - 1.F) * before - offset * within) *
                     reciprocal(lost(rate * within));
  const auto real = (total > 1e-9F) & (zone >= 0) & (place < static_cast<float>(physics.bins));
  at.bin = bin;
  at.cell = cell_inside(grid, steps.first + steps.stride * step);
  at.zone = max(zone, splat(0));
  at.track_mm = real ? track : splat(0.F);
  at.energy_worth = bin_value(physics, 0, bin);
}

/// Picks the material that scatters, and returns its Compton share. `u` is stretched back to run from 0 to 1.
WAMBTE_FN Real pick_material(const Physics& physics, const Matter& matter, Collision& at, Real& u) {
  // Each material takes over with its share of the sum so far.
  Real total{}, compton{};
  Int word{};
  at.material = Int{};
  for (int m = 0; m < physics.materials; ++m) {
    word = m % 2 == 0 ? gather(plane_words(matter.composition, m / 2), at.cell) : high_half(word);
    const int table = 1 + physics.channels + 2 * m;
    const Real part = to_real(low_half(word)) * matter.density_unit[m] * bin_value(physics, table, at.bin),
               earlier = total;
    total += part;
    const Real place = u * total;
    const auto take = (place >= earlier) & (part > 0.F);
    at.material = take ? splat(m) : at.material;
    compton = take ? bin_value(physics, table + 1, at.bin) : compton;
    if (m > 0) u = total > 0.F ? stretched(take ? place - earlier : place, take ? part : earlier) : u;
  }
  at.scattered = total * at.track_mm;
  return compton;
}

/// Turns the photons by a polar angle with sin(theta / 2) = y, at the share `turn` of a full azimuth.
WAMBTE_FN Real3 deflect(const Real3& d, Real y, Real turn) {
  const Real x = abs(4.F * turn - 2.F) - 1.F, x2 = x * x;  // The azimuth's sine is sin(x pi / 2).
  const Real sine = x * (1.5707910F + x2 * (-0.6458928F + x2 * (0.0794343F - x2 * 0.0043331F)));
  const Real cosine = sqrt(max(1.F - sine * sine, splat(0.F))),
             across = 2.F * y * sqrt(max(1.F - y * y, splat(0.F)));
  const Real p = across * sine, q = across * (turn < 0.5F ? cosine : -cosine);
  // Two unit vectors across d, without a branch. They jump at d.z = 0, so the side is chosen away from it.
  const Real sign = d.z > -0.8F ? splat(1.F) : splat(-1.F), a = -reciprocal(sign + d.z), b = d.x * d.y * a;
  const Real3 first{1.F + sign * d.x * d.x * a, sign * b, -sign * d.x}, second{b, sign + d.y * d.y * a, -d.y};
  const Real3 turned = d * (1.F - 2.F * y * y) + first * p + second * q;
  return turned * inverse_sqrt(dot(turned, turned));
}

/// How much more a photon is worth for flying towards the detector.
WAMBTE_FN Real heading_worth(const Beam& beam, const Walk& walk, const Real3& direction) {
  const Real towards = dot(direction, splat3(beam.normal)), square = max(towards, splat(0.F)) * towards;
  return (1.F + square * square) * reciprocal(1.F - walk.stretch * towards);
}

/// Scatters the photons. None is absorbed: the weight falls instead.
WAMBTE_FN void scatter(const Physics& physics, const Matter& matter, const Beam& beam, const Walk& walk,
                       Photon& photon, Collision& at, int collision) {
  Real u = draw(walk, photon.id, collision, kProcess);
  const Real share = pick_material(physics, matter, at, u);
  const auto compton = u < share;
  u = stretched(compton ? u : u - share, compton ? share : 1.F - share);
  const Int table = (at.bin * physics.materials + at.material) * (2 * kQuantiles) +
                    (compton ? splat(0) : splat(kQuantiles));
  // Two opposite draws compete by how well they head for the detector, and the weight undoes that.
  Real y[2], heading[2];
  Real3 turned[2];
  const Real polar = draw(walk, photon.id, collision, kPolar),
             turn = draw(walk, photon.id, collision, kAzimuth);
  for (int i = 0; i < 2; ++i) {
    const Real place = (i == 0 ? polar : 1.F - polar) * float{kQuantiles};
    const Int ends = gather(physics.quantiles, table + min(to_int(place), splat(kQuantiles - 1)));
    y[i] = (to_real(low_half(ends)) + fraction(place) * to_real(high_half(ends) - low_half(ends))) *
           kHalfSineUnit;
    turned[i] = deflect(photon.direction, y[i], i == 0 ? turn : fraction(turn + 0.5F));
    heading[i] = heading_worth(beam, walk, turned[i]);
  }
  const Real both = heading[0] + heading[1];
  const auto second = u * both > heading[0];
  const Real half_sine = second ? y[1] : y[0];
  photon.direction = {second ? turned[1].x : turned[0].x, second ? turned[1].y : turned[0].y,
                      second ? turned[1].z : turned[0].z};
  photon.energy =
      compton ? photon.energy * reciprocal(1.F + 2.F * photon.energy * half_sine * half_sine) : photon.energy;
  photon.weight = at.scattered * 0.5F * both * reciprocal(second ? heading[1] : heading[0]);
}

WAMBTE_FN Real worth_of(const Worth* worth, float Worth::*which, Int zone) {
  return gather(&(worth->*which), zone * static_cast<int>(sizeof(Worth) / sizeof(float)));
}

/// What photons that have just scattered may still add to the signal.
WAMBTE_FN Real walk_worth(const Beam& beam, const Walk& walk, const Worth* worth, const Photon& photon,
                          const Collision& at) {
  return photon.weight * at.energy_worth * worth_of(worth, &Worth::walk, at.zone) *
         heading_worth(beam, walk, photon.direction);
}

/// What a collision sends straight to the nodes, for photons that came along `direction`.
WAMBTE_FN Real connect_worth(const Beam& beam, const Worth* worth, const Real3& direction,
                             const Collision& at) {
  const Real towards = max(dot(direction, splat3(beam.normal)), splat(0.F)), square = towards * towards;
  return at.scattered * at.energy_worth * worth_of(worth, &Worth::connect, at.zone) *
         (0.5F + square * square * 1.5F);
}

/// Russian roulette: the factor for the weight, which is 0 for those that lose.
WAMBTE_FN Real roulette(Real chance, Real u) {
  return u < chance ? reciprocal(min(chance, splat(1.F))) : splat(0.F);
}

/// Vertex::tables.
WAMBTE_FN Int vertex_tables(const Physics& physics, const Collision& at) {
  return (at.bin + 2 * physics.groups) * physics.row_floats +
         at.material * cubics_offset(physics, kSoftLevels) + material_offset(physics, 0);
}

}  // namespace WAMBTE_ISA
}  // namespace wambte

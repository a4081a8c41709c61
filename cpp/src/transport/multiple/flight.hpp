// A photon's way from the source or a collision to the next collision, with photons in the lanes.
//
// Every flight is made to end in a collision, and is stretched towards the detector; weights undo both.
#pragma once

#include "transport/detector/beam.hpp"
#include "transport/multiple/samples.hpp"

namespace wambte {

constexpr int kMostWalkSteps = 128;

namespace WAMBTE_ISA {

struct Photon {
  Real3 position, direction;
  Real energy, weight;
  Bits id;
};

/// A path at the source, with the weight that it has as the only one.
WAMBTE_FN Photon emit(const Physics& physics, const Beam& beam, const Walk& walk, Bits id) {
  const float width = beam.lit[1] - beam.lit[0], height = beam.lit[3] - beam.lit[2];
  const Real a = beam.lit[0] + width * qmc_sample(walk, id, kAcross),
             b = beam.lit[2] + height * qmc_sample(walk, id, kDown);
  const Real3 ray = beam_ray(beam, a, b);
  const Real inverse = inverse_sqrt(dot(ray, ray));
  const Int line = to_int(qmc_sample(walk, id, kLine) * float{kSourceQuantiles}) * 3;
  Real weight =
      gather(physics.source + 1, line) * (width * height * beam.distance_mm) * inverse * inverse * inverse;
  if (physics.bowtie_mm != nullptr) {
    weight *= exp2(-min(gather(physics.source + 2, line) * bowtie_mm(physics, beam, a), splat(40.F)));
  }
  return {ray_start(beam, a, b), ray * inverse, gather(physics.source, line), weight, id};
}

WAMBTE_FN Real bin_value(const Physics& physics, int table, Int bin) {
  return lookup128(physics.by_bin + static_cast<std::ptrdiff_t>(table) * kMostBins, bin);
}

/// 1 - 2^-depth, also for a small depth.
WAMBTE_FN Real lost(Real depth) {
  const Real x = depth * 0.69314718F;
  return x < 0.05F ? x * (1.F - x * (0.5F - x * (1.F / 6))) : 1.F - exp2(-depth);
}

/// The matter along a photon's line. Samples lie at a drawn offset in each step, and a collision lies on a
/// sample: so it is always in matter.
struct Flight {
  Int bin;     ///< Of energy.
  Int tabled;  ///< A mask: the energy is not below the tables.
  int count;
  Steps steps;
  Real enter, offset;
  Real depth[kMostWalkSteps];       ///< At the end of each step.
  Real per_count[kMostChannels]{};  ///< The depth of a step, for each count of a channel.
};

template <int Channels>
WAMBTE_FN Real step_depth(const Physics& physics, const PackedGrid& grid, const Real* per_count, Int cell) {
  const int channels = Channels > 0 ? Channels : physics.channels;
  Real depth{};
  for (int c = 0; c < channels; c += 2) {
    const Int word = gather(plane_words(grid, c / 2), cell);
    depth += to_real(low_half(word)) * per_count[c];
    if (c + 1 < channels) depth += to_real(high_half(word)) * per_count[c + 1];
  }
  return max(depth, splat(0.F));
}

/// Towards collision number `collision`, from 0. The first flight is the same for all kSiblings paths of a
/// ray.
template <int Channels>
WAMBTE_FN void set_flight(const Physics& physics, const Matter& matter, const Walk& walk,
                          const Photon& photon, int collision, Flight& flight) {
  // The energy stays exact; the tables are read at one of the two nearest bins, in proportion.
  const Bits key =
      collision == 0 ? photon.id * unsigned{kSiblings} : photon.id + static_cast<std::uint32_t>(collision);
  const Real place =
      (physics.log2_top - log2(photon.energy)) * physics.bins_an_octave + to_unit(scramble(key + walk.seed));
  flight.bin = to_int(clamp(place, 0.F, static_cast<float>(physics.bins - 1)));
  flight.tabled = place < static_cast<float>(physics.bins);

  const int channels = Channels > 0 ? Channels : physics.channels,
            count = flight.count = collision == 0 ? matter.first_steps : matter.walk_steps;
  const PackedGrid& grid = matter.walk;
  const Span span = clip(grid, photon.position, photon.direction, 1e6F);
  flight.enter = span.enter;
  flight.offset = qmc_sample(walk, photon.id, collision, kOffset);
  Steps& steps = flight.steps =
      divide(grid, photon.position, photon.direction, span, splat(count), flight.offset);
  confine(grid, steps);

  for (int c = 0; c < channels; ++c) flight.per_count[c] = bin_value(physics, 1 + c, flight.bin) * steps.t;
  Real total{}, last{};
  for (int k = 0; k < count; ++k) {
    const Real more =
        step_depth<Channels>(physics, grid, flight.per_count,
                             cell_inside(grid, steps.first + steps.stride * splat(static_cast<float>(k))));
    if (k > 0) {
      // A jump between two samples may lie anywhere between them. That scatter in depth raises the mean of
      // its exponential, by as much as this term takes away. It goes to the denser one, where it scatters.
      const Real jump = min(abs(more - last), splat(2.F)), term = jump * jump * (0.69314718F / 24);
      flight.depth[k - 1] = more < last ? total + term : total;
      total += term;
    }
    flight.depth[k] = total += more;
    last = more;
  }
}

struct Collision {
  Int bin;   ///< Of energy.
  Int cell;  ///< Of the walk grid.
  Int importance_cell;
  /// The photon's weight times the length of path that this collision stands for; 0 for none.
  Real track_mm;
  Real energy_importance;
  Int material;    ///< That scatters.
  Real scattered;  ///< The weight that does, or that is emitted.
  Real emitted;    ///< The energy of the line, or 0 for scatter.
  Int tables;      ///< Vertex::tables.
};

/// Moves the photons to the end of their flight.
WAMBTE_FN void land(const Physics& physics, const Matter& matter, const Beam& beam, const Walk& walk,
                    const Flight& flight, int collision, Photon& photon, Collision& at) {
  const Steps& steps = flight.steps;
  const int count = flight.count;
  const Real total = flight.depth[count - 1];
  // The depth is drawn from exp2(-rate * depth), cut off where the matter ends.
  const Real rate = 1.F - walk.stretch * dot(photon.direction, splat3(beam.normal));
  const Real x = rate * total * 0.69314718F, u = qmc_sample(walk, photon.id, collision, kFlight);
  const auto thin = x < 0.02F;
  const Real chance = lost(rate * total), per_rate = reciprocal(rate);
  const Real drawn =
      thin ? u * total * (1.F - 0.5F * x * (1.F - u)) : -log2(max(1.F - u * chance, splat(1e-9F))) * per_rate;
  const Real target = min(drawn, total * 0.99999F);
  Real step{}, before{}, after = total;
  for (int k = 0; k < count; ++k) {
    const auto passed = flight.depth[k] <= target;
    step = passed ? step + 1.F : step;
    before = passed ? flight.depth[k] : before;
    after = passed ? after : min(after, flight.depth[k]);
  }
  step = min(step, splat(static_cast<float>(count - 1)));  // A flight that met nothing passed them all.
  photon.position = photon.position + photon.direction * (flight.enter + (step + flight.offset) * steps.t);

  const Int importance_cell = importance_cell_at(matter, photon.position);
  const Real within = max(after - before, splat(1e-12F));
  at.cell = cell_inside(matter.walk, steps.first + steps.stride * step);
  const Real own = step_depth<0>(physics, matter.walk, flight.per_count, at.cell);
  const Real length = steps.t * clamp(within * reciprocal(own + 1e-12F), 1.F, 1.2F);
  const Real track = photon.weight * length * chance * exp2((rate - 1.F) * before - flight.offset * within) *
                     reciprocal(lost(rate * within));
  const auto real = (total > 1e-9F) & (importance_cell >= 0) & (flight.tabled != 0);
  at.bin = flight.bin;
  at.importance_cell = max(importance_cell, splat(0));
  at.track_mm = real ? track : splat(0.F);
  at.energy_importance = bin_value(physics, 0, flight.bin);
}

}  // namespace WAMBTE_ISA
}  // namespace wambte

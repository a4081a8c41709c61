// One step of a photon path, from the end of a flight to the start of the next, for the CPU and the GPU.
#pragma once

#include "transport/multiple/depth_cache.hpp"

namespace wambte::WAMBTE_ISA {

/// What a collision leaves to be scored, and what it is guessed to be worth.
struct Outcome {
  Real to_walk, to_connect;  ///< Importances, before the roulettes.
  Real weight;               ///< Vertex::weight; 0 if it is not to be scored, and the rest is then not set.
  Int tables, level;         ///< As in Vertex.
  Bid bid;
};

/// Moves the photons to collision number `collision`, from 0, and turns them. Those that end get no weight.
WAMBTE_FN void collide(const Physics& physics, const Matter& matter, const Beam& beam, const Walk& walk,
                       const Importance* importance, float soft_mm, const Flight& flight, int collision,
                       Photon& photon, Outcome& outcome) {
  const Real3 incoming{photon.direction.x, photon.direction.y, photon.direction.z};
  Collision at{};
  land(physics, matter, beam, walk, flight, collision, photon, at);
  scatter(physics, matter, beam, walk, photon, at, collision);
  outcome.to_walk = walk_importance(beam, walk, importance, photon, at);
  outcome.weight = Real{};
  photon.weight *= roulette(outcome.to_walk * walk.keep_walk, qmc_sample(walk, photon.id, collision, kGoOn));
  // The first collision has estimators of its own: the source blocks, and secondary/emission.hpp.
  if (collision == 0 && !walk.pilot) return;
  outcome.to_connect = connect_importance(beam, importance, incoming, at);
  if (walk.pilot) return;
  const Real factor =
      roulette(outcome.to_connect * walk.keep_connect, qmc_sample(walk, photon.id, collision, kScore));
  outcome.weight = at.scattered * factor;
  if (!any(outcome.weight > 0.F)) return;
  outcome.tables = at.tables;
  outcome.level = soft_level(shadow_of(beam, photon.position).gap_mm, soft_mm);
  set_bid(matter, walk, photon, at, collision, outcome.to_connect * factor, outcome.bid);
}

}  // namespace wambte::WAMBTE_ISA

// Photon paths, a collision at a time, with the survivors packed together after each.
#include "transport/field.hpp"
#include "transport/kernels.hpp"

namespace wambte::WAMBTE_ISA {
namespace {

WAMBTE_FN Real get(const Columns& from, int column, int i) {
  return load(from.data + column * from.stride + i);
}
WAMBTE_FN Real3 get3(const Columns& from, int column, int i) {
  return {get(from, column, i), get(from, column + 1, i), get(from, column + 2, i)};
}

// Writes the selected lanes after the first `count` places.
struct Appender {
  const Columns& to;
  int count;
  Int selected;
  WAMBTE_FN void put(int column, Real x) const {
    store_selected(selected, to.data + column * to.stride + count, x);
  }
  WAMBTE_FN void put(int column, const Real3& x) const {
    put(column, x.x);
    put(column + 1, x.y);
    put(column + 2, x.z);
  }
};

WAMBTE_FN int append_photons(const Appender& out, const Photon& photon) {
  out.put(Columns::kPosition, photon.position);
  out.put(Columns::kDirection, photon.direction);
  out.put(Columns::kEnergy, photon.energy);
  out.put(Columns::kWeight, photon.weight);
  out.put(Columns::kId, from_bits(as_signed(photon.id)));
  return out.count + count_selected(out.selected);
}

template <int Channels>
Pilot collide(const Scene& scene, const Walk& walk, const Worth* worth, float soft_mm, int collision,
              Columns& photons, Columns& vertices) {
  Real walk_total{}, connect_total{};
  int survivors = 0;
  vertices.count = 0;
  for (int i = 0; i < photons.count; i += kLanes) {
    const Int live = lane_index() < photons.count - i;
    // Idle lanes get a harmless photon of no weight.
    const Real3 position = get3(photons, Columns::kPosition, i),
                direction = get3(photons, Columns::kDirection, i);
    Photon photon{{live ? position.x : 0.F, live ? position.y : 0.F, live ? position.z : 0.F},
                  {live ? direction.x : 1.F, live ? direction.y : 0.F, live ? direction.z : 0.F},
                  live ? get(photons, Columns::kEnergy, i) : 1.F,
                  live ? get(photons, Columns::kWeight, i) : 0.F,
                  as_unsigned(to_bits(get(photons, Columns::kId, i)))};
    Collision at;
    fly<Channels>(scene.physics, scene.matter, scene.beam, walk, photon, collision, at);
    const Real3 incoming{photon.direction.x, photon.direction.y, photon.direction.z};
    scatter(scene.physics, scene.matter, scene.beam, walk, photon, at, collision);

    const Real to_connect = connect_worth(scene.beam, worth, incoming, at);
    const Real to_walk = walk_worth(scene.beam, walk, worth, photon, at);
    connect_total += to_connect;
    walk_total += to_walk;
    if (collision > 0) {  // The first collision is the leaves' to score.
      const Real factor = roulette(to_connect * walk.keep_connect, draw(walk, photon.id, collision, kScore));
      const Appender out{vertices, vertices.count, factor > 0.F};
      out.put(Columns::kPosition, photon.position);
      out.put(Columns::kDirection, incoming);
      out.put(Columns::kTables, from_bits(vertex_tables(scene.physics, at)));
      Bid bid;
      set_bid(scene.matter, walk, photon, at, collision, to_connect * factor, bid);
      out.put(Columns::kCell, from_bits(bid.cell));
      out.put(Columns::kTicket, from_bits(bid.ticket));
      out.put(Columns::kSpot, from_bits(bid.spot));
      out.put(Columns::kLevel, from_bits(soft_level(shadow_of(scene.beam, photon.position).gap_mm, soft_mm)));
      out.put(Columns::kWeight, at.scattered * factor);
      vertices.count += count_selected(out.selected);
    }
    photon.weight *= roulette(to_walk * walk.keep_walk, draw(walk, photon.id, collision, kGoOn));
    survivors = append_photons({photons, survivors, photon.weight > 0.F}, photon);
  }
  photons.count = survivors;
  return {sum(walk_total), sum(connect_total)};
}

}  // namespace

void emit_photons(const Scene& scene, const Walk& walk, int first, Columns& photons) {
  for (int i = 0; i < photons.count; i += kLanes) {
    append_photons({photons, i, splat(-1)},
                   emit(scene.physics, scene.beam, walk, lane_index() + (first + i)));
  }
}

Pilot collide_photons(const Scene& scene, const Walk& walk, const Worth* worth, float soft_mm, int collision,
                      Columns& photons, Columns& vertices) {
  const int channels = scene.physics.channels;
  const auto kernel = channels == 1 ? collide<1> : channels == 2 ? collide<2> : collide<0>;
  return kernel(scene, walk, worth, soft_mm, collision, photons, vertices);
}

}  // namespace wambte::WAMBTE_ISA

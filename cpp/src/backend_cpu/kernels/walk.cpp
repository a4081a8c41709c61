// Photon paths, a collision at a time, with the survivors packed together after each.
#include "backend_cpu/kernels.hpp"
#include "transport/multiple/collision.hpp"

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

// Takes vectors of photons through one collision, and appends them to the lists.
struct Collider {
  const Scene& scene;
  const Walk& walk;
  const Importance* importance;
  int collision;
  Columns& photons;
  Columns* vertices;  // Null at the first collision, which is the source blocks' to score.
  float soft_mm;
  int survivors = 0;
  Real walk_total{}, connect_total{};

  void fly(const Photon& photon, Flight& flight) const {
    const int channels = scene.physics.channels;
    if (channels == 1) return set_flight<1>(scene.physics, scene.matter, walk, photon, collision, flight);
    if (channels == 2) return set_flight<2>(scene.physics, scene.matter, walk, photon, collision, flight);
    set_flight<0>(scene.physics, scene.matter, walk, photon, collision, flight);
  }

  WAMBTE_FN void list(const Photon& photon, const Real3& incoming, const Outcome& outcome) const {
    const Appender out{*vertices, vertices->count, outcome.weight > 0.F};
    out.put(Columns::kPosition, photon.position);
    out.put(Columns::kDirection, incoming);
    out.put(Columns::kTables, from_bits(outcome.tables));
    out.put(Columns::kCell, from_bits(outcome.bid.cell));
    out.put(Columns::kTicket, from_bits(outcome.bid.ticket));
    out.put(Columns::kSpot, from_bits(outcome.bid.spot));
    out.put(Columns::kLevel, from_bits(outcome.level));
    out.put(Columns::kWeight, outcome.weight);
    vertices->count += count_selected(out.selected);
  }

  void step(const Flight& flight, const Photon& from, Bits id) {
    const Real3 &p = from.position, &d = from.direction;
    Photon photon{{p.x, p.y, p.z}, {d.x, d.y, d.z}, from.energy, from.weight, id};
    Outcome outcome{};
    collide(scene.physics, scene.matter, scene.beam, walk, importance, soft_mm, flight, collision, photon,
            outcome);
    if (walk.pilot) {
      walk_total += outcome.to_walk;
      connect_total += outcome.to_connect;
      return;
    }
    if (vertices != nullptr) list(photon, from.direction, outcome);
    survivors = append_photons({photons, survivors, photon.weight > 0.F}, photon);
  }
};

}  // namespace

Pilot start_photons(const Scene& scene, const Walk& walk, const Importance* importance, int first,
                    Columns& photons) {
  Collider collider{scene, walk, importance, 0, photons, nullptr, 0};
  const int siblings = walk.pilot ? 1 : kSiblings;
  for (int i = 0; i < photons.count; i += siblings * kLanes) {
    const Int index = lane_index() * siblings + (first + i);
    const Photon ray = emit(scene.physics, scene.beam, walk, path_id(walk, index));
    Flight flight;
    collider.fly(ray, flight);
    for (int sibling = 0; sibling < siblings; ++sibling)
      collider.step(flight, ray, path_id(walk, index + sibling));
  }
  photons.count = collider.survivors;
  return {sum(collider.walk_total), sum(collider.connect_total)};
}

void collide_photons(const Scene& scene, const Walk& walk, const Importance* importance, float soft_mm,
                     int collision, Columns& photons, Columns& vertices) {
  Collider collider{scene, walk, importance, collision, photons, &vertices, soft_mm};
  vertices.count = 0;
  for (int i = 0; i < photons.count; i += kLanes) {
    const Int live = lane_index() < photons.count - i;
    // Idle lanes get a harmless photon of no weight.
    const Real3 position = get3(photons, Columns::kPosition, i),
                direction = get3(photons, Columns::kDirection, i);
    const Photon photon{{live ? position.x : 0.F, live ? position.y : 0.F, live ? position.z : 0.F},
                        {live ? direction.x : 1.F, live ? direction.y : 0.F, live ? direction.z : 0.F},
                        live ? get(photons, Columns::kEnergy, i) : 1.F,
                        live ? get(photons, Columns::kWeight, i) : 0.F,
                        as_unsigned(to_bits(get(photons, Columns::kId, i)))};
    Flight flight;
    collider.fly(photon, flight);
    collider.step(flight, photon, photon.id);
  }
  photons.count = collider.survivors;
}

}  // namespace wambte::WAMBTE_ISA

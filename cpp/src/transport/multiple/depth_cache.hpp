// The optical-depth cache: the paths from coarse cells to the nodes, which all collisions in a cell share.
//
// Each view cuts each importance cell into as many cells as it is worth; see
// transport/multiple/cache_cuts.hpp. A cell is traced when collisions first need it, from the place of
// one of them, drawn by its importance. So its paths lean towards where the scatter in it is, and a lone
// collision gets its own exact paths. The draw is the lowest of the collisions' bids, which does not depend
// on their order.
#pragma once

#include "transport/multiple/walk.hpp"

namespace wambte {

/// A cell's floats in one view: its point, the Octants::counts there, and its paths as [channel][node].
struct Record {
  enum Place { kPoint = 0, kCounts = 3, kPaths = 16 };
};

/// A cell's lowest bid is one number, with the ticket above the spot. These two lie beyond all bids.
constexpr std::uint64_t kTraced = 0, kUnwanted = ~std::uint64_t{0};

/// An importance cell's cut is a word: the number of its first cell, and below that its cells less 1 along z,
/// y and x.
constexpr int kCutBits = 3;

namespace WAMBTE_ISA {

constexpr int kSpotBits = 10;

struct Bid {
  Int cell;
  Int ticket;  ///< Above 0.
  Int spot;    ///< The place in the importance cell, with kSpotBits for each axis.
};

WAMBTE_FN void set_bid(const Matter& matter, const Walk& walk, const Photon& photon, const Collision& at,
                       int collision, Real importance, Bid& bid) {
  const Real3 place = in_importance_cells(matter, photon.position);
  const Real axes[3] = {place.x, place.y, place.z};
  Int cut = gather(walk.cuts, at.importance_cell), cell{};
  bid.spot = Int{};
  for (const Real& along : axes) {
    const Int fine = to_int(fraction(along) * float{1 << kSpotBits}),
              cells = (cut & ((1 << kCutBits) - 1)) + 1;
    cell = cell * cells + (fine * cells >> kSpotBits);
    bid.spot = bid.spot << kSpotBits | fine;
    cut >>= kCutBits;
  }
  bid.cell = cut + cell;
  // The first of several exponential clocks to ring is each in proportion to its rate.
  const Real u = to_unit(scramble(scramble(photon.id + walk.seed) + static_cast<std::uint32_t>(collision)));
  bid.ticket =
      to_bits(max(-log2(u) * reciprocal(clamp(importance * walk.keep_connect, 1.F, 1e20F)), splat(1e-30F)));
}

WAMBTE_FN std::uint64_t whole_bid(std::int32_t ticket, std::int32_t spot) {
  return static_cast<std::uint64_t>(ticket) << 32U | static_cast<std::uint64_t>(spot);
}

/// Fills all of a record but its paths, from the cell's lowest bid.
WAMBTE_FN void start_record(const Matter& matter, const ImportanceCell& importance_cell,
                            const Octants& octants, std::uint64_t bid, float* record) {
  unsigned octant = 0;
  for (int axis = 2; axis >= 0; --axis, bid >>= unsigned{kSpotBits}) {
    const auto fine = static_cast<unsigned>(bid) & ((1U << kSpotBits) - 1);
    record[Record::kPoint + axis] =
        importance_cell.corner[axis] +
        (static_cast<float>(fine) + 0.5F) / (float{1 << kSpotBits} * matter.importance_cells.per_mm[axis]);
    octant = 2 * octant + (fine >> (kSpotBits - 1U));
  }
  for (int c = 0; c < kMostChannels; ++c) record[Record::kCounts + c] = octants.counts[octant][c];
}

WAMBTE_FN std::ptrdiff_t record_floats(const Physics& physics, const Nodes& nodes) {
  return Record::kPaths + static_cast<std::ptrdiff_t>(physics.channels) * nodes.padded;
}

/// All of a vertex that its next-event estimates share.
struct Sender {
  const float *lines, *cubics, *record;
  float offset[3];  ///< From its cell's point.
};

WAMBTE_FN Sender sender_of(const Physics& physics, const Vertex& vertex, const float* record) {
  const float *lines = physics.rows + vertex.tables, *from = vertex.from.position,
              *point = record + Record::kPoint;
  return {lines,
          lines + cubics_offset(physics, vertex.from.level),
          record,
          {from[0] - point[0], from[1] - point[1], from[2] - point[2]}};
}

/// A next-event estimate from a vertex. Its cell's paths serve it, once its offset along each is taken out.
template <bool Grid>
struct VertexEvent : NextEvent<Grid> {
  Real offset_mm;
};

template <bool Grid>
WAMBTE_FN void set_vertex_event(const Physics& physics, const Beam& beam, const Nodes& nodes, int node,
                                const Vertex& vertex, const Sender& sender, VertexEvent<Grid>& event) {
  event.offset_mm =
      dot(set_next_event<Grid>(physics, beam, nodes, node, vertex.from, event), splat3(sender.offset));
  event.solid_angle *= vertex.weight;
}

/// What a vertex adds to the nodes, of which there are `padded`.
template <int Channels, bool Grid>
WAMBTE_FN Real vertex_signal(const Physics& physics, const Sender& sender, const VertexEvent<Grid>& event,
                             int node, std::ptrdiff_t padded) {
  Real thickness[Channels > 0 ? Channels : kMostChannels] = {};
  for (int c = 0; c < (Channels > 0 ? Channels : physics.channels); ++c) {
    const Real path = load(sender.record + Record::kPaths + c * padded + node);
    thickness[c] = max(path - event.offset_mm * sender.record[Record::kCounts + c], splat(0.F));
  }
  return next_event_signal<Channels, Grid>(physics, sender.lines, sender.cubics, event, thickness) *
         event.solid_angle;
}

}  // namespace WAMBTE_ISA
}  // namespace wambte

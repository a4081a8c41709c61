// Scoring leaves and collisions at the nodes, and rating the field's cells.
#include "transport/kernels.hpp"
#include "transport/walk.hpp"
#include "transport/worth.hpp"

namespace wambte::WAMBTE_ISA {
namespace {

// A leg is one long chain of dependent operations, too long for the processor to overlap with the next. So
// this many go through each part of it in turn.
constexpr int kPass = 8;

WAMBTE_FN void add_to(float* p, Real x) { store(p, load(p) + x); }

WAMBTE_FN void mix(const Physics& physics, const float* row, const float* amounts, std::ptrdiff_t stride,
                   float scale, float* mixed) {
  constexpr int kVectors = 2 * kAngles / kLanes;
  Real total[kVectors] = {};
  for (int m = 0; m < physics.materials; ++m) {
    const float *tables = material_tables(physics, row, m), amount = amounts[m * stride] * scale;
    for (int i = 0; i < kVectors; ++i, tables += kLanes) total[i] += load(tables) * amount;
  }
  for (int i = 0; i < kVectors; ++i, mixed += kLanes) store(mixed, total[i]);
}

template <int Channels, bool Grid>
struct Leaves {
  static void run(const Scene& scene, const Nodes& nodes, const Leaf* leaves, int count,
                  const float* to_source, const float* to_nodes, float* sums) {
    const Physics physics = scene.physics;  // A copy, which no store can alias.
    const int channels = Channels > 0 ? Channels : physics.channels;
    // Light the whole batch at once, with the leaves in the lanes.
    alignas(64) float column[4][kBatch], direction[3][kBatch], photons[kMostGroups][kBatch];
    std::int32_t level[kBatch];
    for (int p = 0; p < kBatch; ++p) {
      const Leaf& leaf = leaves[p < count ? p : 0];
      for (int axis = 0; axis < 3; ++axis) column[axis][p] = leaf.position[axis];
      column[3][p] = leaf.volume_mm3;
    }
    for (int p = 0; p < kBatch; p += kLanes) {
      const Real3 position{load(column[0] + p), load(column[1] + p), load(column[2] + p)};
      const Lighting light = lighting(physics, scene.beam, position, nodes.soft_mm);
      store(direction[0] + p, light.direction.x);
      store(direction[1] + p, light.direction.y);
      store(direction[2] + p, light.direction.z);
      store(level + p, light.level);
      for (int g = 0; g < physics.groups; ++g) {
        store(photons[g] + p, group_photons(physics, g, light.bowtie_mm, to_source + p, kBatch) *
                                  light.per_mm2 * load(column[3] + p));
      }
    }
    alignas(64) float mixed[kMostGroups][2 * kAngles];
    for (int p = 0; p < count; ++p, to_nodes += static_cast<std::ptrdiff_t>(channels) * nodes.padded) {
      const Scatterer from{{column[0][p], column[1][p], column[2][p]},
                           {direction[0][p], direction[1][p], direction[2][p]},
                           level[p]};
      for (int g = 0; g < physics.groups; ++g)
        mix(physics, table_row(physics, g), leaves[p].density, 1, photons[g][p], mixed[g]);
      for (int first = 0; first < nodes.padded; first += kPass * kLanes) {
        const int vectors = nodes.padded - first < kPass * kLanes ? (nodes.padded - first) / kLanes : kPass;

        Leg legs[kPass];
        for (int i = 0; i < vectors; ++i) set_sight(nodes, first + i * kLanes, from.position, legs[i].line);
        for (int i = 0; i < vectors; ++i) set_angles(physics, from, legs[i]);
        Crossings crossing[Grid ? kPass : 1];
        for (int i = 0; Grid && i < vectors; ++i)
          set_crossings(physics.grid, nodes, first + i * kLanes, legs[i].line, scene.beam.v, crossing[i]);
        for (int i = 0, node = first; i < vectors; ++i, node += kLanes) {
          const Leg& leg = legs[i];
          Passage passages[Grid ? kMostGroups : 1];
          for (int g = 0; Grid && g < physics.groups; ++g)
            set_passage(physics, table_row(physics, g), leg, crossing[i], passages[g]);
          Real thickness[Channels > 0 ? Channels : kMostChannels];
          for (int c = 0; c < channels; ++c)
            thickness[c] = load(to_nodes + static_cast<std::ptrdiff_t>(c) * nodes.padded + node);
          Signal total{};
          for (int g = 0; g < physics.groups; ++g) {
            const Signal part = signal_after<Channels, Grid>(physics, table_row(physics, g), mixed[g], Real{},
                                                             leg, thickness, passages[Grid ? g : 0]);
            total = {total.compton + part.compton, total.rayleigh + part.rayleigh};
          }
          add_to(sums + node, total.compton * leg.line.solid_angle);
          add_to(sums + nodes.padded + node, total.rayleigh * leg.line.solid_angle);
        }
      }
    }
  }
};

template <int Channels, bool Grid>
struct Vertices {
  static void run(const Scene& scene, const Nodes& nodes, const FieldCell* cells, const float* field,
                  const Columns& vertices, float* sums) {
    const Physics physics = scene.physics;  // A copy, which no store can alias.
    const int channels = Channels > 0 ? Channels : physics.channels;
    const std::ptrdiff_t cell_floats = static_cast<std::ptrdiff_t>(channels) * nodes.padded,
                         stride = vertices.stride;
    const auto whole = [&](int column, int i) {
      std::int32_t value = 0;
      __builtin_memcpy(&value, vertices.data + column * stride + i, sizeof value);
      return value;
    };
    for (int first = 0; first < vertices.count; first += kPass) {
      const int count = vertices.count - first < kPass ? vertices.count - first : kPass;
      alignas(64) float mixed[kPass][2 * kAngles];
      Scatterer from[kPass];
      const float* row[kPass];
      float narrow[kPass];
      int cell[kPass];
      for (int i = 0; i < count; ++i) {
        const int later = whole(Columns::kCell, first + i + (first + i + kPass < vertices.count ? kPass : 0));
        __builtin_prefetch(cells + later, 0, 2);
        for (int at = 0; at < cell_floats; at += 16)
          __builtin_prefetch(field + later * cell_floats + at, 0, 2);
        const float* v = vertices.data + first + i;
        const float* amounts = v + Columns::kAmounts * stride;
        from[i] = {{v[0], v[stride], v[2 * stride]},
                   {v[3 * stride], v[4 * stride], v[5 * stride]},
                   whole(Columns::kLevel, first + i)};
        cell[i] = whole(Columns::kCell, first + i);
        row[i] = table_row(physics, physics.groups + whole(Columns::kBin, first + i));
        mix(physics, row[i], amounts, stride, 1.F, mixed[i]);
        narrow[i] = narrow_height(physics, row[i], amounts, stride, from[i].level);
      }
      for (int node = 0; node < nodes.padded; node += kLanes) {
        Leg legs[kPass];
        Real total{};
        for (int i = 0; i < count; ++i) set_sight(nodes, node, from[i].position, legs[i].line);
        for (int i = 0; i < count; ++i) set_angles(physics, from[i], legs[i]);
        Passage passages[kPass];
        if constexpr (Grid) {
          Crossings crossing[kPass];
          for (int i = 0; i < count; ++i)
            set_crossings(physics.grid, nodes, node, legs[i].line, scene.beam.v, crossing[i]);
          for (int i = 0; i < count; ++i) set_passage(physics, row[i], legs[i], crossing[i], passages[i]);
        }
        for (int i = 0; i < count; ++i) {
          total += collision_signal<Channels, Grid>(physics, nodes, node, from[i], legs[i], passages[i],
                                                    row[i], mixed[i], narrow[i], cells[cell[i]],
                                                    field + cell[i] * cell_floats);
        }
        add_to(sums + node, total);
      }
    }
  }
};

template <template <int, bool> class Kernel, class... Arguments>
WAMBTE_FN void specialised(const Scene& scene, const Arguments&... arguments) {
  const bool grid = scene.physics.grid.layers > 0;
  switch (scene.physics.channels) {
    case 1:
      return (grid ? Kernel<1, true>::run : Kernel<1, false>::run)(scene, arguments...);
    case 2:
      return (grid ? Kernel<2, true>::run : Kernel<2, false>::run)(scene, arguments...);
    default:
      return (grid ? Kernel<0, true>::run : Kernel<0, false>::run)(scene, arguments...);
  }
}

}  // namespace

void connect_leaves(const Scene& scene, const Nodes& nodes, const Leaf* leaves, int count,
                    const float* to_source, const float* to_nodes, float* sums) {
  specialised<Leaves>(scene, nodes, leaves, count, to_source, to_nodes, sums);
}

void connect_vertices(const Scene& scene, const Nodes& nodes, const FieldCell* cells, const float* field,
                      const Columns& vertices, float* sums) {
  specialised<Vertices>(scene, nodes, cells, field, vertices, sums);
}

void light_cells(const Scene& scene, const Points& points, const float* thickness, float* flux,
                 float* steep) {
  for (int p = 0; p < kBatch; p += kLanes) {
    const Real3 at{load(points.x + p), load(points.y + p), load(points.z + p)};
    store(flux + p, rough_flux(scene.physics, scene.matter, lighting(scene.physics, scene.beam, at, 1.F),
                               load(thickness + p)));
    store(steep + p, steepness(scene.matter, scene.beam, at));
  }
}

void sum_visibility(const Scene& scene, const Nodes& nodes, const FieldCell* cells, int count,
                    const float* field, const float* strength, float* signal) {
  for (int i = 0; i < count;
       ++i, field += static_cast<std::ptrdiff_t>(scene.physics.channels) * nodes.padded) {
    for (int node = 0; strength[i] > 0 && node < nodes.padded; node += kLanes) {
      add_to(signal + node,
             visibility(scene.matter, nodes, node, cells[i], load(field + node)).direct * strength[i]);
    }
  }
}

void rate_cells(const Scene& scene, const Nodes& nodes, const FieldCell* cells, int count, const float* field,
                const float* flux, const float* node_weights, CellWorth* worth) {
  const float per_node = 1.F / static_cast<float>(nodes.columns * nodes.rows);
  for (int i = 0; i < count;
       ++i, field += static_cast<std::ptrdiff_t>(scene.physics.channels) * nodes.padded) {
    Real direct{}, diffuse{};
    for (int node = 0; node < nodes.padded; node += kLanes) {
      const Visibility squares = squared_visibility(scene.matter, nodes, node, cells[i], load(field + node),
                                                    load(node_weights + node));
      direct += squares.direct;
      diffuse += squares.diffuse;
    }
    worth[i] = cell_worth(sum(direct) * per_node, sum(diffuse) * per_node, flux[i], worth[i].steep);
  }
}

}  // namespace wambte::WAMBTE_ISA

// Scoring source blocks and collisions at the nodes, and rating the importance cells.
#include "backend_cpu/kernels.hpp"
#include "transport/first_order/group_choice.hpp"
#include "transport/importance/importance.hpp"
#include "transport/multiple/depth_cache.hpp"

namespace wambte::WAMBTE_ISA {
namespace {

// A next-event estimate is one long chain of dependent operations, too long for the processor to overlap with
// the next. So this many go through each part of it in turn.
constexpr int kPass = 8;

WAMBTE_FN void add_to(float* p, Real x) { store(p, load(p) + x); }

// The beam at a batch of source blocks, and the groups that each scatters.
struct Lit {
  alignas(64) float position[3][kBatch], direction[3][kBatch], photons[kMostGroups][kBatch];
  std::int32_t level[kBatch], group[kMostGroups][kBatch];
};

// With the blocks in the lanes.
void light_blocks(const Scene& scene, const Nodes& nodes, const SourceBlock* blocks, int count,
                  const float* to_source, const float* to_nodes, Lit& lit) {
  const int channels = scene.physics.channels;
  alignas(64) float amount[kBatch], sample[kBatch], to_probes[kProbeNodes * kMostChannels][kBatch];
  int probes[kProbeNodes];
  for (int probe = 0; probe < kProbeNodes; ++probe)
    probes[probe] = probe_node(nodes, parity_of(nodes, blocks[0]), probe);
  for (int p = 0; p < kBatch; ++p) {
    const std::ptrdiff_t used = p < count ? p : 0;
    for (int axis = 0; axis < 3; ++axis) lit.position[axis][p] = blocks[used].position[axis];
    amount[p] = blocks[used].volume_mm3 * blocks[used].density_scale;
    sample[p] = blocks[used].group_sample;
    for (int probe = 0; probe < kProbeNodes; ++probe) {
      for (int c = 0; c < channels; ++c)
        to_probes[probe * channels + c][p] = to_nodes[(used * channels + c) * nodes.padded + probes[probe]];
    }
  }
  for (int p = 0; p < kBatch; p += kLanes) {
    const Real3 position{load(lit.position[0] + p), load(lit.position[1] + p), load(lit.position[2] + p)};
    const Lighting light = lighting(scene.physics, scene.beam, position, nodes.soft_mm);
    store(lit.direction[0] + p, light.direction.x);
    store(lit.direction[1] + p, light.direction.y);
    store(lit.direction[2] + p, light.direction.z);
    store(lit.level + p, light.level);
    choose_groups(scene.physics, scene.matter, light.bowtie_mm, load(sample + p), to_source + p,
                  to_probes[0] + p, kBatch, lit.group[0] + p, lit.photons[0] + p);
    for (int pick = 0; pick < scene.matter.group_picks; ++pick)
      store(lit.photons[pick] + p, load(lit.photons[pick] + p) * light.per_mm2 * load(amount + p));
  }
}

template <int Channels, bool Grid>
struct SourceBlocks {
  static void run(const Scene& scene, const Nodes& nodes, const SourceBlock* blocks, int count,
                  const float* to_source, const float* to_nodes, int first_row, float* sums,
                  float* variance) {
    const Physics physics = scene.physics;  // A copy, which no store can alias.
    const int channels = Channels > 0 ? Channels : physics.channels, picks = scene.matter.group_picks;
    const int used = (nodes.columns * nodes.rows + kLanes - 1) / kLanes * kLanes;
    Lit lit;
    light_blocks(scene, nodes, blocks, count, to_source, to_nodes, lit);
    alignas(64) float mixed[kMostGroups][kCubicFloats];
    const float* lines[kMostGroups];
    for (int p = 0; p < count; ++p, to_nodes += static_cast<std::ptrdiff_t>(channels) * nodes.padded) {
      const Scatterer from{{lit.position[0][p], lit.position[1][p], lit.position[2][p]},
                           {lit.direction[0][p], lit.direction[1][p], lit.direction[2][p]},
                           lit.level[p]};
      const int material = main_material(physics, scene.matter, blocks[p].density);
      for (int pick = 0; pick < picks; ++pick) {
        const int row = first_row + lit.group[pick][p];
        lines[pick] = material_tables(physics, row, material);
        for (int at = 0; at < kCubicFloats; at += kLanes)
          store(mixed[pick] + at,
                mix_cubics(physics, row, from.level, blocks[p].density, at) * lit.photons[pick][p]);
      }
      for (int first = 0; first < used; first += kPass * kLanes) {
        const int vectors = used - first < kPass * kLanes ? (used - first) / kLanes : kPass;
        NextEvent<Grid> events[kPass];
        for (int i = 0; i < vectors; ++i)
          set_next_event(physics, scene.beam, nodes, first + i * kLanes, from, events[i]);
        for (int i = 0, node = first; i < vectors; ++i, node += kLanes) {
          Real thickness[Channels > 0 ? Channels : kMostChannels] = {}, total{};
          for (int c = 0; c < channels; ++c)
            thickness[c] = load(to_nodes + static_cast<std::ptrdiff_t>(c) * nodes.padded + node);
          for (int pick = 0; pick < picks; ++pick)
            total += next_event_signal<Channels>(physics, lines[pick], mixed[pick], events[i], thickness);
          total *= events[i].solid_angle;
          add_to(sums + node, total);
          if (variance != nullptr) add_to(variance + node, variance_of(blocks[p], total));
        }
      }
    }
  }
};

template <int Channels, bool Grid>
struct Vertices {
  static void run(const Scene& scene, const Nodes& nodes, const float* cache, const Vertex* vertex,
                  int total_count, float* sums) {
    Physics physics = scene.physics;  // A copy, which no store can alias.
    if (Channels > 0) physics.channels = Channels;
    const std::ptrdiff_t length = record_floats(physics, nodes), padded = nodes.padded;
    for (int left = total_count; left > 0; left -= kPass, vertex += kPass) {
      const int count = left < kPass ? left : kPass;
      Sender senders[kPass]{};
      const float* later[kPass]{};
      for (int i = 0; i < count; ++i) {
        senders[i] = sender_of(physics, vertex[i], cache + vertex[i].cell * length);
        later[i] = cache + vertex[i + kPass < left ? i + kPass : i].cell * length;
        __builtin_prefetch(later[i], 0, 2);
      }
      for (int node = 0; node < nodes.columns * nodes.rows; node += kLanes) {
        VertexEvent<Grid> events[kPass];
        Real total{};
        for (int i = 0; i < count; ++i) {
          set_vertex_event(physics, scene.beam, nodes, node, vertex[i], senders[i], events[i]);
          for (int c = 0; c < physics.channels; ++c)
            __builtin_prefetch(later[i] + Record::kPaths + c * padded + node, 0, 2);
        }
        for (int i = 0; i < count; ++i)
          total += vertex_signal<Channels>(physics, senders[i], events[i], node, padded);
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

void connect_source_blocks(const Scene& scene, const Nodes& nodes, const SourceBlock* source_blocks,
                           int count, const float* to_source, const float* to_nodes, int first_row,
                           float* sums, float* variance) {
  specialised<SourceBlocks>(scene, nodes, source_blocks, count, to_source, to_nodes, first_row, sums,
                            variance);
}

void connect_vertices(const Scene& scene, const Nodes& nodes, const float* cache, const Vertex* vertices,
                      int count, float* sums) {
  specialised<Vertices>(scene, nodes, cache, vertices, count, sums);
}

void beam_depths(const Scene& scene, int row, float* out) {
  for (int i = 0; i < kDepthRays; i += kLanes)
    store(out + i, beam_depth(scene.matter, scene.beam, lane_index() + i, row));
}

void light_cells(const Scene& scene, const Points& points, float soft_mm, Flux* flux) {
  float thickness[kMostChannels * kBatch];
  trace_to_source(scene, points, thickness);
  for (int first = 0; first < points.count; first += kLanes) {
    const Real3 at{load(points.x + first), load(points.y + first), load(points.z + first)};
    const Lighting light = lighting(scene.physics, scene.beam, at, soft_mm);
    const Fluxes f = fluxes(scene.physics, scene.matter, scene.beam, at, light, load(thickness + first));
    const Real3& d = light.direction;
    for (int p = 0; p < kLanes && first + p < points.count; ++p)
      flux[first + p] = {{{at.x[p], at.y[p], at.z[p]}, {d.x[p], d.y[p], d.z[p]}, light.level[p]},
                         f.faded[p],
                         f.bare[p],
                         f.scattered[p]};
  }
}

void sum_cells(const Scene& scene, const Nodes& nodes, const Flux* flux, int count, float* ways,
               const float* lit_mass, float* signal) {
  for (int i = 0; i < count; ++i, ways += std::ptrdiff_t{kWayArrays} * nodes.padded) {
    for (int node = 0; node < nodes.padded; node += kLanes)
      add_to(signal + node,
             rough_signal(scene.physics, scene.matter, scene.beam, nodes, node, flux[i], ways) * lit_mass[i]);
  }
}

void find_importance(const Scene& scene, const Nodes& nodes, const Flux* flux, int count, const float* ways,
                     const float* node_weights, Importance* importance) {
  for (int i = 0; i < count; ++i, ways += std::ptrdiff_t{kWayArrays} * nodes.padded) {
    Visibility sums{};
    for (int node = 0; node < nodes.padded; node += kLanes)
      add_visibility(scene.matter, nodes, node, flux[i], ways, load(node_weights + node), sums);
    importance[i] =
        cell_importance({sum(sums.first), sum(sums.bare), sum(sums.connect), sum(sums.walk), sum(sums.seen)},
                        nodes.columns * nodes.rows);
  }
}

}  // namespace wambte::WAMBTE_ISA

// The CPU's transport kernels, which backend_cpu/kernels/ defines once for each instruction set.
#pragma once

#include "simd/isa.hpp"
#include "transport/detector/primary.hpp"
#include "transport/first_order/forward_peak.hpp"
#include "transport/first_order/interlace.hpp"

namespace wambte {

/// Points go through the kernels in batches of at most this many.
constexpr int kBatch = 16;

struct Scene {
  Physics physics;
  Matter matter;
  Beam beam;
};

struct Points {
  float x[kBatch], y[kBatch], z[kBatch];  ///< Unused places repeat a used one.
  int count;
};

/// `place(p)` gives the coordinates of point p.
template <class Place>
Points points_of(int count, Place place) {
  Points points{{}, {}, {}, count};
  for (int p = 0; p < kBatch; ++p) {
    const float* point = place(p < count ? p : 0);
    points.x[p] = point[0], points.y[p] = point[1], points.z[p] = point[2];
  }
  return points;
}

/// Photons or collisions, one array for each column. Arrays are `stride` apart, and may be written up to
/// kBatch places past `count`. Whole numbers are stored as their bits.
struct Columns {
  enum Both { kPosition = 0, kDirection = 3, kWeight = 6 };
  enum OfPhoton { kEnergy = 7, kId, kPhotonColumns };
  enum OfVertex { kTables = 7, kCell, kLevel, kTicket, kSpot, kVertexColumns };
  float* data;
  std::ptrdiff_t stride;
  int count;
};

// clang-format off
/// Thicknesses to out[point][channel * padded + node]. Returns the steps taken, summed over rays.
WAMBTE_DECLARE_KERNEL(std::size_t trace_to_nodes(const PackedGrid&, float step_mm, const Nodes&, const Points&, float* const* out, int parity))
/// Thicknesses to out[channel][point].
WAMBTE_DECLARE_KERNEL(void trace_to_source(const Scene&, const Points&, float* out))
/// One row of Refinement::depths.
WAMBTE_DECLARE_KERNEL(void beam_depths(const Scene&, int row, float* out))
/// The rough flux at a batch of importance cells.
WAMBTE_DECLARE_KERNEL(void light_cells(const Scene&, const Points&, float soft_mm, Flux* flux))
/// Adds the importance cells' rough first order to signal[node]. `ways` holds each cell's Way, of which it needs the first array.
WAMBTE_DECLARE_KERNEL(void sum_cells(const Scene&, const Nodes&, const Flux* flux, int count, float* ways, const float* lit_mass, float* signal))
WAMBTE_DECLARE_KERNEL(void find_importance(const Scene&, const Nodes&, const Flux* flux, int count, const float* ways, const float* node_weights, Importance*))
/// Adds a batch of source blocks of one parity to sums[node], by the groups that start at `first_row` of the tables. `variance` may be null.
WAMBTE_DECLARE_KERNEL(void connect_source_blocks(const Scene&, const Nodes&, const SourceBlock*, int count, const float* to_source, const float* to_nodes, int first_row, float* sums, float* variance))
/// Takes `photons.count` paths, a multiple of kSiblings * kBatch, through their first collision, and keeps the survivors. A pilot has none.
WAMBTE_DECLARE_KERNEL(Pilot start_photons(const Scene&, const Walk&, const Importance*, int first, Columns& photons))
/// The same for a later collision, which also lists those to score.
WAMBTE_DECLARE_KERNEL(void collide_photons(const Scene&, const Walk&, const Importance*, float soft_mm, int collision, Columns& photons, Columns& vertices))
WAMBTE_DECLARE_KERNEL(void connect_vertices(const Scene&, const Nodes&, const float* cache, const Vertex*, int count, float* sums))
/// One row of rays, to out[layer * stride + ray]; see peak_signal for `scratch`.
WAMBTE_DECLARE_KERNEL(void peak_rays(const Scene&, const Layers&, int row, int count, float* scratch, float* out, std::ptrdiff_t stride))
/// Adds one row of the correlation of `image` with `taps` to `out`; both rows are read a batch past `count`.
WAMBTE_DECLARE_KERNEL(void correlate_row(const float* image, std::ptrdiff_t stride, const float* taps, int width, int height, int count, float* out))
WAMBTE_DECLARE_KERNEL(void trace_pixels(const VoxelArrays&, const Beam&, const Nodes&, float* thickness))
/// `thickness` is from trace_pixels, [material][node]. Without it `out` gets the open beam; with it, the primary.
WAMBTE_DECLARE_KERNEL(void direct_pixels(const Physics&, const Lines&, const Beam&, const Nodes&, const float* thickness, float* out))
// clang-format on

/// A weighted sum of consecutive rows.
struct RowMix {
  const float* rows;
  std::ptrdiff_t stride;
  const float* weights;
  int count;
};
/// out = max(signal, 0) / open. Rows are read a batch past `count`.
WAMBTE_DECLARE_KERNEL(void divide_rows(const RowMix& signal, const RowMix& open, int count, float* out))

}  // namespace wambte

// The CPU's transport kernels, which cpu/kernels/ defines once for each instruction set.
#pragma once

#include "cpu/isa.hpp"
#include "transport/narrow.hpp"
#include "transport/primary.hpp"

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

/// Photons or collisions, one array for each column. Arrays are `stride` apart, and may be written up to
/// kBatch places past `count`. Whole numbers are stored as their bits.
struct Columns {
  enum Photon { kPosition = 0, kDirection = 3, kEnergy = 6, kWeight, kId, kPhotonColumns };
  enum Vertex { kBin = 6, kCell, kLevel, kAmounts };
  float* data;
  std::ptrdiff_t stride;
  int count;
};

/// Sums of the worths at the first collision, which set the scale of the roulettes.
struct Pilot {
  float walk, connect;
};

// clang-format off
/// Thicknesses to out[point][channel][node]. Returns the steps taken, summed over rays.
WAMBTE_DECLARE_KERNEL(std::size_t trace_to_nodes(const Matter&, const Nodes&, const Points&, float* out))
/// Thicknesses to out[channel][point].
WAMBTE_DECLARE_KERNEL(void trace_to_source(const Scene&, const Points&, float* out))
/// The rough flux and the steepness at a batch of cells, from trace_to_source.
WAMBTE_DECLARE_KERNEL(void light_cells(const Scene&, const Points&, const float* thickness, float* flux, float* steep))
/// Adds each cell's direct visibility, times its `strength`, to signal[node].
WAMBTE_DECLARE_KERNEL(void sum_visibility(const Scene&, const Nodes&, const FieldCell*, int count, const float* field, const float* strength, float* signal))
WAMBTE_DECLARE_KERNEL(void rate_cells(const Scene&, const Nodes&, const FieldCell*, int count, const float* field, const float* flux, const float* node_weights, CellWorth*))
/// Adds a batch of leaves to sums[Compton, Rayleigh][node].
WAMBTE_DECLARE_KERNEL(void connect_leaves(const Scene&, const Nodes&, const Leaf*, int count, const float* to_source, const float* to_nodes, float* sums))
WAMBTE_DECLARE_KERNEL(void emit_photons(const Scene&, const Walk&, int first, Columns& photons))
/// Takes photons through one collision, keeps the survivors, and lists the collisions to score.
/// `scratch` holds materials x kBatch floats.
WAMBTE_DECLARE_KERNEL(Pilot collide_photons(const Scene&, const Walk&, const CellWorth*, float soft_mm, int collision, Columns& photons, Columns& vertices, float* scratch))
WAMBTE_DECLARE_KERNEL(void connect_vertices(const Scene&, const Nodes&, const FieldCell*, const float* field, const Columns& vertices, float* sums))
/// One row of rays, `pitch` apart from (a, b), to out[layer * stride + ray]; see narrow_signal for `scratch`.
WAMBTE_DECLARE_KERNEL(void narrow_rays(const Scene&, const Layers&, float a, float b, float pitch, int count, float* scratch, float* out, std::ptrdiff_t stride))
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

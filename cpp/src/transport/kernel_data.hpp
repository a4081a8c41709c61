// What the transport kernels see: plain, non-owning descriptions for the CPU and the GPU.
//
// Positions are in the volume's frame. Attenuation is to base 2, and a "thickness" is a channel's counts
// times mm. Signals are per mm2 of detector, for a tube that sends the spectrum's photons into each
// steradian.
#pragma once

#include <cstdint>

#include "physics/grid.hpp"
#include "volume/level.hpp"
#include "volume/trace.hpp"

namespace wambte {

// Tables by scattering angle; see transport/detector/angle_table.hpp.
constexpr int kPieces = 16, kCubicFloats = 4 * kPieces;
constexpr int kLinePieces = 8, kLineFloats = 2 * kLinePieces;
constexpr int kSoftLevels = 13;

constexpr int kQuantiles = 128;  ///< Intervals of a table for drawing that angle.
constexpr float kHalfSineUnit = 1.F / 65535;
constexpr int kMostBins = 128;
constexpr int kMostChannels = 8;
constexpr int kMostGroups = 24;
constexpr int kBowtieSamples = 1024;
constexpr int kSourceQuantiles = 1024;
constexpr int kLatticeDimensions = 38;
constexpr int kSiblings = 4;    ///< So many paths in a row leave the source along one ray, at one energy.
constexpr int kDepthRays = 32;  ///< Along each side of the map of the beam's depth.
constexpr int kMostNodesASide = 64;
constexpr int kNodeBatch = 16;  ///< Node arrays are padded to a multiple of this.

constexpr float kVarianceScale = 1e8F;  ///< It keeps the squares of signals within the range of floats.
constexpr int kMostEmitters = 12;

/// A line of fluorescence or annihilation that photon paths follow.
struct Emitter {
  int material;
  int tables;    ///< Where its own start in Physics::rows. They are laid out as a material's.
  float energy;  ///< In electron rest masses.
  float chance;  ///< Paths take it this many times as often as photons do.
};

/// A row holds all that a photon of one energy needs to reach the detector. It starts with the attenuation of
/// each channel, and of the grid's strips and gaps. Then come, for each material:
///  - lines for the same after scatter;
///  - the forward peak of the Rayleigh cross section times the response, by softening level;
///  - for each level, cubics for the rest of the cross sections times the response.
/// The first rows are the groups, and the next the groups with Compton scatter alone. The rest are the bins
/// of the photon paths, from the highest energy down; their cubics are for each scattered photon, with the
/// forward peak.
struct Physics {
  const float* rows;
  int row_floats, channels, materials, groups;
  GridShape grid;
  float group_photons[kMostGroups], group_bowtie[kMostGroups];

  const float* bowtie_mm;  ///< kBowtieSamples, evenly spaced in the tangent of the fan angle; null for none.
  float bowtie_first, bowtie_per_tangent;

  int bins;
  float log2_top, bins_an_octave;  ///< Energies are in electron rest masses.
  const float* source;             ///< kSourceQuantiles x (energy, weight, attenuation of the bowtie).

  /// Tables of kMostBins floats: roughly what a photon adds to the signal, each channel's attenuation, and
  /// each material's chance to scatter and each emitter's to be taken, per mm and g/cm3.
  const float* by_bin;
  const std::int32_t* quantiles;  ///< bins x materials x kQuantiles x 2; see fit_quantiles.

  int emitters;
  Emitter emitter[kMostEmitters];
};

/// The object.
struct Matter {
  bool wary;                    ///< The object is thin, or has metal.
  bool opaque;                  ///< A ray's step can cross a mean free path.
  PackedGrid paths;             ///< Channels, for paths to the source and the nodes.
  PackedGrid walk;              ///< Channels on a coarser grid, for photon paths.
  PackedGrid composition;       ///< Densities on that grid.
  PackedGrid path_composition;  ///< Densities on the grid of `paths`.
  const float* density_unit;    ///< g/cm3 for one count of either composition, by material.
  const float* strength;  ///< How strongly a gram of each material scatters forwards, relative to the mean.
  PackedGrid importance_cells;  ///< Each word is the number of an importance cell, or -1.
  float step_mm;

  float importance_cell_mm;     ///< The side of an importance cell.
  int first_steps, walk_steps;  ///< Along a flight from the source, and along any later one.

  float depth_per_thickness;  ///< Turns channel 0 into the attenuation at the typical energy.
  float mass_attenuation;     ///< The same for each g/cm3 of the mean mixture, per mm and to base e.
  float typical_per_mm;       ///< The attenuation of typical matter, to base e.
  float reach;                ///< Scattered radiation fades with this share of the attenuation.

  int typical_group, typical_material;  ///< The pair that gives most of the first order.
  float fading;        ///< How fast scattered radiation fades beside the field, per mm and to base 2.
  float detour_depth;  ///< The depth, to base 2, beyond which it rather goes round an obstacle.
  float node_floor;    ///< The least that higher orders add to a node, as a share of the first order's mean.

  int group_picks;                  ///< How many groups each source block scatters; see choose_groups.
  float pick_error;                 ///< The relative error that this adds to a block.
  float group_signal[kMostGroups];  ///< Roughly what a scattered photon adds, relative to the most.
};

/// A coarse block that holds matter. Each view rates the importance cells, and spends its effort accordingly.
struct ImportanceCell {
  float centroid[3], corner[3];
  float mass;  ///< g/cm3 times mm3.
  float density, detail;
};

/// Where a photon scatters, and in which direction it came.
struct Scatterer {
  float position[3], direction[3];
  int level;  ///< Of softening.
};

/// Roughly the beam at an importance cell, with and without the object's attenuation.
struct Flux {
  Scatterer at;
  float faded, bare;
  float scattered;  ///< Its scattered photons, up to a factor. They also reach beside the field.
};

/// What one view makes of an importance cell.
struct Importance {
  float first;    ///< The share of the first-order signal for each unit of lit mass.
  float bare;     ///< The same, were nothing attenuated.
  float connect;  ///< How well the nodes see it.
  float walk;     ///< The same, for photons that will scatter again.
  float seen;     ///< As `connect`, but the mean over the nodes and not the root mean square.
};

/// The mean of each channel over the matter in each eighth of an importance cell, with x fastest.
struct Octants {
  float counts[8][kMostChannels];
};

/// The beam of one view. For a far source, `source` is the middle of the plane where its rays start, and all
/// lengths from "the source" are from there; see RayStart.
struct Beam {
  float source[3], u[3], v[3], normal[3];
  float corner[3];           ///< From the source to the point (0, 0) of the beam plane.
  float distance_mm;         ///< To that plane.
  float per_central_mm;      ///< The tangent of the fan angle for each mm of a.
  float source_a, source_b;  ///< The foot of the normal from the source.
  float share, spread;       ///< RayStart::share, and 1 less that: 1 and 0 unless the source is far.
  float field[4];            ///< a_lo, a_hi, b_lo, b_hi.
  float edges[4][4];  ///< A column for each of those sides: its plane, facing inwards, in x, y, z and 1.
  float lit[4];       ///< The part of the field that can meet matter.
  float locality;     ///< How many times less error than usual the source blocks are to have.
};

/// Points of the detector, column by column. Each array has `padded` floats.
struct Nodes {
  enum Array { kPosition = 0, kNormal = 3, kTangent = 6, kStripSlope = 9, kTarget = 11, kArrays = 14 };
  const float* arrays;  ///< The targets are where paths end: the positions, moved into upright columns.
  int columns, rows, padded;
  bool upright;
  bool interlaced;  ///< See transport/first_order/interlace.hpp.
  float soft_mm;    ///< Rayleigh scatter is smoothed over this distance on the detector.
};

/// A block that is not split further.
struct SourceBlock {
  float position[3];     ///< Sets angles and distances.
  float point[3];        ///< Sets attenuation.
  float volume_mm3;      ///< The lit part.
  float density_scale;   ///< A factor on `density`.
  float group_sample;    ///< From 0 to 1; see choose_groups.
  float noise;           ///< The variance of its signal from the drawn point, over the mean of its square.
  int parity;            ///< Of the columns that it traces, if the nodes are interlaced.
  const float* density;  ///< By material.
};

/// A collision of a photon path, which is to be scored.
struct Vertex {
  Scatterer from;
  float weight;  ///< Of the photons that scatter.
  int tables;    ///< Where those of its bin and material, or of its emitter, start in Physics::rows.
  int cell;      ///< Of the optical-depth cache.
};

/// Which blocks to split.
struct Refinement {
  enum Rule { kByError, kMarked };
  Rule rule;
  const Level* levels;
  int top;                     ///< W.
  const std::uint8_t* marked;  ///< kMarked: these blocks of level W go down to voxels.
  float limit;                 ///< kByError: the largest error that a source block may add.
  float node_mm;               ///< The spacing of the nodes.
  const float* depths;         ///< The view's; see beam_depth.
  std::uint32_t seed;
};

/// Sums of the importances at the first collision.
struct Pilot {
  float walk, connect;
};

/// The quadrature over one view's photon paths.
struct Walk {
  std::uint32_t lattice[kLatticeDimensions];
  std::uint32_t seed;
  bool pilot;     ///< It only finds the Pilot, which sets the scale of the roulettes.
  float stretch;  ///< How far flights towards the detector are lengthened, 0 to 1.
  float keep_walk,
      keep_connect;          ///< A photon's importance times these is its chance to go on, and to be scored.
  const std::int32_t* cuts;  ///< DepthCacheLayout::cuts.
};

}  // namespace wambte

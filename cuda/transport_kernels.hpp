// The transport kernels: what they see, and the functions that queue them. All pointers are to the GPU's
// memory. A launch serves every view of a batch, and no view's sums depend on the others in it.
//
// How much work a view needs is decided on the GPU, and kept in its Progress. So the host queues steps
// without knowing: a step takes a bounded portion of what is left, and does nothing for a view that is
// finished.
#pragma once

#include <algorithm>

#include "runtime.hpp"
#include "transport/detector/primary.hpp"
#include "transport/first_order/forward_peak.hpp"
#include "transport/multiple/effort.hpp"

namespace wambte::gpu {

constexpr int kMostViews = 16;

constexpr std::size_t blocks_for(std::size_t items, std::size_t a_block) {
  return (items + a_block - 1) / a_block;
}

/// An array for each view of a batch.
template <class T>
struct ByView {
  T* data;
  std::size_t stride;
  WAMBTE_FN T* operator[](unsigned view) const { return data + view * stride; }
};

struct ViewData {
  Beam beam;
  Nodes first_nodes, multiple_nodes;
  float node_mm;
  Effort effort;
  CacheBudget cache;
};

/// How far a view has come. It starts as zeros.
struct Progress {
  // The first order.
  int waiting;  ///< Blocks on the stack.
  int judged;   ///< Blocks that this step took from it,
  int base;     ///< and how many that left.
  int listed;   ///< The source blocks among them.
  double source_blocks, lit_mm3, refined_mm3;

  // The higher orders. Paths are counted for each replicate.
  int cells;  ///< Of the optical-depth cache.
  float cache_error;
  int paths, wanted;  ///< Before this round, and after it.
  int done, count;    ///< Of this round's: those before this step, and in it.
  bool resumed;       ///< The last step had these paths too, and some ran out of room.
  bool finished;      ///< With both orders.
  double collisions, scored;
};

/// The model, which stays on the GPU, and a batch of views.
struct Job {
  Physics physics;
  Matter matter;
  const ImportanceCell* importance_cells;
  const Octants* octants;
  int importance_cell_count;
  const ViewData* views;
  Progress* progress;  ///< By view.
  int view_count;
  int first_padded, multiple_padded;  ///< The most that any view has.
  int first_parts;                    ///< Images::first_parts.
};

/// Rows of floats that blocks have written, `groups` for each view.
struct Partial {
  float* rows;  ///< views x groups x most x size.
  int groups, most, size;
  int* used;       ///< By view: how many of each group's rows count. Null if all do.
  double* totals;  ///< views x groups x size.
};

/// Adds each group's rows to its totals, in order.
void fold(const Stream& stream, int views, const Partial& partial);

/// Fills `coarse` from `fine`.
void merge_level(const Stream& stream, const Level& fine, const Level& coarse, const float* weights,
                 std::uint32_t seed);

// The importance of the importance cells.

constexpr int kImportanceSlices = 64;

struct Rating {
  ByView<float> paths;  ///< [importance cell][Way][node], with the view's own padding.
  ByView<Flux> flux;
  ByView<float> load;  ///< By importance cell.
  ByView<Importance> importance;
  ByView<float> depths;   ///< Refinement::depths.
  Partial signal;         ///< kImportanceSlices rows of multiple_padded nodes. Its totals start at 0.
  ByView<float> weights;  ///< By node.
  float* limits;          ///< Refinement::limit of each view.
};

/// Finds each importance cell's importance, and the limit that gives the source blocks this total error.
void find_importance(const Stream& stream, const Job& job, const Rating& rating, float total_error);

// Refinement and first order.

constexpr int kTileBlocks = 128;
constexpr int kBlockSlices = 256;

struct Waiting {
  Place at;
  int depth;
};

struct Choice {
  Waiting block;
  SourceBlock source_block;
  int source_blocks, children;  ///< At most one of them is above 0.
};

/// Of kTileBlocks blocks. The counts then become those of all the tiles before it.
struct Tally {
  int source_blocks, children;
  float lit_mm3, refined_mm3;
};

/// The beam at a source block.
struct Light {
  Scatterer from;
  float scale;
  std::int32_t groups[kMostGroups];  ///< See choose_groups.
  float photons[kMostGroups];
};

/// A step takes the top `portion` of a view's stack, and puts back the children of those that it splits. So
/// the stack stays sorted by level, and holds at most the children of one portion on each.
struct FirstOrder {
  Refinement how;
  const Place* top_blocks;
  int top_count, portion;
  ByView<Waiting> stack;
  ByView<Choice> choices;
  ByView<Tally> tallies;
  ByView<SourceBlock> source_blocks;
  ByView<Light> lights;
  Partial signal;  ///< kBlockSlices rows of (1 + first_parts) x first_padded. Its totals start at 0.
};

/// Puts the top blocks on each stack.
void start_refining(const Stream& stream, const Job& job, const FirstOrder& first);
/// The first half of a step: lists the source blocks, in the order of the stack.
void refine_blocks(const Stream& stream, const Job& job, const Rating& rating, const FirstOrder& first);
/// The second half: traces the source blocks' paths, and adds their signals to the totals.
void connect_source_blocks(const Stream& stream, const Job& job, const FirstOrder& first);

// Higher orders.

constexpr int kPathsABlock = 64, kPathsAWarp = 32;

/// See transport/multiple/depth_cache.hpp.
struct DepthCache {
  ByView<float> errors;       ///< By importance cell.
  ByView<std::int32_t> cuts;  ///< By importance cell.
  ByView<std::int32_t> owners;
  ByView<unsigned long long> bids;
  ByView<float> records;  ///< With the view's own padding.
};

/// Cuts the importance cells into cells, none of which has a bid.
void lay_out_cache(const Stream& stream, const Job& job, const Rating& rating, const DepthCache& cache);
/// Traces the cells that have bids.
void trace_cache(const Stream& stream, const Job& job, const DepthCache& cache);

/// What a warp's paths did in a step.
struct Segment {
  int vertices, collisions;
  int next;  ///< The collision at which they go on in the next step; 0 if they have ended.
};

/// A Photon, in a form that the host's code can size.
struct Paused {
  float position[3], direction[3], energy, weight;
};

struct Paths {
  Walk pilot;
  Walk* walks;               ///< By view.
  ByView<Pilot> pilots;      ///< By warp.
  int portion;               ///< Of each replicate's paths in a step; a multiple of kPathsABlock.
  int segment_vertices;      ///< The room of each warp; at least kPathsAWarp.
  ByView<Segment> segments;  ///< [replicate][warp].
  ByView<Vertex> vertices;   ///< [replicate][warp][segment_vertices].
  ByView<Paused> photons;    ///< [replicate][path]: those of the warps that go on.
  Partial signal;  ///< For each replicate, a row of multiple_padded from each block. Its totals start at 0.
};

/// Follows the pilot's paths to their first collision.
void run_pilot(const Stream& stream, const Job& job, const Rating& rating, const Paths& paths);
/// Sets the roulettes from the pilot, and the first step's paths.
void start_paths(const Stream& stream, const Job& job, const Paths& paths);

// A step is these three, with trace_cache after the first.

/// Follows the paths. Each collision that is to be scored bids for its cell, and is listed.
void walk_paths(const Stream& stream, const Job& job, const Rating& rating, const DepthCache& cache,
                const Paths& paths);
/// Adds the listed collisions to the totals.
void score_paths(const Stream& stream, const Job& job, const DepthCache& cache, const Paths& paths);
/// Sets the next step's paths. How many a view wants depends on its first order, so it may have to pause.
void advance_paths(const Stream& stream, const Job& job, const FirstOrder& first, const Paths& paths);

// The forward peak.

constexpr int kPeakThreads = 4096;  ///< For each view.

/// See ForwardPeakSetup. With no layers, nothing is worked out and the view's map is not written.
struct ForwardPeakView {
  Layers layers;
  int rays[2], size[2], radius[2];

  float area;  ///< Of a ray, in pixels of the map.
};

struct ForwardPeak {
  const ForwardPeakView* views;
  int most_size[2], most_radius[2];
  ByView<Deposit> deposits;  ///< Those along a, then those along b.
  ByView<float> blurs;
  ByView<float> scratch;  ///< (channels + layers x materials) x kPeakThreads.
  ByView<float> rays;     ///< [layer][b][a].
  ByView<float> sharp;    ///< The same for the map's pixels, with the margin of the blurs.
  ByView<float> map;      ///< [b][a].
};

void map_forward_peak(const Stream& stream, const Job& job, const ForwardPeak& forward_peak);

// Images.

/// Evenly spaced rows of pixels, from the detector's first to its last.
struct PixelRows {
  const Beam* beams;
  ByView<float> ends;  ///< The first and the last row: 2 x Nodes::kArrays x columns.
  int views, rows, columns;
};

/// `out` is views x rows x columns: the signal for each mm2 with no object.
void open_beam(const Stream& stream, const Physics& physics, const Lines& lines, const PixelRows& pixels,
               float* out);
/// `out` is the primary or, with `thickness_scale` above 0, each material's line integrals times that.
void trace_pixels(const Stream& stream, const Physics& physics, const Lines& lines, const VoxelArrays& voxels,
                  const PixelRows& pixels, float thickness_scale, float* out);

/// A weighted sum of `count` consecutive values.
struct Tap {
  static constexpr int kPoints = 4;
  int first, count;
  float weight[kPoints];
};

struct Upsampling {
  int views, images, rows, columns;
  int fine_columns[kMostViews];
  ByView<float> fine;  ///< One lattice for each view and image.
  ByView<Tap> taps;    ///< Across the lattice by column, down it by row, and down the open beam by row.
  ByView<float> open;
  float* out;  ///< views x images x rows x columns.
};

/// Interpolates the lattices at each pixel, and divides by the open beam.
void upsample(const Stream& stream, const Upsampling& upsampling);

}  // namespace wambte::gpu

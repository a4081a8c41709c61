// The transport kernels: what they see, and the functions that queue them. All pointers are to the GPU's
// memory. A launch serves every view of a batch, and no view's sums depend on the others in it.
#pragma once

#include "runtime.hpp"
#include "transport/detector/primary.hpp"
#include "transport/first_order/forward_peak.hpp"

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

/// A number for each view of a batch; 0 for those that it lacks.
struct Counts {
  int of[kMostViews];
  [[nodiscard]] int most() const { return *std::max_element(of, of + kMostViews); }
};

struct ViewData {
  Beam beam;
  Nodes first_nodes, multiple_nodes;
  float node_mm;
};

/// The model, which stays on the GPU, and a batch of views.
struct Job {
  Physics physics;
  Matter matter;
  const ImportanceCell* importance_cells;
  const Octants* octants;
  int importance_cell_count;
  const ViewData* views;
  int view_count;
  int first_padded, multiple_padded;  ///< The most that any view has.
  int first_parts;                    ///< Images::first_parts.
};

/// Adds up `parts` rows of `size` floats, in order, for each of `groups`, and adds that to totals[group].
void fold(const Stream& stream, const float* rows, int groups, int parts, int size, double* totals);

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
  float* partial;         ///< views x kImportanceSlices x multiple_padded.
  ByView<double> signal;  ///< By node, multiple_padded apart. It starts at 0.
  ByView<float> weights;  ///< By node.
  float* limits;          ///< Refinement::limit of each view.
};

/// Finds each importance cell's importance, and the limit that gives the source blocks this total error.
void find_importance(const Stream& stream, const Job& job, const Rating& rating, float total_error);

// Refinement and first order.

constexpr int kTileBlocks = 128;
constexpr int kBlockSlices = 256;

struct Choice {
  SourceBlock source_block;
  int source_blocks, children;  ///< At most one of them is above 0.
};

/// Of kTileBlocks blocks.
struct Tally {
  int source_blocks, children;
  float variance, lit_mm3;
};

/// Some blocks of one level.
struct Pass {
  Refinement how;
  int depth;
  ByView<Place> places;
  Counts counts;
  ByView<Choice> choices;
  ByView<Tally> tallies;
};

/// Fills the choices and the tallies.
void judge_blocks(const Stream& stream, const Job& job, const Rating& rating, const Pass& pass);
/// Lists the source blocks, and the children of the blocks that are split, in the order of the blocks.
void list_blocks(const Stream& stream, const Job& job, const Pass& pass, ByView<SourceBlock> source_blocks,
                 ByView<Place> children);

/// The beam at a source block.
struct Light {
  Scatterer from;
  float scale;
  std::int32_t groups[kMostGroups];  ///< See choose_groups.
  float photons[kMostGroups];
};

struct SourceBlocks {
  ByView<SourceBlock> source_blocks;
  ByView<Light> lights;
  Counts counts;
  float* partial;  ///< views x kBlockSlices x first_parts x first_padded.
  double* totals;  ///< views x first_parts x first_padded.
};

/// Traces the source blocks' paths, and adds their signals to the totals.
void connect_source_blocks(const Stream& stream, const Job& job, const SourceBlocks& source_blocks);

// Higher orders.

constexpr int kPathsABlock = 64;

/// See transport/multiple/depth_cache.hpp.
struct DepthCache {
  Counts counts;  ///< Of cells.
  ByView<std::int32_t> owners;
  ByView<unsigned long long> bids;
  ByView<float> records;  ///< With the view's own padding.
};

/// Traces the cells that have bids.
void trace_cache(const Stream& stream, const Job& job, const DepthCache& cache);

struct PathCounters {
  unsigned long long collisions, scored;
};

struct Paths {
  /// After the nodes, a row holds the summed importances at the first collision.
  enum Extra { kWalkImportance, kConnectImportance, kExtras };
  const Walk* walks;  ///< By view.
  int replicates;
  bool bidding;            ///< Collisions then only bid for their cells, and nothing is added up.
  Counts first, apart;     ///< The first replicate's first path, and how much later the next replicate's is.
  Counts counts;           ///< Of each replicate's paths.
  int row;                 ///< multiple_padded + kExtras.
  float* partial;          ///< views x copies x blocks x row.
  double* totals;          ///< views x copies x row.
  PathCounters* counters;  ///< By view.
};

/// Follows the paths, and adds their scores to the totals.
void follow_paths(const Stream& stream, const Job& job, const Rating& rating, const DepthCache& cache,
                  const Paths& paths);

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
  Counts fine_columns;
  ByView<float> fine;  ///< One lattice for each view and image.
  ByView<Tap> taps;    ///< Across the lattice by column, down it by row, and down the open beam by row.
  ByView<float> open;
  float* out;  ///< views x images x rows x columns.
};

/// Interpolates the lattices at each pixel, and divides by the open beam.
void upsample(const Stream& stream, const Upsampling& upsampling);

}  // namespace wambte::gpu

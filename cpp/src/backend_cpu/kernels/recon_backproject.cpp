// Back-projects with the lanes along z.
//
// A column of voxels reads the same two columns of pixels throughout, so those are packed into one, and a
// single instruction blends them. A run of its slices reads a window of two vectors of rows, and a
// permutation then does the work of a gather.
//
// Each packed column has a scale of its own. A view's term is therefore right to about 2e-5 of the largest
// value in its column, and these errors average out over the views.
#include "recon/fdk_math.hpp"
#include "recon/kernels.hpp"

namespace wambte::WAMBTE_ISA {
namespace {

using Index = std::ptrdiff_t;

// A patch of voxel columns, one for each lane, stays in the first-level cache while the views pass over it.
// It is nearly square, so that its shadow is narrow and its columns share their pixels.
constexpr int kPatchWidth = 4, kPatchHeight = kLanes / kPatchWidth;
constexpr int kMostRuns = 256 / kLanes;
constexpr int kWindow = 2 * kLanes;
static_assert(kWindow <= kRowMargin);
constexpr int kLargest = 32767;  ///< Of a packed value, and the sum of the two shares.

/// The slices that are worked on together, as runs of one vector.
struct Slab {
  int first, runs;
  int run;  ///< The slices in a run. Where rows are much thinner than slices, some lanes stay idle.
};

struct Patch {
  Real x, y;
  Int inside;
};

/// Where one view's windows lie, for each column of a patch.
struct Windows {
  std::int32_t shares[kLanes];  ///< Of the two columns, packed as they are.
  float weight[kLanes], row_step[kLanes];
  std::int32_t start[kMostRuns][kLanes];  ///< In the frame.
  float first_row[kMostRuns][kLanes];     ///< In the window.
};

WAMBTE_FN Int packed(Int low, Int high) { return (low & 0xffff) | as_signed(as_unsigned(high) << 16U); }

WAMBTE_FN Patch patch_at(const FdkLayout& g, int x, int y) {
  const Int i = x + lane_index() % kPatchWidth, j = y + lane_index() / kPatchWidth;
  return {to_real(i), to_real(j),
          within_reach(g, to_real(i), to_real(j)) & (i < g.size[0]) & (j < g.size[1])};
}

/// The most slices whose rows fit in a window, anywhere in the tile.
WAMBTE_FN int longest_run(const BackprojectTask& task) {
  const FdkLayout& g = *task.layout;
  const Int corner = lane_index();
  const Real squares = squared_radius(g, to_real(task.first_x + (corner & 1) * (kTileVoxels - 1)),
                                      to_real(task.first_y + (corner >> 1 & 1) * (kTileVoxels - 1)));
  // The bits of floats above 0 are in the same order as they.
  const Real radius = min(sqrt(from_bits(splat(largest(to_bits(squares))))), splat(g.reach_mm));
  const Real slices_a_row = max(1.F - radius * g.depth_per_mm, splat(1e-3F)) / g.row_step;
  // A run starts less than one row into its window, and its last slice reads the row above it too.
  return 1 + to_int(min((kWindow - 2.01F) * slices_a_row, splat(kLanes - 1.F)))[0];
}

WAMBTE_FN void find_windows(const BackprojectTask& task, int view, const Patch& patch, const Slab& slab,
                            Windows& w) {
  const FdkLayout& g = *task.layout;
  const Footprint f = locate(g, task.chunk->views[view], patch.x, patch.y);
  const Int column = patch.inside ? f.column : Int{};
  const Real row = patch.inside ? f.row : Real{}, step = patch.inside ? f.row_step : Real{};
  const Real weight = f.left + f.right;
  const Int right = to_int((patch.inside ? f.right / weight : Real{}) * float{kLargest} + 0.5F);
  store(w.shares, packed(kLargest - right, right));
  store(w.weight, weight * gather(task.scales + static_cast<Index>(view) * g.filtered_width, column));
  store(w.row_step, step);
  for (int run = 0; run < slab.runs; ++run) {
    const auto slice = static_cast<float>(g.first_slice + slab.first + run * slab.run);
    const Real at = clamp(row + step * slice, -kRowMargin, static_cast<float>(g.height - 1)),
               whole = floor(at);
    store(w.start[run], column * task.filtered.column_stride + to_int(whole));
    store(w.first_row[run], at - whole);
  }
}

/// The window's value at fractional rows. Those of idle lanes may lie outside it.
WAMBTE_FN Real interpolated(Real low, Real high, Real rows) {
  const Int row = to_int(rows);
  const Real below = lookup_pair(low, high, row), above = lookup_pair(low, high, row + 1);
  return below + fraction(rows) * (above - below);
}

using Sums = Real[kLanes][kMostRuns];

WAMBTE_FN void add_view(const float* frame, const Patch& patch, const Windows& w, int runs, Sums& sums) {
  for (int lane = 0; lane < kLanes; ++lane) {
    if (patch.inside[lane] == 0) continue;
    const Real weight = splat(w.weight[lane]), rise = to_real(lane_index()) * w.row_step[lane];
    const Int shares = splat(w.shares[lane]);
    const auto blended = [&](const float* at) { return to_real(dot_halves(to_bits(load(at)), shares)); };
#pragma GCC unroll 2
    for (int run = 0; run < runs; ++run) {
      const float* at = frame + w.start[run][lane];
      sums[lane][run] +=
          weight * interpolated(blended(at), blended(at + kLanes), rise + w.first_row[run][lane]);
    }
  }
}

/// Calls visit(sums, voxels) for each run of the patch.
template <class Visit>
WAMBTE_FN void each_run(const BackprojectTask& task, const Patch& patch, const Slab& slab, Sums& sums,
                        Visit visit) {
  for (int lane = 0; lane < kLanes; ++lane) {
    if (patch.inside[lane] == 0) continue;
    const auto x = static_cast<Index>(patch.x[lane]), y = static_cast<Index>(patch.y[lane]);
    float* voxels = task.volume + (y * task.layout->size[0] + x) * task.z_stride + slab.first;
    for (int run = 0; run < slab.runs; ++run, voxels += slab.run) visit(sums[lane][run], voxels);
  }
}

WAMBTE_FN void add_views(const BackprojectTask& task, const Patch& patch, const Slab& slab) {
  Sums sums;
  each_run(task, patch, slab, sums, [](Real& sum, const float* voxels) { sum = load(voxels); });
  Windows windows[2];  // One is written while the other is read, or loads would wait for the stores.
  find_windows(task, 0, patch, slab, windows[0]);
  for (int view = 0; view < task.chunk->count; ++view) {
    if (view + 1 < task.chunk->count) find_windows(task, view + 1, patch, slab, windows[~view & 1]);
    add_view(task.filtered.values + view * task.filtered.frame_stride, patch, windows[view & 1], slab.runs,
             sums);
  }
  each_run(task, patch, slab, sums, [&](Real sum, float* voxels) { store_first(voxels, sum, slab.run); });
}

/// Repeats the first and the last row over the margins, and gives the largest size. NaN is passed on.
WAMBTE_FN float extend_column(float* column, int height) {
  const Real first = splat(column[0]), last = splat(column[height - 1]);
  for (int k = 0; k < kRowMargin; k += kLanes)
    store(column - kRowMargin + k, first), store(column + height + k, last);
  Int bits{};  // They are in the order of the sizes, and those of NaN are the highest.
  for (int row = 0; row < height; row += kLanes) bits = max(bits, to_bits(load(column + row)) & 0x7fffffff);
  return same_bits<float>(largest(bits));
}

}  // namespace

void pack_frame(const PackTask& task) {
  const FdkLayout& g = *task.layout;
  const Index stride = task.filtered.column_stride;
  float* column = task.filtered.values + task.view * task.filtered.frame_stride;
  float* scales = task.scales + static_cast<Index>(task.view) * g.filtered_width;
  float next = extend_column(column, g.height);
  for (int c = 0; c + 1 < g.filtered_width; ++c, column += stride) {
    const float own = next;
    next = extend_column(column + stride, g.height);
    const float most = own > next || own != own ? own : next, unit = most / (kLargest - 1) + 1e-30F;
    scales[c] = unit / kLargest;
    const auto rounded = [per_unit = 1 / unit](const float* values) {
      constexpr float kRounding = 0x1.8p23F;  // Adding it leaves the nearest whole number in the lowest bits.
      return to_bits(load(values) * per_unit + kRounding);
    };
    for (int row = -kRowMargin; row < g.height + kRowMargin; row += kLanes)
      store(column + row, from_bits(packed(rounded(column + row), rounded(column + stride + row))));
  }
}

void backproject_tile(const BackprojectTask& task) {
  const int run = longest_run(task), runs = (task.layout->slices + run - 1) / run;
  const int slabs = (runs + kMostRuns - 1) / kMostRuns;
  for (int index = 0; index < slabs; ++index) {
    const int first = index * runs / slabs;
    const Slab slab{first * run, (index + 1) * runs / slabs - first, run};
    for (int y = task.first_y; y < task.first_y + kTileVoxels; y += kPatchHeight) {
      for (int x = task.first_x; x < task.first_x + kTileVoxels; x += kPatchWidth) {
        const Patch patch = patch_at(*task.layout, x, y);
        if (any(patch.inside)) add_views(task, patch, slab);
      }
    }
  }
}

}  // namespace wambte::WAMBTE_ISA

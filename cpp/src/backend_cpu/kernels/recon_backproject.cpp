// Back-projects with the lanes along z, in 16-bit integers, and adds up in floats.
//
// A column of voxels reads the same two columns of pixels throughout, so those are blended once into a line.
// A voxel lies between an even row of that line and an odd one. The two kinds are kept apart, so that one
// segment of each holds all the rows that a run of up to eight slices needs, and a permutation does the work
// of a gather.
//
// Each column of pixels has a scale of its own. A view's term is therefore right to about 4e-5 of the largest
// value in its column, and these errors average out over the views.
#include "recon/fdk_math.hpp"
#include "recon/kernels.hpp"
#include "simd/shorts.hpp"

namespace wambte::WAMBTE_ISA {
namespace {

using Index = std::ptrdiff_t;

// A patch of voxel columns stays in the first-level cache while the views pass over it. It is square, so that
// its shadow is narrow and its columns share their pixels.
constexpr int kPatchSide = 4, kPatchColumns = kPatchSide * kPatchSide;
constexpr int kMostRuns = 32, kMostVectors = kMostRuns / kSegments;
/// The pairs of rows that a patch's slices may span. The rest of a line allows for alignment and a last
/// segment.
constexpr int kMostPairs = kLinePairs - 2 * kShorts;

struct Patch {
  int x, y;          ///< Of its first column.
  int run;           ///< The slices in a run. Where rows are much thinner than slices, some lanes stay idle.
  int most_vectors;  ///< Each has kSegments runs.
  int first, vectors;  ///< Its first slice among those in view, and how many vectors follow.
  std::int32_t inside[kPatchColumns];
  Widened sums[kPatchColumns][kMostVectors][2];
};

WAMBTE_FN Real patch_x(const Patch& patch, int column) {
  return to_real(patch.x + (lane_index() + column) % kPatchSide);
}
WAMBTE_FN Real patch_y(const Patch& patch, int column) {
  return to_real(patch.y + (lane_index() + column) / kPatchSide);
}

/// Marks the columns that are reconstructed, says whether there are any, and sizes the runs.
WAMBTE_FN bool lay_out(const FdkLayout& g, Patch& patch) {
  Int farthest = splat(-1);  // The bits of floats above 0 are in the same order as they.
  for (int column = 0; column < kPatchColumns; column += kLanes) {
    const Real i = patch_x(patch, column), j = patch_y(patch, column);
    const Int inside = within_reach(g, i, j) & (to_int(i) < g.size[0]) & (to_int(j) < g.size[1]);
    store(patch.inside + column, inside);
    farthest = max(farthest, inside ? to_bits(squared_radius(g, i, j)) : farthest);
  }
  if (largest(farthest) < 0) return false;
  const Real depth = max(1.F - sqrt(from_bits(splat(largest(farthest)))) * g.depth_per_mm, splat(1e-3F));
  const Real slices_a_pair = depth * (2 / g.row_step);
  // A run starts less than one pair into its segments, and its last even row may lie half a pair further on.
  patch.run = 1 + to_int(min((kSegment - 1.51F) * slices_a_pair, splat(kSegment - 1.F)))[0];
  patch.most_vectors = to_int(
      clamp(slices_a_pair * (kMostPairs / static_cast<float>(kSegments * patch.run)), 1.F, kMostVectors))[0];
  return true;
}

/// Where one view's lines lie for kLanes columns of voxels. Heights are in 65536ths of a pair of rows.
struct Heights {
  Int first_pair;  ///< Of the line, in the frame.
  int pairs;       ///< The longest line's.
  Int start, to_next_slice, to_next_run, to_next_vector;
  std::int32_t segments[kMostRuns][kLanes];  ///< Where each run's segments start in the line.
};

WAMBTE_FN void find_heights(const FdkLayout& g, const Patch& patch, const Footprint& f, Int inside,
                            Heights& h) {
  const auto fixed = [](Real pairs) { return to_int(floor(clamp(pairs, -2e4F, 2e4F) * 65536.F + 0.5F)); };
  const auto in_margins = [&](Int pair) {
    return min(max(pair, splat(-kSegment)), splat((g.height + 1) / 2));
  };
  // A frame with a single group of rows may be far thinner than a slice.
  const Real step = inside ? min(0.5F * f.row_step, splat(100.F)) : Real{},
             run = step * static_cast<float>(patch.run);
  const Real start =
      inside ? 0.5F * (f.row + f.row_step * static_cast<float>(g.first_slice + patch.first)) : Real{};
  h.first_pair = in_margins(to_int(floor(clamp(start - 0.01F, -1e6F, 1e6F)))) & -kShorts;
  h.to_next_slice = fixed(step);
  h.to_next_run = fixed(run);
  h.to_next_vector = fixed(run * float{kSegments});
  // The steps are rounded, so the middle is placed exactly and the ends err least.
  const int middle = patch.vectors / 2;
  h.start = fixed(start - to_real(h.first_pair) + run * static_cast<float>(kSegments * middle)) -
            h.to_next_vector * middle;
  const Int lowest = max(-kSegment - h.first_pair, Int{});
  const Int highest = min((g.height + 1) / 2 - h.first_pair, splat(kLinePairs - kSegment));
  Int at = h.start, segment{};
  for (int vector = 0; vector < patch.vectors; ++vector, at += h.to_next_vector) {
    for (int s = 0; s < kSegments; ++s) {
      segment = min(max((at + h.to_next_run * s) >> 16, lowest), highest);
      store(h.segments[vector * kSegments + s], segment);
    }
  }
  h.pairs = largest(segment) + kSegment;
}

/// The even rows, then the odd ones. They are within 2^14, so that their differences fit.
using Line = std::int16_t[2][kLinePairs];

WAMBTE_FN void add_line(const Line& line, const Heights& h, int lane, float weight, int vectors,
                        Widened (*sums)[2]) {
  // A slice lies `whole` pairs and a `part` above the first of its run. Fractions are stored less a half,
  // which makes them signed.
  const int step = h.to_next_slice[lane];
  const Words lanes = segment_lane(), part = lanes * low_word(step) ^ 0x8000;
  const Words whole = (lanes * low_word(step >> 8) + (lanes * low_word(step & 0xff) >> 8)) >> 8;
  const Words first_pick = whole * kNextPick + kFirstPick, onwards = low_word(h.to_next_vector[lane]);
  Words fraction = part + low_word(h.start[lane]) + segment_index() * low_word(h.to_next_run[lane]);
  const std::int32_t* segments = &h.segments[0][lane];
  for (int vector = 0; vector < vectors;
       ++vector, fraction += onwards, segments += std::ptrdiff_t{kSegments} * kLanes) {
    const Shorts carried = as_signed(fraction) < as_signed(part), lower_half = as_signed(fraction) >> 15;
    const Words odd_pick = first_pick + (as_unsigned(carried) & kNextPick);
    const Words even_pick = odd_pick + (~as_unsigned(lower_half) & kNextPick);
    const Shorts even = pick(line[0], segments, kLanes, even_pick),
                 odd = pick(line[1], segments, kLanes, odd_pick);
    const Shorts value = odd + scaled(even - odd, as_signed(fraction) ^ lower_half);
    sums[vector][0] += weight * widen<false>(value);
    sums[vector][1] += weight * widen<true>(value);
  }
}

/// Adds a view to kLanes columns of the patch. All lines are written before the first is read, or loads would
/// wait for the stores.
WAMBTE_FN void add_view(const BackprojectTask& task, int view, Patch& patch, int first_column) {
  const FdkLayout& g = *task.layout;
  const Int inside = load(patch.inside + first_column);
  if (!any(inside)) return;
  const Footprint f =
      locate(g, task.chunk->views[view], patch_x(patch, first_column), patch_y(patch, first_column));
  Heights h;
  find_heights(g, patch, f, inside, h);
  const Index stride = task.packed.column_stride, first = static_cast<Index>(view) * g.filtered_width;
  const Int column = inside ? f.column : Int{};
  Real left, right;
  for (int lane = 0; lane < kLanes; ++lane) {
    left[lane] = task.packed.scales[first + column[lane]];
    right[lane] = task.packed.scales[first + column[lane] + 1];
  }
  const Real total = f.left * left + f.right * right, share = f.right * right / total;
  constexpr int kWhole = 1 << 14;
  const Int rights = to_int((share > 0.F ? min(share, splat(1.F)) : Real{}) * float{kWhole} + 0.5F);
  alignas(64) Line lines[kLanes];
  for (int lane = 0; lane < kLanes; ++lane) {
    const std::int16_t* from =
        task.packed.values + (first + column[lane]) * stride + kPackedMargin + h.first_pair[lane];
    const Shorts of_right = as_signed(low_word(rights[lane])), of_left = kWhole - of_right;
    const auto blend = [&](const std::int16_t* at) {
      return scaled(load(at), of_left) + scaled(load(at + stride), of_right);
    };
    for (int pair = 0; pair < h.pairs; pair += kShorts) {
      store(lines[lane][0] + pair, blend(from + pair));
      store(lines[lane][1] + pair, blend(from + stride / 2 + pair));
    }
  }
  const Real weights = total * (2.F / 65536);
  for (int lane = 0; lane < kLanes; ++lane) {
    if (inside[lane] != 0)
      add_line(lines[lane], h, lane, weights[lane], patch.vectors, patch.sums[first_column + lane]);
  }
}

/// Copies between the volume and the patch's sums. Each run covers the idle lanes of the one before.
template <bool ToVolume>
WAMBTE_FN void exchange(const BackprojectTask& task, Patch& patch) {
  constexpr int kHalf = kSegment / 2;
  for (int column = 0; column < kPatchColumns; ++column) {
    if (patch.inside[column] == 0) continue;
    const Index y = patch.y + column / kPatchSide, x = patch.x + column % kPatchSide;
    float* voxels = task.volume + (y * task.layout->size[0] + x) * task.z_stride + patch.first;
    float following[kSegment];
    __builtin_memcpy(following, voxels + Index{patch.vectors} * kSegments * patch.run, sizeof following);
    for (int run = 0; run < patch.vectors * kSegments; ++run, voxels += patch.run) {
      for (Index half = 0; half < 2; ++half) {
        float *here = reinterpret_cast<float*>(&patch.sums[column][run / kSegments][half]) +
                      Index{run % kSegments} * kHalf,
              *there = voxels + half * kHalf;
        __builtin_memcpy(ToVolume ? there : here, ToVolume ? here : there, kHalf * sizeof(float));
      }
    }
    if (ToVolume) __builtin_memcpy(voxels, following, sizeof following);
  }
}

}  // namespace

void pack_frame(const PackTask& task) {
  const FdkLayout& g = *task.layout;
  const int pairs = g.height / 2, half = task.packed.column_stride / 2;
  for (Index column = 0; column < g.filtered_width; ++column) {
    const float* from =
        task.filtered.values + task.view * task.filtered.frame_stride + column * task.filtered.column_stride;
    std::int32_t bits = 0;  // Of the largest size. Those of NaN are the highest, so it is passed on.
    for (int row = 0; row < g.height; ++row) {
      const std::int32_t size = same_bits<std::int32_t>(from[row]) & 0x7fffffff;
      bits = size > bits ? size : bits;
    }
    const float scale = same_bits<float>(bits) / 32760 + 1e-30F, per_scale = 1 / scale;
    const auto packed = [&](Index row) {
      constexpr float kRounding = 0x1.8p23F;  // Adding it leaves the nearest whole number in the lowest bits.
      return static_cast<std::int16_t>(same_bits<std::int32_t>(from[row] * per_scale + kRounding));
    };
    const Index index = static_cast<Index>(task.view) * g.filtered_width + column;
    task.packed.scales[index] = scale;
    std::int16_t *even = task.packed.values + index * task.packed.column_stride + kPackedMargin,
                 *odd = even + half;
    const std::int16_t lowest = packed(0), highest = packed(g.height - 1);
    for (int i = -kPackedMargin; i < 0; ++i) even[i] = odd[i] = lowest;
    for (Index i = 0; i < pairs; ++i) even[i] = packed(2 * i), odd[i] = packed(2 * i + 1);
    for (int i = pairs; i < half - kPackedMargin; ++i) even[i] = odd[i] = highest;
  }
}

void backproject_tile(const BackprojectTask& task) {
  const FdkLayout& g = *task.layout;
  Patch patch;
  for (patch.y = task.first_y; patch.y < task.first_y + kTileVoxels; patch.y += kPatchSide) {
    for (patch.x = task.first_x; patch.x < task.first_x + kTileVoxels; patch.x += kPatchSide) {
      if (!lay_out(g, patch)) continue;
      const int slices = kSegments * patch.run;
      for (patch.first = 0; patch.first < g.slices; patch.first += patch.vectors * slices) {
        const int left = (g.slices - patch.first + slices - 1) / slices;
        patch.vectors = left < patch.most_vectors ? left : patch.most_vectors;
        exchange<false>(task, patch);
        for (int view = 0; view < task.chunk->count; ++view) {
          for (int column = 0; column < kPatchColumns; column += kLanes) add_view(task, view, patch, column);
        }
        exchange<true>(task, patch);
      }
    }
  }
}

}  // namespace wambte::WAMBTE_ISA

// Back-projects with the lanes along z. A column of voxels reads the same two columns of pixels throughout,
// so those are blended once, in a stream of aligned loads. Neighbouring slices then read neighbouring rows of
// that line, and a permutation does the work of a gather.
#include "recon/fdk_math.hpp"
#include "recon/kernels.hpp"

namespace wambte::WAMBTE_ISA {
namespace {

using Index = std::ptrdiff_t;

// A patch of voxel columns, one for each lane, stays in the first-level cache while the views pass over it.
// It is nearly square, so that its shadow is narrow and its columns share their pixels.
constexpr int kPatchWidth = 4, kPatchHeight = kLanes / kPatchWidth, kSlabSlices = 256;
constexpr int kSteepest = 4;  // In rows a slice. Only voxels near the source of a very wide cone pass it.
constexpr int kLineLength = kSlabSlices * kSteepest + 8 * kLanes;

/// line[row] and line[row + 1], for rows that rise by less than `Steepness` from lane to lane.
template <int Steepness>
WAMBTE_FN void read_line(const float* line, Int row, Real& below, Real& above) {
#if WAMBTE_LANES == 4
  below = gather(line, row);
  above = gather(line + 1, row);
#else
  const float* window = line + row[0];
  const auto pick = [](const float* pair, Int index) -> Real {
#if WAMBTE_LANES == 16
    return _mm512_permutex2var_ps(load(pair), same_bits<__m512i>(index), load(pair + kLanes));
#else
    return _mm256_blendv_ps(_mm256_permutevar8x32_ps(load(pair), same_bits<__m256i>(index)),
                            _mm256_permutevar8x32_ps(load(pair + kLanes), same_bits<__m256i>(index)),
                            from_bits(as_signed(as_unsigned(index) << 28)));
#endif
  };
  const auto value = [&](Int index) {
    if constexpr (Steepness == 2) return pick(window, index);
    return index < 2 * kLanes ? pick(window, index) : pick(window + Index{2} * kLanes, index);
  };
  below = value(row - row[0]);
  above = value(row - row[0] + 1);
#endif
}

/// A run of slices, placed on its line.
struct Run {
  const float* line;
  float first_row, row_step, last_row;
  float* voxels;
  int count;
};

template <int Steepness, bool Clamp>
WAMBTE_FN void add_run(const Run& run) {
  Real rows = run.first_row + to_real(lane_index()) * run.row_step;
  for (int k = 0; k < run.count; k += kLanes, rows += run.row_step * kLanes) {
    const Real at = Clamp ? clamp(rows, 0.F, run.last_row) : rows;
    const Int row = to_int(at);
    Real below, above;
    read_line<Steepness>(run.line, row, below, above);
    store(run.voxels + k, load(run.voxels + k) + below + (at - to_real(row)) * (above - below));
  }
}

WAMBTE_FN void add_run(const Run& run) {
  const bool inside =
      run.first_row >= 0 && run.first_row + static_cast<float>(run.count) * run.row_step < run.last_row;
  if (run.row_step < 1.99F) {
    inside ? add_run<2, false>(run) : add_run<2, true>(run);
  } else {
    inside ? add_run<kSteepest, false>(run) : add_run<kSteepest, true>(run);
  }
}

struct Patch {
  Real x, y;
  Int inside;
  float* voxels[kLanes];
  int first_slice, count;
};

/// `lines` holds two lines. One is written while the other is read, or loads would wait for the stores.
WAMBTE_FN void add_view(const BackprojectTask& task, int view, const Patch& patch, float* lines) {
  const FdkLayout& g = *task.layout;
  const float* frame = task.filtered.values + view * task.filtered.frame_stride;
  const int stride = task.filtered.column_stride;
  const auto top = static_cast<float>(g.height - 1);
  Footprint f = locate(g, task.chunk->views[view], patch.x, patch.y);
  f.row += f.row_step * static_cast<float>(patch.first_slice);
  const Int low = to_int(clamp(f.row, 0.F, top)) & -kLanes;
  const Int high = to_int(clamp(f.row + f.row_step * static_cast<float>(patch.count), 0.F, top)) + 2;
  const Real first_row = f.row - to_real(low), last_row = top - to_real(low);

  Run waiting{lines, 0, 0, 0, nullptr, 0};
  for (int lane = 0; lane < kLanes; ++lane) {
    if (patch.inside[lane] == 0) continue;
    const float* left = frame + static_cast<Index>(f.column[lane]) * stride;
    const Real left_weight = splat(f.left[lane]), right_weight = splat(f.right[lane]);
    float* voxels = patch.voxels[lane];
    if (f.row_step[lane] >= kSteepest - 0.01F) {
      const Footprint one{Int{}, left_weight, right_weight, splat(f.row[lane]), splat(f.row_step[lane])};
      for (int k = 0; k < patch.count; k += kLanes) {
        store(voxels + k,
              load(voxels + k) + backprojected(g, left, stride, 1, one, to_real(lane_index() + k)));
      }
      continue;
    }
    float* line = waiting.line == lines ? lines + kLineLength : lines;
    const float* from = left + low[lane];
    for (int r = 0, count = high[lane] - low[lane]; r < count; r += kLanes) {
      store(line + r, left_weight * load(from + r) + right_weight * load(from + stride + r));
    }
    add_run(waiting);
    waiting = {line, first_row[lane], f.row_step[lane], last_row[lane], voxels, patch.count};
  }
  add_run(waiting);
}

}  // namespace

void backproject_tile(const BackprojectTask& task) {
  const FdkLayout& g = *task.layout;
  const int slices = (g.slices + kLanes - 1) / kLanes * kLanes;
  alignas(64) float lines[2 * kLineLength] = {};
  for (int first = 0; first < slices; first += kSlabSlices) {
    const int count = slices - first < kSlabSlices ? slices - first : kSlabSlices;
    for (int y = task.first_y; y < task.first_y + kTileVoxels; y += kPatchHeight) {
      for (int x = task.first_x; x < task.first_x + kTileVoxels; x += kPatchWidth) {
        const Int i = x + lane_index() % kPatchWidth, j = y + lane_index() / kPatchWidth;
        const Int inside = within_reach(g, to_real(i), to_real(j)) & (i < g.size[0]) & (j < g.size[1]);
        if (!any(inside)) continue;
        Patch patch{to_real(i), to_real(j), inside, {}, g.first_slice + first, count};
        for (int lane = 0; lane < kLanes; ++lane) {
          const Index column = inside[lane] != 0 ? static_cast<Index>(j[lane]) * g.size[0] + i[lane] : 0;
          patch.voxels[lane] = task.volume + column * task.z_stride + first;
        }
        for (int view = 0; view < task.chunk->count; ++view) add_view(task, view, patch, lines);
      }
    }
  }
}

}  // namespace wambte::WAMBTE_ISA

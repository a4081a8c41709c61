// Back-projects with the lanes along z. Neighbouring slices read neighbouring rows of the same two columns,
// so plain loads and a permutation do the work of gathers.
#include "recon/fdk_math.hpp"
#include "recon/kernels.hpp"

namespace wambte::WAMBTE_ISA {
namespace {

using Index = std::ptrdiff_t;

// A row of a tile, this many slices deep, stays in the first-level cache while the views pass over it.
constexpr int kSlabSlices = 256;

/// Lane `index` of a followed by b. Only the index's low bits count.
WAMBTE_FN Real pick(Real a, Real b, Int index) {
#if WAMBTE_LANES == 16
  return _mm512_permutex2var_ps(a, same_bits<__m512i>(index), b);
#elif WAMBTE_LANES == 8
  const auto lanes = same_bits<__m256i>(index);
  return _mm256_blendv_ps(_mm256_permutevar8x32_ps(a, lanes), _mm256_permutevar8x32_ps(b, lanes),
                          from_bits(as_signed(as_unsigned(index) << 28)));
#elif defined(__clang__) || defined(__x86_64__)
  float both[2 * kLanes];
  store(both, a);
  store(both + kLanes, b);
  return gather(both, index & (2 * kLanes - 1));
#else
  return __builtin_shuffle(a, b, index);
#endif
}

/// One lane of a Footprint, for a run of slices.
struct Column {
  const float *left, *right;
  float left_weight, right_weight, row, row_step;
};

/// Adds to `count` slices. A vector of slices must span fewer than `Loads` vectors of rows.
template <int Loads, bool Clamp>
WAMBTE_FN void add_column(const Column& c, float last_row, float* voxels, int count) {
  Real rows = c.row + to_real(lane_index()) * c.row_step;
  for (int k = 0; k < count; k += kLanes, rows += c.row_step * kLanes) {
    const Real at = Clamp ? clamp(rows, 0.F, last_row) : rows;
    const Int row = to_int(at), offset = row - row[0];
    Real window[Loads];
    for (Index i = 0; i < Loads; ++i) {
      const Index start = row[0] + i * kLanes;
      window[i] = c.left_weight * load(c.left + start) + c.right_weight * load(c.right + start);
    }
    const auto value = [&](Int index) {
      const Real near = pick(window[0], window[1], index);
      return Loads == 2           ? near
             : index < 2 * kLanes ? near
                                  : pick(window[Loads - 2], window[Loads - 1], index);
    };
    const Real below = value(offset), above = value(offset + 1);
    store(voxels + k, load(voxels + k) + below + (at - to_real(row)) * (above - below));
  }
}

template <int Loads>
WAMBTE_FN void add_column(const Column& c, float last_row, float* voxels, int count) {
  if (c.row >= 0 && c.row + static_cast<float>(count) * c.row_step < last_row) {
    add_column<Loads, false>(c, last_row, voxels, count);
  } else {
    add_column<Loads, true>(c, last_row, voxels, count);
  }
}

/// Adds one view to the voxels (x + lane, y) whose lanes are set in `inside`, over `count` slices from
/// `first`.
WAMBTE_FN void add_view(const BackprojectTask& task, int view, int x, int y, Int inside, int first,
                        int count) {
  const FdkLayout& g = *task.layout;
  const float* frame = task.filtered.values + view * task.filtered.frame_stride;
  const int stride = task.filtered.column_stride;
  const auto last_row = static_cast<float>(g.height - 1);
  Footprint f = locate(g, task.chunk->views[view], to_real(lane_index() + x), to_real(splat(y)));
  f.row += f.row_step * static_cast<float>(g.first_slice + first);
  float* voxels = task.volume + (static_cast<Index>(y) * g.size[0] + x) * task.z_stride + first;
  for (int lane = 0; lane < kLanes; ++lane) {
    if (inside[lane] == 0) continue;
    const float* left = frame + static_cast<Index>(f.column[lane]) * stride;
    const Column c{left, left + stride, f.left[lane], f.right[lane], f.row[lane], f.row_step[lane]};
    float* column = voxels + static_cast<Index>(lane) * task.z_stride;
    if (c.row_step < 1.99F) {
      add_column<2>(c, last_row, column, count);
    } else if (c.row_step < 3.99F) {
      add_column<4>(c, last_row, column, count);
    } else {
      const Footprint one{Int{}, splat(c.left_weight), splat(c.right_weight), splat(c.row),
                          splat(c.row_step)};
      for (int k = 0; k < count; k += kLanes) {
        store(column + k,
              load(column + k) + backprojected(g, left, stride, 1, one, to_real(lane_index() + k)));
      }
    }
  }
}

}  // namespace

void backproject_tile(const BackprojectTask& task) {
  const FdkLayout& g = *task.layout;
  const int slices = (g.slices + kLanes - 1) / kLanes * kLanes;
  for (int first = 0; first < slices; first += kSlabSlices) {
    const int count = slices - first < kSlabSlices ? slices - first : kSlabSlices;
    for (int y = task.first_y; y < task.first_y + kTileVoxels && y < g.size[1]; ++y) {
      for (int x = task.first_x; x < task.first_x + kTileVoxels; x += kLanes) {
        const Int i = lane_index() + x;
        const Int inside = within_reach(g, to_real(i), to_real(splat(y))) & (i < g.size[0]);
        if (!any(inside)) continue;
        for (int view = 0; view < task.chunk->count; ++view) add_view(task, view, x, y, inside, first, count);
      }
    }
  }
}

}  // namespace wambte::WAMBTE_ISA

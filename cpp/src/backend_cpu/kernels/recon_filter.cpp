// Weights and ramp-filters upright frames, with a row in each lane.
#include "recon/fdk_math.hpp"
#include "recon/fft.hpp"
#include "recon/kernels.hpp"

namespace wambte::WAMBTE_ISA {
namespace {

using Index = std::ptrdiff_t;
/// The rows in one transform. Its elements hold these for one column each: half as real parts, half
/// imaginary.
constexpr Index kRows = Index{2} * kLanes;

WAMBTE_FN Complex element(const float* p) { return {load(p), load(p + kLanes)}; }
WAMBTE_FN void put(float* p, const Complex& x) {
  store(p, x.re);
  store(p + kLanes, x.im);
}

/// Calls step(a, b, c, d, j) on the elements j of the four quarters of a run.
template <class Step>
WAMBTE_FN void each_quartet(float* run, Index count, Step step) {
  const Index quarter = count / 4 * kRows;
  for (Index j = 0; j < count / 4; ++j, run += kRows) {
    Complex a = element(run), b = element(run + quarter), c = element(run + 2 * quarter);
    Complex d = element(run + 3 * quarter);
    step(a, b, c, d, j);
    put(run, a);
    put(run + quarter, b);
    put(run + 2 * quarter, c);
    put(run + 3 * quarter, d);
  }
}

/// Depth first, so that all but the outermost stages work within the first-level cache.
void convolve(float* run, Index count, const float* gains, const float* turns, Index stride) {
  each_quartet(run, count,
               [&](auto& a, auto& b, auto& c, auto& d, Index j) { forward4(a, b, c, d, turns, j * stride); });
  const Index part = count / 4;
  for (Index first = 0; first < count; first += part) {
    float* inner = run + first * kRows;
    if (part > 4) {
      convolve(inner, part, gains + first, turns, 4 * stride);
    } else if (part == 4) {
      each_quartet(inner, 4,
                   [&](auto& a, auto& b, auto& c, auto& d, Index) { convolve4(a, b, c, d, gains + first); });
    } else {
      Complex a = element(inner), b = element(inner + kRows);
      convolve2(a, b, gains + first);
      put(inner, a);
      put(inner + kRows, b);
    }
  }
  each_quartet(run, count,
               [&](auto& a, auto& b, auto& c, auto& d, Index j) { inverse4(a, b, c, d, turns, j * stride); });
}

/// The sum of a group's upright rows. `sums` has room for a last, partly filled vector.
void sum_group(const FdkLayout& g, const FdkView& view, const float* frame, int group, float* sums) {
  for (int c = 0; c < g.width; c += kLanes) store(sums + c, Real{});
  for (int row = group * g.row_group; row < (group + 1) * g.row_group; ++row) {
    if (g.resample) {
      for (int c = 0; c < g.width; c += kLanes) {
        const Real value = resampled_at(g, view, frame, to_real(lane_index() + c), to_real(splat(row)));
        store(sums + c, load(sums + c) + value);
      }
    } else {
      const Index measured = g.lit.first_row + (row < g.lit.rows ? row : g.lit.rows - 1);
      const float* from = frame + measured * g.columns + g.lit.first_column;
      for (int c = 0; c < g.width; ++c) sums[c] += from[c];
    }
  }
}

/// Fills the elements from `columns` on with the upright frame's groups of rows from `first_group` on.
void load_rows(const FilterTask& task, int first_group, float* columns) {
  const FdkLayout& g = *task.layout;
  const float* frame = task.chunk->frames + static_cast<Index>(task.view) * g.rows * g.columns;
  float* sums = task.scratch + kRows * g.fft_size;
  const int stride = g.width + kLanes;
  for (int k = 0; k < kRows; ++k) {
    const int group = first_group + k < g.height ? first_group + k : g.height - 1;
    sum_group(g, task.chunk->views[task.view], frame, group, sums + static_cast<Index>(k) * stride);
  }
  const Int starts = lane_index() * stride;
  const float mean = 1 / static_cast<float>(g.row_group);
  for (int c = 0; c < g.width; ++c) {
    put(columns + c * kRows,
        Complex{gather(sums + c, starts), gather(sums + c, starts + kLanes * stride)} * mean);
  }
}

/// Continues the rows past the element `edge`, in the direction `outwards`, and gives the columns that took.
int continue_rows(const FdkLayout& g, float* edge, Index outwards) {
  int longest = 0;
  for (float* half = edge; half < edge + kRows; half += kLanes) {
    const Continuation row = continue_row(g, load(half), load(half - outwards * edge_baseline(g)));
    const int columns = largest(to_int(clamp(row.columns, 0.F, static_cast<float>(g.pad))));
    for (int c = 1; c <= columns; ++c) store(half + c * outwards, continued_at(row, to_real(splat(c))));
    longest = columns > longest ? columns : longest;
  }
  return longest;
}

void filter_block(const FilterTask& task, int first_group) {
  const FdkLayout& g = *task.layout;
  const FdkView& view = task.chunk->views[task.view];
  float* columns = task.scratch + g.pad * kRows;
  __builtin_memset(task.scratch, 0, g.pad * kRows * sizeof(float));
  __builtin_memset(columns + g.width * kRows, 0, (g.fft_size - g.pad - g.width) * kRows * sizeof(float));
  load_rows(task, first_group, columns);
  const int before = g.pad > 0 ? continue_rows(g, columns, -kRows) : 0;
  const int after = g.pad > 0 ? continue_rows(g, columns + (g.width - 1) * kRows, kRows) : 0;

  const float* weights =
      task.chunk->column_weights + static_cast<Index>(task.view) * (g.width + 2 * g.pad) + g.pad;
  const Real groups = to_real(lane_index() + first_group);
  for (int c = -before; c < g.width + after; ++c) {
    const Complex x = element(columns + c * kRows) * weights[c];
    const Real column = to_real(splat(c));
    put(columns + c * kRows, {x.re * cosine_weight(g, view, column, groups),
                              x.im * cosine_weight(g, view, column, groups + static_cast<float>(kLanes))});
  }

  convolve(task.scratch, g.fft_size, task.gains, task.turns, 1);
  float* out = task.filtered.values + task.view * task.filtered.frame_stride + first_group;
  for (int c = 0; c < g.filtered_width; ++c, out += task.filtered.column_stride) {
    put(out, element(task.scratch + ((g.first_filtered + g.pad + c) & (g.fft_size - 1)) * kRows));
  }
}

}  // namespace

void filter_rows(const FilterTask& task) {
  for (int k = 0; k < kFilterRows && task.first_group + k < task.layout->height; k += kRows) {
    filter_block(task, task.first_group + k);
  }
}

}  // namespace wambte::WAMBTE_ISA

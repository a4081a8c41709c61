// Weights and ramp-filters upright frames. A block takes two rows as one complex sequence, which stays in
// shared memory from the measured pixels to the filtered ones.
#include <algorithm>

#include "fdk_kernels.hpp"
#include "kernels/launch.cuh"
#include "recon/fdk_math.hpp"
#include "recon/fft.hpp"

namespace wambte::gpu {
namespace {

// The mean over a group of upright rows.
__device__ __forceinline__ float upright_at(const FdkLayout& g, const FdkView& view, const float* frame,
                                            int column, int group) {
  float total = 0;
  for (int row = group * g.row_group; row < (group + 1) * g.row_group; ++row) {
    const std::size_t measured = g.lit.first_row + min(row, g.lit.rows - 1);
    total += g.resample ? resampled_at(g, view, frame, to_real(column), to_real(row))
                        : frame[measured * g.columns + g.lit.first_column + column];
  }
  return total * (1 / to_real(g.row_group));
}

// Fills one half of the sequence, real or imaginary, with a continued and weighted row.
__device__ __forceinline__ void load_row(const FdkLayout& g, const FdkChunk& chunk, int index, int group,
                                         float* half) {
  const FdkView& view = chunk.views[index];
  const float* frame = chunk.frames + static_cast<std::size_t>(index) * g.rows * g.columns;
  const int padded = g.width + 2 * g.pad;
  float* row = half + g.pad;
  for (int c = threadIdx.x; c < g.width; c += blockDim.x) row[c] = upright_at(g, view, frame, c, group);
  __syncthreads();  // The edges are there.
  Continuation left{}, right{};
  if (g.pad > 0) {
    left = continue_row(g, row[0], row[edge_baseline(g)]);
    right = continue_row(g, row[g.width - 1], row[g.width - 1 - edge_baseline(g)]);
  }
  __syncthreads();  // All have read them, before they are weighted.
  const float* weights = chunk.column_weights + static_cast<std::size_t>(index) * padded;
  for (int i = threadIdx.x; i < g.fft_size; i += blockDim.x) {
    const int c = i - g.pad;
    const float value = c < 0         ? continued_at(left, to_real(-c))
                        : c < g.width ? row[c]
                                      : continued_at(right, to_real(c - g.width + 1));
    half[i] = i < padded ? value * weights[i] * cosine_weight(g, view, to_real(c), to_real(group)) : 0.F;
  }
}

struct Sequence {
  float *re, *im;
  int size;

  __device__ __forceinline__ Complex get(int i) const { return {re[i], im[i]}; }
  __device__ __forceinline__ void put(int i, const Complex& x) const { re[i] = x.re, im[i] = x.im; }

  // Calls step(a, b, c, d, j, first) on the elements j of the four quarters of each run.
  template <class Step>
  __device__ __forceinline__ void each_quartet(int run, Step step) const {
    const int quarter = run / 4;
    for (int t = threadIdx.x; t < size / 4; t += blockDim.x) {
      const int j = t & (quarter - 1), i = 4 * (t - j) + j;
      Complex a = get(i), b = get(i + quarter), c = get(i + 2 * quarter), d = get(i + 3 * quarter);
      step(a, b, c, d, j, i - j);
      put(i, a), put(i + quarter, b), put(i + 2 * quarter, c), put(i + 3 * quarter, d);
    }
    __syncthreads();  // The stage is done.
  }
};

__device__ __forceinline__ void convolve(const Sequence& x, const float* turns, const float* gains) {
  int run = x.size;
  for (; run > 4; run /= 4) {
    x.each_quartet(
        run, [&, stride = std::ptrdiff_t{x.size / run}](Complex& a, Complex& b, Complex& c, Complex& d, int j,
                                                        int) { forward4(a, b, c, d, turns, j * stride); });
  }
  x.each_quartet(4, [&](Complex& a, Complex& b, Complex& c, Complex& d, int, int first) {
    if (run == 4) return convolve4(a, b, c, d, gains + first);
    convolve2(a, b, gains + first);
    convolve2(c, d, gains + first + 2);
  });
  for (run *= 4; run <= x.size; run *= 4) {
    x.each_quartet(
        run, [&, stride = std::ptrdiff_t{x.size / run}](Complex& a, Complex& b, Complex& c, Complex& d, int j,
                                                        int) { inverse4(a, b, c, d, turns, j * stride); });
  }
}

__global__ void filter_rows(const __grid_constant__ FdkLayout g, const __grid_constant__ FdkChunk chunk,
                            const __grid_constant__ Filtering f) {
  float* work = f.work == nullptr ? shared_memory<float>()
                                  : f.work + static_cast<std::size_t>(blockIdx.x) * 2 * g.fft_size;
  const Sequence x{work, work + g.fft_size, g.fft_size};
  const int pairs = (g.height + 1) / 2;
  for (int task = blockIdx.x; task < chunk.count * pairs; task += gridDim.x) {
    const int view = task / pairs, group = task % pairs * 2;
    for (int half = 0; half < 2; ++half)
      load_row(g, chunk, view, min(group + half, g.height - 1), row_at(work, half, g.fft_size));
    __syncthreads();  // Both rows are whole.
    convolve(x, f.turns, f.gains);
    float* out = f.filtered + (static_cast<std::size_t>(view) * g.height + group) * g.filtered_width;
    for (int c = threadIdx.x; c < g.filtered_width; c += blockDim.x) {
      const Complex value = x.get((g.first_filtered + g.pad + c) & (g.fft_size - 1));
      out[c] = value.re;
      if (group + 1 < g.height) out[g.filtered_width + c] = value.im;
    }
    __syncthreads();  // The sequence is free for the next pair.
  }
}

}  // namespace

void filter_frames(const Stream& stream, const FdkLayout& g, const FdkChunk& chunk, const Filtering& f) {
  const int tasks = chunk.count * ((g.height + 1) / 2), threads = std::clamp(g.fft_size / 4, kWarp, 256);
  const Shape shape = f.work == nullptr ? Shape{dim3(tasks), dim3(threads), 2 * sizeof(float) * g.fft_size}
                                        : Shape{dim3(std::min(tasks, kSpilledBlocks)), dim3(threads)};
  launch("filtering frames", filter_rows, shape, stream, g, chunk, f);
}

}  // namespace wambte::gpu

// From the fine lattice to pixels: a thread to each, a warp along a row.
#include "kernels/launch.cuh"
#include "transport_kernels.hpp"

namespace wambte::gpu {
namespace {

constexpr int kDown = 4;

template <class Value>
__device__ __forceinline__ float mix(const Tap& tap, Value value) {
  float total = 0;
  for (int k = 0; k < Tap::kPoints; ++k) total += k < tap.count ? tap.weight[k] * value(tap.first + k) : 0.F;
  return total;
}

__global__ void write_pixels(const __grid_constant__ Upsampling u) {
  const unsigned view = blockIdx.z;
  const int column = thread_x(), row = thread_y();
  if (column >= u.columns || row >= u.rows) return;
  const Tap* taps = u.taps[view];
  const Tap across = taps[column], down = taps[u.columns + row], open_down = taps[u.columns + u.rows + row];
  const float open = mix(open_down, [&](int j) { return u.open[view][j * u.columns + column]; });
  const float scale = reciprocal(max(open, 1e-30F));
  for (int i = 0; i < u.images; ++i) {
    const unsigned image = view * u.images + i;
    const float signal = mix(down, [&](int j) {
      return mix(across, [&](int k) { return u.fine[image][j * u.fine_columns[view] + k]; });
    });
    u.out[(static_cast<std::size_t>(image) * u.rows + row) * u.columns + column] = max(signal, 0.F) * scale;
  }
}

}  // namespace

void upsample(const Stream& stream, const Upsampling& u) {
  const Shape shape{dim3(cover(u.columns, kWarp), cover(u.rows, kDown), u.views), {kWarp, kDown}};
  launch("upsampling", write_pixels, shape, stream, u);
}

}  // namespace wambte::gpu

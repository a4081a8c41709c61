// The kernels that make images: the forward peak, the primary, and the last step of upsampling.
#include "backend_cpu/kernels.hpp"

namespace wambte::WAMBTE_ISA {
namespace {

WAMBTE_FN Real mix_rows(const RowMix& mix, int at) {
  Real total{};
  for (int k = 0; k < mix.count; ++k) total += load(mix.rows + k * mix.stride + at) * mix.weights[k];
  return total;
}

WAMBTE_FN int lanes_left(int count, int at) { return count - at < kLanes ? count - at : kLanes; }

}  // namespace

void peak_rays(const Scene& scene, const Layers& layers, int row, int count, float* scratch, float* out,
               std::ptrdiff_t stride) {
  for (int i = 0; i < count; i += kLanes) {
    peak_signal(scene.physics, scene.matter, scene.beam, layers, lane_index() + i, row, scratch, kBatch,
                out + i, stride);
  }
}

void correlate_row(const float* image, std::ptrdiff_t stride, const float* taps, int width, int height,
                   int count, float* out) {
  for (int i = 0; i < count; i += kLanes) {
    Real total = load(out + i);
    for (int j = 0; j < height; ++j)
      total += mix_rows({image + j * stride, 1, taps + static_cast<std::ptrdiff_t>(j) * width, width}, i);
    store(out + i, total);
  }
}

void trace_pixels(const VoxelArrays& voxels, const Beam& beam, const Nodes& nodes, float* thickness) {
  for (int node = 0; node < nodes.padded; node += kLanes) {
    const Real3 pixel = node_vector(nodes, Nodes::kPosition, node), source = ray_start(beam, pixel);
    const Int used = lane_index() < nodes.columns * nodes.rows - node;
    trace_voxels(voxels, source,
                 {used ? pixel.x : source.x, used ? pixel.y : source.y, used ? pixel.z : source.z},
                 thickness + node, nodes.padded);
  }
}

void direct_pixels(const Physics& physics, const Lines& lines, const Beam& beam, const Nodes& nodes,
                   const float* thickness, float* out) {
  const int count = nodes.columns * nodes.rows;
  for (int node = 0; node < count; node += kLanes) {
    const Direct signal = direct_signal(physics, lines, beam, nodes, node,
                                        thickness == nullptr ? nullptr : thickness + node, nodes.padded);
    store_first(out + node, thickness == nullptr ? signal.open : signal.primary, lanes_left(count, node));
  }
}

void divide_rows(const RowMix& signal, const RowMix& open, int count, float* out) {
  for (int i = 0; i < count; i += kLanes) {
    store_first(out + i,
                max(mix_rows(signal, i), splat(0.F)) * reciprocal(max(mix_rows(open, i), splat(1e-30F))),
                lanes_left(count, i));
  }
}

}  // namespace wambte::WAMBTE_ISA

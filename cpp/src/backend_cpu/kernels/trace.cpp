// Paths from points to the nodes and to the source.
#include "backend_cpu/kernels.hpp"

namespace wambte::WAMBTE_ISA {
namespace {

constexpr float kFixedOne = 65536;
// A load of 16 lanes that is not aligned reads two cache lines, and slowly.
constexpr int kAlign = kLanes == 16 ? 16 : 1;

// The rays from kLanes points to some rows of one column of nodes.
//
// Seen from above, the rays from one point coincide. So at each step they all read one column of the grid,
// which is contiguous: a load and a permutation replace the gather. Heights are in 16.16 fixed point, from
// the bottom of the matter and with the top bit flipped, so that one comparison finds the rays that are
// outside it.
struct Fan {
  alignas(64) std::int32_t window[kMostSteps][kLanes];  // Where it starts in a plane.
  std::int32_t floor[kMostSteps][kLanes];               // And its height.
  std::int32_t count[kLanes];
  std::int32_t width[kLanes];  // The most words of a window that the rays reach.
  float first_t[kLanes], t[kLanes], flat[kLanes];
};

WAMBTE_FN Bits fixed_height(const PackedGrid& grid, Bits from_zero) {
  return from_zero + (0x80000000U - static_cast<std::uint32_t>(grid.lo[4] * grid.per_mm[2] * kFixedOne));
}

WAMBTE_FN void plan_fan(const PackedGrid& grid, float step_mm, const Real3& from, float x, float y,
                        float low_z, float high_z, Fan& fan) {
  const Real3 along = Real3{splat(x), splat(y), splat(low_z)} - from;
  const Span span = clip(grid, from, along, 1.F, false);
  const Real offset = step_offset(grid, from, along);
  const Steps steps = steps_over(grid, from, along, span, step_mm, true, offset);
  const Real spread = span.leave * ((high_z - low_z) * grid.per_mm[2]);
  store(fan.count, steps.count);
  store(fan.width, to_int(min(spread + 1.1F, splat(static_cast<float>(grid.size[2]) - 0.5F))) + kAlign);
  store(fan.first_t, span.enter + offset * steps.t);
  store(fan.t, steps.t);
  store(fan.flat, along.x * along.x + along.y * along.y + 1e-12F);
  const int most = largest(steps.count);
  for (int k = 0; k < most; ++k) {
    const Real3 at = steps.first + steps.stride * splat(static_cast<float>(k));
    const Real3 lowest = on_grid(grid, {at.x, at.y, at.z - 0.05F});
    const Int column = column_at(grid, lowest.x, lowest.y), window = (column + to_int(lowest.z)) & -kAlign;
    store(fan.window[k], window);
    store(fan.floor[k], as_signed(fixed_height(grid, as_unsigned(window - column) << 16U)));
  }
}

// `Width` is the window that holds all the rays, or 0 for as many of 32 as it takes.
template <int Width>
WAMBTE_FN Pair sum_window(const std::int32_t* words, Int top, const Fan& fan, int point, Bits height,
                          Bits rise) {
  const auto step = [&](int k) __attribute__((always_inline)) {
    const Int index = as_signed((height - static_cast<std::uint32_t>(fan.floor[k][point])) >> 16U);
    // NOLINTNEXTLINE(clang-analyzer-core.UndefinedBinaryOperatorResult): plan_fan filled `count` steps.
    const auto* window = reinterpret_cast<const float*>(words + fan.window[k][point]);
    const auto inside = as_signed(height) < top;
    Real word = Width == 8                 ? lookup8(window, index)
                : Width <= 24 && Width > 0 ? lookup16(window, index)
                                           : lookup32(window, index);
    if constexpr (Width == 24) word = index > 15 ? lookup8(window + 16, index) : word;
    if constexpr (Width == 48) word = index >= 32 ? lookup16(window + 32, index) : word;
    if constexpr (Width == 0) {
      for (int w = 32; w < fan.width[point]; w += 32) word = index >= w ? lookup32(window + w, index) : word;
    }
    height += rise;
    return inside ? as_unsigned(to_bits(word)) : Bits{};
  };
  // Two words add up with no carry. The low halves are what is left of the sum of whole words, which saves
  // masking each one.
  Bits whole{}, high{};
  for (int k = 0; k < fan.count[point]; k += 2) {
    const Bits first = step(k), both = first + step(k + 1);
    whole += both;
    high += both >> 16U;
  }
  return {to_real(as_signed(whole - (high << 16U))), to_real(as_signed(high))};
}

WAMBTE_FN Pair sum_fan(const std::int32_t* words, Int top, const Fan& fan, int point, Bits height,
                       Bits rise) {
  const int width = fan.width[point];
  if (kLanes == 8 && width <= 8) return sum_window<8>(words, top, fan, point, height, rise);
  if (kLanes == 8 && width <= 16) return sum_window<16>(words, top, fan, point, height, rise);
  if (kLanes == 8 && width <= 24) return sum_window<24>(words, top, fan, point, height, rise);
  if (width <= 32) return sum_window<32>(words, top, fan, point, height, rise);
  if (kLanes == 16 && width <= 48) return sum_window<48>(words, top, fan, point, height, rise);
  return sum_window<0>(words, top, fan, point, height, rise);
}

WAMBTE_FN Real3 points_at(const Points& points, int first) {
  return {load(points.x + first), load(points.y + first), load(points.z + first)};
}

WAMBTE_FN std::size_t trace_fans(const PackedGrid& grid, float step_mm, const Nodes& nodes, int node,
                                 int rows, const Points& points, float* const* out) {
  const float* heights = node_array(nodes, Nodes::kTarget + 2) + node;
  const float a = heights[0], b = heights[rows - 1], scale = grid.per_mm[2] * kFixedOne;
  const Real target = lane_index() < rows ? load(heights) : splat(a);
  // Whole vectors are quicker to store, and later rows overwrite the spare lanes.
  const int room = nodes.padded - node < kLanes ? nodes.padded - node : kLanes;
  const std::ptrdiff_t padded = nodes.padded;
  const Int top = as_signed(fixed_height(grid, as_unsigned(to_int(splat(grid.hi[4] * scale)))));
  std::size_t steps = 0;
  Fan fan;
  for (int first = 0; first < points.count; first += kLanes) {
    plan_fan(grid, step_mm, points_at(points, first), node_array(nodes, Nodes::kTarget)[node],
             node_array(nodes, Nodes::kTarget + 1)[node], a < b ? a : b, a < b ? b : a, fan);
    for (int p = 0; p < kLanes && first + p < points.count; ++p) {
      const Real climb = target - points.z[first + p];
      // The limits keep a ray that leaves the grid from wrapping round into it.
      const Int z = to_int(clamp((points.z[first + p] + climb * fan.first_t[p]) * scale, -1e9F, 1e9F));
      const Int rise = to_int(clamp(climb * (fan.t[p] * scale), -1.6e7F, 1.6e7F));
      const Real square = climb * climb + fan.flat[p],
                 mm = square * rough_inverse_sqrt(square) * (fan.t[p] * grid.gain);
      float* thickness = out[first + p] + node;
      for (int value = 0; value < grid.values; value += 2, thickness += 2 * padded) {
        const Pair sums = sum_fan(plane_words(grid, value / 2), top, fan, p,
                                  fixed_height(grid, as_unsigned(z)), as_unsigned(rise));
        store_first(thickness, sums.low * mm, room);
        if (value + 1 < grid.values) store_first(thickness + padded, sums.high * mm, room);
      }
      steps += static_cast<std::size_t>(fan.count[p]);
    }
  }
  return steps * rows;
}

WAMBTE_FN void fill_columns(const Nodes& nodes, int parity, int values, float* thickness) {
  const int rows = nodes.rows, lanes = rows < kLanes ? rows : kLanes;
  for (int value = 0; value < values; ++value, thickness += nodes.padded) {
    for (int column = 1 + parity; column < nodes.columns - 1; column += 2) {
      for (int row = 0; row < rows; row += kLanes) {
        float* here = thickness + static_cast<std::ptrdiff_t>(column) * rows +
                      (row + lanes < rows ? row : rows - lanes);
        store_first(here, between_columns(nodes, column, here), lanes);
      }
    }
  }
}

}  // namespace

std::size_t trace_to_nodes(const PackedGrid& given, float step_mm, const Nodes& nodes, const Points& points,
                           float* const* out, int parity) {
  const PackedGrid grid = given;  // A copy, which no store can alias.
  std::size_t steps = 0;
  if (nodes.upright) {
    // Equal parts keep the fans narrow.
    const int parts = (nodes.rows + kLanes - 1) / kLanes, part = (nodes.rows + parts - 1) / parts;
    for (int slot = 0; slot < traced_slots(nodes, parity); ++slot) {
      const int column = column_of(nodes, parity, slot);
      for (int row = 0; row < nodes.rows; row += part) {
        const int rows = nodes.rows - row < part ? nodes.rows - row : part;
        steps += trace_fans(grid, step_mm, nodes, column * nodes.rows + row, rows, points, out);
      }
    }
    for (int p = 0; parity != kAllColumns && p < points.count; ++p)
      fill_columns(nodes, parity, grid.values, out[p]);
    return steps;
  }
  for (int node = 0; node < nodes.padded; node += kLanes) {
    for (int p = 0; p < points.count; ++p) {
      trace(grid, {splat(points.x[p]), splat(points.y[p]), splat(points.z[p])},
            node_vector(nodes, Nodes::kTarget, node), step_mm, false, out[p] + node, nodes.padded);
    }
  }
  return steps;
}

void trace_to_source(const Scene& scene, const Points& points, float* out) {
  for (int first = 0; first < kBatch; first += kLanes) {
    const Real3 point = points_at(points, first);
    trace(scene.matter.paths, point, ray_start(scene.beam, point), scene.matter.step_mm, false, out + first,
          kBatch);
  }
}

}  // namespace wambte::WAMBTE_ISA

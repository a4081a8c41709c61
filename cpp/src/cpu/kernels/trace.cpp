// Paths from points to the nodes and to the source.
#include "transport/kernels.hpp"

namespace wambte::WAMBTE_ISA {
namespace {

constexpr int kWindow = 32;
constexpr float kFixedOne = 65536;

// The rays from kLanes points to some rows of one column of nodes.
//
// Seen from above, the rays from one point coincide. So at each step they all read one column of the grid,
// which is contiguous: a load and a permutation replace the gather. Heights are in 16.16 fixed point.
struct Fan {
  std::int32_t column[kMostSteps][kLanes];  // Where the window starts in a plane.
  std::int32_t floor[kMostSteps][kLanes];   // And its height.
  std::int32_t count[kLanes];
  std::int32_t width[kLanes];  // The most cells that the rays span at one step.
  float first_t[kLanes], t[kLanes], flat[kLanes];
};

WAMBTE_FN void plan_fan(const Matter& matter, const Real3& from, float x, float y, float low_z, float high_z,
                        Fan& fan) {
  const PackedGrid& grid = matter.paths;
  const Real3 along = Real3{splat(x), splat(y), splat(low_z)} - from;
  const Steps steps = steps_between(grid, from, along, matter.step_mm, true);
  const Real enter = clip(grid, from, along, 1.F, false).enter;
  const Real spread = (enter + steps.t * to_real(steps.count)) * ((high_z - low_z) * grid.per_mm[2]);
  store(fan.count, steps.count);
  store(fan.width, to_int(min(spread + 1.1F, splat(static_cast<float>(grid.size[2]) - 0.5F))) + 1);
  store(fan.first_t, enter + step_offset(from, along) * steps.t);
  store(fan.t, steps.t);
  store(fan.flat, along.x * along.x + along.y * along.y);
  const int most = largest(steps.count);
  for (int k = 0; k < most; ++k) {
    const Real3 at = steps.first + steps.stride * splat(static_cast<float>(k));
    const Int floor = to_int(clamp(at.z - 0.05F, 0.F, static_cast<float>(grid.size[2] - 1)));
    store(fan.floor[k], floor);
    store(fan.column[k], floor + column_at(grid, clamp(at.x, 0.F, static_cast<float>(grid.size[0] - 1)),
                                           clamp(at.y, 0.F, static_cast<float>(grid.size[1] - 1))));
  }
}

// With the top bit flipped, one signed comparison finds the rays that are above or below the matter.
struct Heights {
  Bits shift;
  Int top;
  int cells;
};

WAMBTE_FN Heights heights_of(const PackedGrid& grid) {
  const auto fixed = [&](float mm) { return as_unsigned(to_int(splat(mm * grid.per_mm[2] * kFixedOne))); };
  const Bits shift = 0x80000000U - fixed(grid.lo[4]);
  return {shift, as_signed(fixed(grid.hi[4]) + shift), grid.size[2]};
}

// `Width` is the window that holds all the rays, or 0 for as many of the widest as it takes.
template <int Width>
WAMBTE_FN Pair sum_window(const std::int32_t* words, const Heights& heights, const Fan& fan, int point, Int z,
                          Int rise) {
  // The low halves are what is left of the sum of whole words, which saves masking each one.
  Bits whole{}, high{};
  Bits fixed = as_unsigned(z);
  const auto step = [&](int k) __attribute__((always_inline)) {
    const Int index = as_signed(fixed >> 16U) - fan.floor[k][point];
    // NOLINTNEXTLINE(clang-analyzer-core.UndefinedBinaryOperatorResult): plan_fan filled `count` steps.
    const auto* column = reinterpret_cast<const float*>(words + fan.column[k][point]);
    Int word = to_bits(Width == 8    ? lookup8(column, index)
                       : Width == 16 ? lookup16(column, index)
                                     : lookup32(column, index));
    if constexpr (Width == 0) {
      for (int w = kWindow; w < fan.width[point] && fan.floor[k][point] + w < heights.cells; w += kWindow) {
        word = index >= w ? to_bits(lookup32(column + w, index)) : word;
      }
    }
    const Bits inside = as_signed(fixed + heights.shift) < heights.top ? as_unsigned(word) : Bits{};
    whole += inside;
    high += inside >> 16U;
    fixed += as_unsigned(rise);
  };
  for (int k = 0; k < fan.count[point]; k += 2) {
    step(k);
    step(k + 1);
  }
  return {to_real(as_signed(whole - (high << 16U))), to_real(as_signed(high))};
}

WAMBTE_FN Pair sum_fan(const std::int32_t* words, const Heights& heights, const Fan& fan, int point, Int z,
                       Int rise) {
  const int width = fan.width[point];
  if (kLanes == 8 && width <= 8) return sum_window<8>(words, heights, fan, point, z, rise);
  if (kLanes == 8 && width <= 16) return sum_window<16>(words, heights, fan, point, z, rise);
  return width <= kWindow ? sum_window<kWindow>(words, heights, fan, point, z, rise)
                          : sum_window<0>(words, heights, fan, point, z, rise);
}

WAMBTE_FN Real3 points_at(const Points& points, int first) {
  return {load(points.x + first), load(points.y + first), load(points.z + first)};
}

WAMBTE_FN std::size_t trace_fans(const Matter& matter, const Nodes& nodes, int node, int rows,
                                 const Points& points, float* out) {
  const PackedGrid& grid = matter.paths;
  const float* heights = node_array(nodes, Nodes::kTarget + 2) + node;
  const float a = heights[0], b = heights[rows - 1];
  const Real target = lane_index() < rows ? load(heights) : splat(a);
  // Whole vectors are quicker to store, and later rows overwrite the spare lanes.
  const int room = nodes.padded - node < kLanes ? nodes.padded - node : kLanes;
  const Heights limits = heights_of(grid);
  std::size_t steps = 0;
  Fan fan;
  for (int first = 0; first < points.count; first += kLanes) {
    plan_fan(matter, points_at(points, first), node_array(nodes, Nodes::kTarget)[node],
             node_array(nodes, Nodes::kTarget + 1)[node], a < b ? a : b, a < b ? b : a, fan);
    for (int p = 0; p < kLanes && first + p < points.count; ++p) {
      const Real climb = target - points.z[first + p];
      const float scale = grid.per_mm[2] * kFixedOne;
      // The limits keep a ray that leaves the grid from wrapping round into it.
      const Int z = to_int(clamp((points.z[first + p] + climb * fan.first_t[p]) * scale, -1e9F, 1e9F));
      const Int rise = to_int(clamp(climb * (fan.t[p] * scale), -1.6e7F, 1.6e7F));
      const Real square = climb * climb + (fan.flat[p] + 1e-12F),
                 mm = square * inverse_sqrt(square) * (fan.t[p] * grid.gain);
      float* thickness = out + static_cast<std::ptrdiff_t>(first + p) * grid.values * nodes.padded + node;
      for (int value = 0; value < grid.values; value += 2, thickness += std::ptrdiff_t{2} * nodes.padded) {
        const Pair sums = sum_fan(plane_words(grid, value / 2), limits, fan, p, z, rise);
        store_first(thickness, sums.low * mm, room);
        if (value + 1 < grid.values) store_first(thickness + nodes.padded, sums.high * mm, room);
      }
      steps += static_cast<std::size_t>(fan.count[p]) * rows;
    }
  }
  return steps;
}

}  // namespace

std::size_t trace_to_nodes(const Matter& matter, const Nodes& nodes, const Points& points, float* out) {
  std::size_t steps = 0;
  if (nodes.upright) {
    // Equal parts keep the fans narrow.
    const int parts = (nodes.rows + kLanes - 1) / kLanes, part = (nodes.rows + parts - 1) / parts;
    for (int column = 0; column < nodes.columns; ++column) {
      for (int row = 0; row < nodes.rows; row += part) {
        const int rows = nodes.rows - row < part ? nodes.rows - row : part;
        steps += trace_fans(matter, nodes, column * nodes.rows + row, rows, points, out);
      }
    }
    return steps;
  }
  for (int node = 0; node < nodes.padded; node += kLanes) {
    for (int p = 0; p < points.count; ++p) {
      trace(matter.paths, {splat(points.x[p]), splat(points.y[p]), splat(points.z[p])},
            node_vector(nodes, Nodes::kTarget, node), matter.step_mm, false,
            out + static_cast<std::ptrdiff_t>(p) * matter.paths.values * nodes.padded + node, nodes.padded);
    }
  }
  return steps;
}

void trace_to_source(const Scene& scene, const Points& points, float* out) {
  for (int first = 0; first < kBatch; first += kLanes) {
    trace(scene.matter.paths, points_at(points, first), splat3(scene.beam.source), scene.matter.step_mm,
          false, out + first, kBatch);
  }
}

}  // namespace wambte::WAMBTE_ISA

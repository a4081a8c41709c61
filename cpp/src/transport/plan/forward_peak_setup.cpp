#include "transport/plan/forward_peak_setup.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "transport/detector/next_event_tables.hpp"
#include "transport/plan/resolution.hpp"

namespace wambte {
namespace {

// The forward peak of the object's mean Rayleigh cross section, for some groups together.
struct PeakShape {
  std::array<float, kCubicFloats> table{};
  double integral = 0;
  float strip = 0, gap = 0;  // The grid's attenuation.
  bool rings = false;
};

// A grid passes each energy differently, and what is left of rings is no sum over materials. Without either,
// all make one shape.
std::vector<PeakShape> peak_shapes(const Model& model, const Physics& physics, int level) {
  const std::vector<bool>& rings = model.physics.rings;
  const std::size_t apart = 1 + std::count(rings.begin(), rings.end(), true);
  const std::size_t bands = physics.grid.layers > 0 || apart > 1 ? physics.groups : 1;
  std::vector<PeakShape> shapes(bands * apart);
  for (int g = 0; g < physics.groups; ++g) {
    const float* row = scalar::table_row(physics, g);
    for (int m = 0, with_rings = 0; m < physics.materials; ++m) {
      PeakShape& shape = shapes[g % bands * apart + (rings[m] ? ++with_rings : 0)];
      const std::size_t entry = static_cast<std::size_t>(g) * physics.materials + m;
      const float share = model.group_share[entry];
      for (int i = 0; i < kCubicFloats; ++i)
        shape.table[i] += share * model.physics.rayleigh[entry * kCubicFloats + i];
      shape.integral += share * scalar::peak_part(physics, g, m, level);
      shape.strip = row[physics.channels];
      shape.gap = row[physics.channels + 1];
      shape.rings = rings[m];
    }
  }
  return shapes;
}

// The transmission of one layer of the grid for 0 to `radius` steps of `slope`, as means over a step.
std::vector<double> grid_profile(const GridShape& grid, const PeakShape& shape, int layer, double slope,
                                 int radius) {
  std::vector<double> passed(radius + 1, layer < grid.layers ? 0 : 1);
  for (int i = 0; layer < grid.layers && i <= radius; ++i) {
    for (const double part : {-0.29, 0.29}) {
      const auto at = static_cast<float>((i + part) * slope);
      passed[i] += scalar::grid_transmission(scalar::cross_grid(grid, at, 1.F), shape.strip, shape.gap) / 2;
    }
  }
  return passed;
}

// One layer's blur, with an integral of 1 where there is no grid.
void add_blur(const Model& model, int level, double gap_mm, ForwardPeakSetup& forward_peak) {
  const Physics physics = model.physics.view();
  const int ru = forward_peak.radius[0], rv = forward_peak.radius[1];
  const double du = forward_peak.pitch_mm[0] / gap_mm, dv = forward_peak.pitch_mm[1] / gap_mm;
  const std::vector<PeakShape> shapes = peak_shapes(model, physics, level);
  std::vector<std::vector<double>> across, down;
  std::vector<double> left;
  for (const PeakShape& shape : shapes) {
    across.push_back(grid_profile(physics.grid, shape, 0, du, ru));
    down.push_back(grid_profile(physics.grid, shape, 1, dv, rv));
    left.push_back(shape.integral);
  }
  const double integral = std::accumulate(left.begin(), left.end(), 1e-300);
  const std::size_t start = forward_peak.blurs.size(), width = 2 * ru + 1;
  forward_peak.blurs.resize(start + width * (2 * rv + 1));
  const auto tap = [&](int i, int j) -> float& {
    return forward_peak.blurs[start + (j + rv) * width + (i + ru)];
  };
  for (int j = 0; j <= rv; ++j) {
    for (int i = j == 0 ? 1 : 0; i <= ru; ++i) {
      const double cosine = 1 / std::sqrt(1 + i * du * i * du + j * dv * j * dv);
      const scalar::Angle sharp = scalar::angle_at(static_cast<float>(1 - cosine)),
                          soft = scalar::angle_at(softened(1 - cosine, level));
      double passed = 0;
      for (std::size_t k = 0; k < shapes.size(); ++k) {
        const float* table = shapes[k].table.data();
        const double whole = scalar::cubic_at(table, sharp),
                     wide = wide_part(whole, scalar::cubic_at(table, soft), shapes[k].rings);
        const double value = (whole - wide) * du * dv * cosine * cosine * cosine;
        left[k] -= value * (i == 0 || j == 0 ? 2 : 4);
        passed += value * across[k][i] * down[k][j];
      }
      tap(i, j) = tap(-i, j) = tap(i, -j) = tap(-i, -j) = static_cast<float>(passed / integral);
    }
  }
  // The peak may be narrower than a pixel of the map, so the middle takes what is left.
  for (std::size_t k = 0; k < shapes.size(); ++k)
    tap(0, 0) += static_cast<float>(left[k] * across[k][0] * down[k][0] / integral);
}

}  // namespace

std::vector<Deposit> deposits(const ForwardPeakSetup& n, std::size_t side) {
  std::vector<Deposit> all;
  for (int ray = 0; ray < n.rays[side]; ++ray) {
    const double place =
        (n.layers.first_mm[side] + static_cast<double>(ray) * n.layers.pitch_mm[side] - n.first_mm[side]) /
            n.pitch_mm[side] +
        n.radius[side];
    const double at = std::clamp(place, 0.0, n.size[side] + 2 * n.radius[side] - 1.001);
    all.push_back({static_cast<int>(at), static_cast<float>(at - std::floor(at))});
  }
  return all;
}

ForwardPeakSetup forward_peak_setup(const Model& model, const Panel& panel, const ViewExtent& s,
                                    float soft_mm, double pitch_mm) {
  ForwardPeakSetup forward_peak;
  Detector bare = model.detector;
  bare.field_mm = {};
  const std::array<double, 4> extent = Panel(bare, {panel.source, panel.centre, panel.u, panel.v}).field_mm;
  std::array<double, 2> start{}, length{};
  for (std::size_t side = 0; side < 2; ++side) {
    forward_peak.pitch_mm[side] = pitch_mm;
    forward_peak.first_mm[side] = extent[2 * side];
    forward_peak.size[side] = static_cast<int>((extent[2 * side + 1] - extent[2 * side]) / pitch_mm) + 2;
    forward_peak.radius[side] = static_cast<int>(2.4 * soft_mm / pitch_mm) + 1;
    const double margin = forward_peak.radius[side] * pitch_mm;
    start[side] = std::max(s.lit[2 * side], extent[2 * side] - margin);
    length[side] = std::min(s.lit[2 * side + 1], extent[2 * side + 1] + margin) - start[side];
    if (length[side] <= 0) return {};
  }
  const double coarseness = std::sqrt(model.aim / kStandardAim);
  const double ray_mm = std::min(pitch_mm, std::sqrt(length[0] * length[1]) * coarseness / tuning::kPeakRays);
  Layers& layers = forward_peak.layers;
  for (std::size_t side = 0; side < 2; ++side) {
    forward_peak.rays[side] = static_cast<int>(std::clamp(std::ceil(length[side] / ray_mm), 2.0, 512.0));
    layers.pitch_mm[side] = static_cast<float>(length[side] / forward_peak.rays[side]);
    layers.first_mm[side] = static_cast<float>(start[side]) + layers.pitch_mm[side] / 2;
  }
  layers.steps = model.matter().walk_steps;
  const int first = scalar::soft_level(static_cast<float>(s.farthest_mm), soft_mm);
  const int last =
      std::max(scalar::soft_level(static_cast<float>(s.nearest_mm), soft_mm), first - kMostLayers + 1);
  double from_mm = s.farthest_mm;
  for (int level = first; level >= last; --level) {
    const double to_mm = level == last ? s.nearest_mm : scalar::soft_level_start(level) * soft_mm;
    add_blur(model, level, std::max(mean_gap_mm(s, to_mm, from_mm), 1e-3), forward_peak);
    layers.level[layers.count] = level;
    layers.bound[layers.count] = static_cast<float>(1 - from_mm / panel.start.distance_mm);
    layers.bound[++layers.count] = static_cast<float>(1 - to_mm / panel.start.distance_mm);
    from_mm = to_mm;
  }
  return forward_peak;
}

}  // namespace wambte

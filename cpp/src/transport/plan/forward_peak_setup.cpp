#include "transport/plan/forward_peak_setup.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "transport/detector/next_event_tables.hpp"
#include "transport/plan/resolution.hpp"

namespace wambte {
namespace {

// The forward peak of the object's mean Rayleigh cross section, for some groups and materials together.
struct PeakShape {
  std::array<float, kCubicFloats> free_atoms{}, rings{};
  double of_free_atoms = 0, of_rings = 0;  // The sizes of their peaks.
  float strip = 0, gap = 0;                // The grid's attenuation.
};

// A ring lies elsewhere in each material, and moves with the energy. So the strongest materials with rings
// have kinds of their own, for a few bands of groups that give alike shares of the scatter.
void choose_kinds(const Model& model, Layers& layers) {
  constexpr std::size_t kMostApart = 3;
  constexpr double kLeastForBands = 0.15;  // Of the scatter.
  const int groups = model.physics.view().groups, materials = model.physics.view().materials;
  const auto share = [&](int g, int m) {
    return model.group_share[static_cast<std::size_t>(g) * materials + m];
  };
  std::vector<std::pair<double, int>> strongest;
  for (int m = 0; m < materials; ++m) {
    double total = 0;
    for (int g = 0; g < groups; ++g) total += share(g, m);
    if (model.physics.rings[m]) strongest.emplace_back(total, m);
  }
  std::sort(strongest.rbegin(), strongest.rend());
  strongest.resize(std::min(strongest.size(), kMostApart));
  if (static_cast<int>(strongest.size()) < materials) layers.kind[layers.kinds++] = {0, groups, -1};
  const double all = std::accumulate(model.group_share.begin(), model.group_share.end(), 0.0);
  for (const auto& [total, m] : strongest) {
    const int bands = total > kLeastForBands * all ? static_cast<int>(tuning::kRingBands) : 1;
    double below = 0;
    for (int g = 0, last = -1; g < groups; below += share(g++, m)) {
      const int band =
          std::min(static_cast<int>((below + share(g, m) / 2) / (total + 1e-300) * bands), bands - 1);
      if (std::exchange(last, band) != band) layers.kind[layers.kinds++] = {g, g, m};
      layers.kind[layers.kinds - 1].end_group = g + 1;
    }
  }
}

// A grid passes each energy differently. Without one, a kind has one shape.
std::vector<PeakShape> peak_shapes(const Model& model, const Layers& layers, int kind, int level) {
  const Physics physics = model.physics.view();
  std::vector<PeakShape> shapes;
  for (int g = layers.kind[kind].first_group; g < layers.kind[kind].end_group; ++g) {
    if (shapes.empty() || physics.grid.layers > 0) shapes.emplace_back();
    PeakShape& shape = shapes.back();
    shape.strip = scalar::table_row(physics, g)[physics.channels];
    shape.gap = scalar::table_row(physics, g)[physics.channels + 1];
    for (int m = 0; m < physics.materials; ++m) {
      if (!layers.holds(kind, g, m)) continue;
      const std::size_t entry = static_cast<std::size_t>(g) * physics.materials + m;
      const float share = model.group_share[entry] + 1e-25F;
      const bool rings = model.physics.rings[m];
      for (int i = 0; i < kCubicFloats; ++i)
        (rings ? shape.rings : shape.free_atoms)[i] +=
            share * model.physics.rayleigh[entry * kCubicFloats + i];
      (rings ? shape.of_rings : shape.of_free_atoms) += share * scalar::peak_part(physics, g, m, level);
    }
  }
  return shapes;
}

// A tap of the blurs, in one quadrant.
struct Tap {
  scalar::Angle sharp, soft;
  double steradians, focus;
};

std::vector<Tap> taps_of(const ForwardPeakSetup& forward_peak, int level, double gap_mm) {
  const double du = forward_peak.pitch_mm[0] / gap_mm, dv = forward_peak.pitch_mm[1] / gap_mm;
  std::vector<Tap> taps;
  for (int j = 0; j <= forward_peak.radius[1]; ++j) {
    for (int i = 0; i <= forward_peak.radius[0]; ++i) {
      const double cosine = 1 / std::sqrt(1 + i * du * i * du + j * dv * j * dv);
      taps.push_back({scalar::angle_at(static_cast<float>(1 - cosine)),
                      scalar::angle_at(softened(1 - cosine, level)), du * dv * cosine * cosine * cosine,
                      focus(1 - cosine, level)});
    }
  }
  return taps;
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

// One layer's blur, for a peak of size 1.
void add_blur(const Model& model, const std::vector<Tap>& taps, int kind, int level, double gap_mm,
              ForwardPeakSetup& forward_peak) {
  const Physics physics = model.physics.view();
  const int ru = forward_peak.radius[0], rv = forward_peak.radius[1];
  const double du = forward_peak.pitch_mm[0] / gap_mm, dv = forward_peak.pitch_mm[1] / gap_mm;
  const std::vector<PeakShape> shapes = peak_shapes(model, forward_peak.layers, kind, level);
  std::vector<std::vector<double>> across, down;
  std::vector<double> left;
  double integral = 1e-300;
  for (const PeakShape& shape : shapes) {
    across.push_back(grid_profile(physics.grid, shape, 0, du, ru));
    down.push_back(grid_profile(physics.grid, shape, 1, dv, rv));
    left.push_back(shape.of_free_atoms);
    integral += shape.of_free_atoms + shape.of_rings;
  }
  const double per_area = 1 / focus_area(level);
  const std::size_t start = forward_peak.blurs.size(), width = 2 * ru + 1;
  forward_peak.blurs.resize(start + width * (2 * rv + 1));
  const auto tap = [&](int i, int j) -> float& {
    return forward_peak.blurs[start + (j + rv) * width + (i + ru)];
  };
  for (int j = 0; j <= rv; ++j) {
    for (int i = j == 0 ? 1 : 0; i <= ru; ++i) {
      const Tap& at = taps[static_cast<std::size_t>(j) * (ru + 1) + i];
      double passed = 0;
      for (std::size_t k = 0; k < shapes.size(); ++k) {
        const PeakShape& shape = shapes[k];
        const float* free_atoms = shape.free_atoms.data();
        const double value =
            at.steradians *
            (scalar::cubic_at(free_atoms, at.sharp) - scalar::cubic_at(free_atoms, at.soft) +
             at.focus * (scalar::cubic_at(shape.rings.data(), at.sharp) - shape.of_rings * per_area));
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
  choose_kinds(model, layers);
  layers.steps = model.matter().walk_steps;
  const int first = scalar::soft_level(static_cast<float>(s.farthest_mm), soft_mm);
  const int last =
      std::max(scalar::soft_level(static_cast<float>(s.nearest_mm), soft_mm), first - kMostSlabs + 1);
  double from_mm = s.farthest_mm;
  for (int level = first; level >= last; --level) {
    const double to_mm = level == last ? s.nearest_mm : scalar::soft_level_start(level) * soft_mm;
    const double gap_mm = std::max(mean_gap_mm(s, to_mm, from_mm), 1e-3);
    const std::vector<Tap> taps = taps_of(forward_peak, level, gap_mm);
    for (int kind = 0; kind < layers.kinds; ++kind) add_blur(model, taps, kind, level, gap_mm, forward_peak);
    layers.level[layers.slabs] = level;
    layers.bound[layers.slabs] = static_cast<float>(1 - from_mm / panel.start.distance_mm);
    layers.bound[++layers.slabs] = static_cast<float>(1 - to_mm / panel.start.distance_mm);
    layers.count += layers.kinds;
    from_mm = to_mm;
  }
  return forward_peak;
}

}  // namespace wambte

#include "transport/view_setup.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "wambte/error.hpp"

namespace wambte {
namespace {

constexpr double kFar = std::numeric_limits<double>::max();
constexpr double kThinGCm3 = 0.02;  // Above air, which may well surround the scanner.

double spaced(int index, int count, int pixels) {
  return count == 1 ? (pixels - 1) / 2.0 : static_cast<double>(index) * (pixels - 1) / (count - 1);
}

// The lit matter as the view sees it, from the coarse blocks.
struct Survey {
  std::array<double, 4> lit{kFar, -kFar, kFar, -kFar};
  double nearest_mm = kFar, farthest_mm = 0;  // From the beam plane.
  std::vector<std::array<double, 2>> gaps;    // Each lit lump's distance and mass.
};

void check_clearance(const Model& model, const Panel& panel, const Lump& lump) {
  if (lump.density < kThinGCm3) return;
  const Vec3 off = lump.centre - panel.source;
  const auto& side = model.lump_mm;
  if (std::abs(off.x) <= side[0] / 2 && std::abs(off.y) <= side[1] / 2 && std::abs(off.z) <= side[2] / 2 &&
      lump.density > model.outline.density / 2) {
    throw InputError(
        "the source is inside the object; check source_to_axis_mm and the volume's origin and voxel size");
  }
  const Detector& d = model.detector;
  const Vec3 from = lump.centroid - panel.centre;
  const double along = dot(from, panel.u), bulge = d.radius_mm > 0 ? along * along / (2 * d.radius_mm) : 0;
  if (dot(from, panel.normal) + bulge > 0 && std::abs(along) < d.columns * d.pixel_mm[0] / 2 + side[0] / 2 &&
      std::abs(dot(from, panel.v)) < d.rows * d.pixel_mm[1] / 2 + side[2] / 2) {
    throw InputError(
        "the detector is inside the object, or the object behind it; check source_to_detector_mm and the "
        "volume's origin and voxel size");
  }
}

Survey survey(const Model& model, const Panel& panel, const Beam& beam) {
  const auto reach = [&](Vec3 axis) {
    return (std::abs(axis.x) * model.lump_mm[0] + std::abs(axis.y) * model.lump_mm[1] +
            std::abs(axis.z) * model.lump_mm[2]) /
           2;
  };
  const std::array<double, 2> across{reach(panel.u), reach(panel.v)}, foot{beam.source_a, beam.source_b};
  const double deep = reach(panel.normal), distance = panel.distance_mm;
  Survey s;
  for (const Lump& lump : model.lumps) {
    check_clearance(model, panel, lump);
    const Vec3 ray = lump.centre - panel.source;
    const double depth = dot(ray, panel.normal);
    if (depth + deep <= 0 || depth - deep >= distance) continue;
    const double most = distance / std::max(depth - deep, 1e-6), least = distance / (depth + deep);
    std::array<double, 4> box{};
    for (std::size_t side = 0; side < 2; ++side) {
      const double at = dot(ray, side == 0 ? panel.u : panel.v), lo = at - across[side],
                   hi = at + across[side];
      box[2 * side] = std::max(panel.field_mm[2 * side], foot[side] + lo * (lo < 0 ? most : least));
      box[2 * side + 1] = std::min(panel.field_mm[2 * side + 1], foot[side] + hi * (hi > 0 ? most : least));
    }
    if (box[0] >= box[1] || box[2] >= box[3]) continue;
    s.lit = {std::min(s.lit[0], box[0]), std::max(s.lit[1], box[1]), std::min(s.lit[2], box[2]),
             std::max(s.lit[3], box[3])};
    s.nearest_mm = std::min(s.nearest_mm, std::max(distance - depth - deep, 0.0));
    s.farthest_mm = std::max(s.farthest_mm, std::min(distance - depth + deep, distance));
    s.gaps.push_back({std::max(dot(panel.centre - lump.centroid, panel.normal), deep), lump.mass});
  }
  return s;
}

// The harmonic mean distance of the lit mass between two distances from the beam plane.
double mean_gap_mm(const Survey& s, double from_mm, double to_mm) {
  double mass = 0, moment = 0;
  for (const auto& [gap, weight] : s.gaps) {
    if (gap >= from_mm && gap <= to_mm) mass += weight, moment += weight / gap;
  }
  return mass > 0 ? mass / moment : (from_mm + to_mm) / 2;
}

int nodes_across(int pixels, double pixel_mm, double spacing_mm, int least, int most) {
  const double wanted = std::ceil((pixels - 1) * pixel_mm / spacing_mm) + 1;
  return std::min(pixels, static_cast<int>(std::clamp<double>(wanted, least, most)));
}

// One layer's blur: the narrow part of the object's mean cross section, through the grid, with an integral of
// 1 where there is no grid.
void add_blur(const Model& model, int level, double gap_mm, NarrowSetup& narrow) {
  const Physics physics = model.physics.view();
  std::array<float, kAngles> table{};
  double integral = 0, strip = 0, gap = 0;
  for (int g = 0; g < physics.groups; ++g) {
    const float* row = scalar::table_row(physics, g);
    const float* share = &model.group_share[static_cast<std::size_t>(g) * physics.materials];
    for (int i = 0; i < kAngles; ++i) table[i] += scalar::mix_tables(physics, row, share, 1, kAngles + i);
    const double part = scalar::mix_tables(physics, row, share, 1, 2 * kAngles + level);
    integral += part;
    strip += part * row[static_cast<std::ptrdiff_t>(physics.channels) * kAngles];
    gap += part * row[static_cast<std::ptrdiff_t>(physics.channels + 1) * kAngles];
  }
  integral += 1e-300;
  const auto through = [&](double slope) {
    return scalar::grid_transmission(scalar::cross_grid(physics.grid, static_cast<float>(slope), 1.F),
                                     static_cast<float>(strip / integral),
                                     static_cast<float>(gap / integral));
  };
  const auto [ru, rv] = narrow.radius;
  const std::size_t start = narrow.blurs.size(), width = 2 * ru + 1;
  narrow.blurs.resize(start + width * (2 * rv + 1));
  const auto tap = [&, ru = ru, rv = rv](int i, int j) -> float& {
    return narrow.blurs[start + (j + rv) * width + (i + ru)];
  };
  const double du = narrow.pitch_mm[0] / gap_mm, dv = narrow.pitch_mm[1] / gap_mm;
  double total = 0;
  for (int j = 0; j <= rv; ++j) {
    for (int i = j == 0 ? 1 : 0; i <= ru; ++i) {
      const double cosine = 1 / std::sqrt(1 + i * du * i * du + j * dv * j * dv);
      const auto s = static_cast<float>(1 - cosine);
      const float soft = s + scalar::soft_width(level) * scalar::soft_bell(s, level);
      const double value = (scalar::look_up(table.data(), scalar::angle_at(s, physics.rayleigh_knee)) -
                            scalar::look_up(table.data(), scalar::angle_at(soft, physics.rayleigh_knee))) *
                           du * dv * cosine * cosine * cosine / integral;
      tap(i, j) = tap(-i, j) = tap(i, -j) = tap(-i, -j) = static_cast<float>(value);
      total += value * (i == 0 || j == 0 ? 2 : 4);
    }
  }
  // The peak may be narrower than a pixel of the map, so the middle takes what is left.
  tap(0, 0) = static_cast<float>(1 - total);
  if (physics.grid.layers == 0) return;
  for (int i = -ru; i <= ru; ++i) {
    const float across = through(i * du);
    for (int j = -rv; j <= rv; ++j) tap(i, j) *= across * (physics.grid.layers == 2 ? through(j * dv) : 1.F);
  }
}

NarrowSetup narrow_setup(const Model& model, const Panel& panel, const Survey& s, float soft_mm,
                         double pitch_mm) {
  NarrowSetup narrow;
  Detector bare = model.detector;
  bare.field_mm = {};
  const std::array<double, 4> extent = Panel(bare, {panel.source, panel.centre, panel.u, panel.v}).field_mm;
  std::array<double, 2> length{};
  for (std::size_t side = 0; side < 2; ++side) {
    narrow.pitch_mm[side] = pitch_mm;
    narrow.first_mm[side] = extent[2 * side];
    narrow.size[side] = static_cast<int>((extent[2 * side + 1] - extent[2 * side]) / pitch_mm) + 2;
    narrow.radius[side] = static_cast<int>(2.4 * soft_mm / pitch_mm) + 1;
    const double margin = narrow.radius[side] * pitch_mm;
    narrow.span[2 * side] = static_cast<float>(std::max(s.lit[2 * side], extent[2 * side] - margin));
    narrow.span[2 * side + 1] =
        static_cast<float>(std::min(s.lit[2 * side + 1], extent[2 * side + 1] + margin));
    length[side] = narrow.span[2 * side + 1] - narrow.span[2 * side];
    if (length[side] <= 0) return {};
  }
  const double coarseness = std::sqrt(model.options.tolerance / 0.01);
  const double ray_mm = std::min(pitch_mm, std::sqrt(length[0] * length[1]) * coarseness / K("NR", 48));
  for (std::size_t side = 0; side < 2; ++side)
    narrow.rays[side] = static_cast<int>(std::clamp(std::ceil(length[side] / ray_mm), 2.0, 512.0));

  Layers& layers = narrow.layers;
  layers.steps = model.matter().walk_steps;
  const int first = scalar::soft_level(static_cast<float>(s.farthest_mm), soft_mm);
  const int last =
      std::max(scalar::soft_level(static_cast<float>(s.nearest_mm), soft_mm), first - kMostLayers + 1);
  double from_mm = s.farthest_mm;
  for (int level = first; level >= last; --level) {
    const double to_mm = level == last ? s.nearest_mm : scalar::soft_level_start(level) * soft_mm;
    add_blur(model, level, std::max(mean_gap_mm(s, to_mm, from_mm), 1e-3), narrow);
    layers.level[layers.count] = level;
    layers.bound[layers.count] = static_cast<float>(1 - from_mm / panel.distance_mm);
    layers.bound[++layers.count] = static_cast<float>(1 - to_mm / panel.distance_mm);
    from_mm = to_mm;
  }
  return narrow;
}

}  // namespace

Beam beam_of(const Panel& panel) {
  Beam beam{};
  const Vec3 corner = panel.foot - panel.source;
  to_floats(panel.source, beam.source);
  to_floats(panel.u, beam.u);
  to_floats(panel.v, beam.v);
  to_floats(panel.normal, beam.normal);
  to_floats(corner, beam.corner);
  beam.distance_mm = static_cast<float>(panel.distance_mm);
  beam.per_central_mm = static_cast<float>(1 / norm(corner));
  beam.source_a = static_cast<float>(-dot(corner, panel.u));
  beam.source_b = static_cast<float>(-dot(corner, panel.v));
  for (std::size_t i = 0; i < 4; ++i) beam.field[i] = beam.lit[i] = static_cast<float>(panel.field_mm[i]);
  return beam;
}

OwnedNodes::OwnedNodes(int column_count, int row_count)
    : columns(column_count), rows(row_count), padded((count() + kNodeBatch - 1) / kNodeBatch * kNodeBatch) {
  // Kernels read a whole batch from the start of any column. A padding node has no normal, and so no signal.
  arrays.resize(static_cast<std::size_t>(Nodes::kArrays) * padded + kNodeBatch);
}

void OwnedNodes::set(int node, const PanelPoint& point) {
  const auto put = [&](int array, Vec3 value) {
    at(array, node) = static_cast<float>(value.x);
    at(array + 1, node) = static_cast<float>(value.y);
    at(array + 2, node) = static_cast<float>(value.z);
  };
  put(Nodes::kPosition, point.position);
  put(Nodes::kTarget, point.position);
  put(Nodes::kNormal, point.normal);
  put(Nodes::kTangent, point.tangent);
  at(Nodes::kStripSlope, node) = static_cast<float>(point.strip_slope[0]);
  at(Nodes::kStripSlope + 1, node) = static_cast<float>(point.strip_slope[1]);
}

OwnedNodes OwnedNodes::lattice(const Panel& panel, double focus_mm, int columns, int rows) {
  OwnedNodes nodes(columns, rows);
  for (int i = 0; i < columns; ++i) {
    for (int j = 0; j < rows; ++j) {
      nodes.set(i * rows + j, panel.at(spaced(i, columns, panel.detector.columns),
                                       spaced(j, rows, panel.detector.rows), focus_mm));
    }
  }
  return nodes;
}

OwnedNodes OwnedNodes::pixel_row(const Panel& panel, double focus_mm, double row) {
  OwnedNodes nodes(panel.detector.columns, 1);
  for (int i = 0; i < nodes.columns; ++i) nodes.set(i, panel.at(i, row, focus_mm));
  return nodes;
}

void OwnedNodes::straighten(double slack_mm) {
  const int x = Nodes::kTarget, y = x + 1;
  upright = std::hypot(at(x, rows - 1) - at(x, 0), at(y, rows - 1) - at(y, 0)) / 2 <= slack_mm;
  for (int first = 0; upright && first < count(); first += rows) {
    for (const int array : {x, y})
      std::fill_n(&at(array, first), rows, (at(array, first) + at(array, first + rows - 1)) / 2);
  }
}

ViewSetup::ViewSetup(const Model& model, const View& view)
    : panel(model.detector, to_volume_frame(view, model.grid)), beam(beam_of(panel)) {
  const Survey s = survey(model, panel, beam);
  dark = s.gaps.empty();
  if (dark) return;
  std::copy(s.lit.begin(), s.lit.end(), beam.lit);

  // Scatter varies on the scale of the air gap. Where the gap is small against the detector, most of what is
  // sharper than that is the narrow part, which has its own map.
  const Detector& d = model.detector;
  const double tolerance = model.options.tolerance, coarseness = std::cbrt(tolerance / 0.01);
  const double gap_mm = mean_gap_mm(s, 0, kFar),
               panel_mm = std::max(d.columns * d.pixel_mm[0], d.rows * d.pixel_mm[1]);
  const auto lattice = [&](double of_gap, double across, double most_of_gap, double narrower, int most) {
    const double spacing_mm =
        coarseness * std::clamp(panel_mm / across, of_gap * gap_mm, most_of_gap * gap_mm);
    OwnedNodes nodes = OwnedNodes::lattice(
        panel, model.focus_mm, nodes_across(d.columns, d.pixel_mm[0], spacing_mm * narrower, 4, most),
        nodes_across(d.rows, d.pixel_mm[1],
                     spacing_mm * (model.physics.view().grid.layers == 2 ? narrower : 1), 4, most));
    nodes.straighten(0.5 * tolerance * gap_mm);
    const double widest_mm = std::max(d.columns * d.pixel_mm[0] / std::max(nodes.columns - 1, 1),
                                      d.rows * d.pixel_mm[1] / std::max(nodes.rows - 1, 1));
    node_mm = std::max(widest_mm, coarseness * of_gap * gap_mm / 2);
    nodes.soft_mm = static_cast<float>(K("SO", 1.0) * node_mm);
    return nodes;
  };
  const bool grid = model.focus_mm > 0;
  multiple_nodes = lattice(K("MG", 0.13), K("MA", 7), 0.4, grid ? K("MN", 0.6) : 1, 24);
  first_nodes = lattice(K("NG", 0.055), K("NA", 15), 0.25, grid ? K("NN", 0.8) : 1, 48);

  const double pitch_mm = node_mm / K("NP", 4);
  fine = {nodes_across(d.columns, d.pixel_mm[0], pitch_mm, first_nodes.columns, 256),
          nodes_across(d.rows, d.pixel_mm[1], pitch_mm, first_nodes.rows, 256)};
  narrow = narrow_setup(model, panel, s, first_nodes.soft_mm, pitch_mm);
}

}  // namespace wambte

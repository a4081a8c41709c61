#include "transport/plan/view_setup.hpp"

#include <algorithm>
#include <cmath>

#include "transport/plan/resolution.hpp"

namespace wambte {
namespace {

constexpr int kDarkLattice = 65;  // Along each side: as fine as the stray radiation is worked out.

using namespace tuning;

double spaced(int index, int count, int pixels) {
  return count == 1 ? (pixels - 1) / 2.0 : static_cast<double>(index) * (pixels - 1) / (count - 1);
}

int nodes_across(int pixels, double pixel_mm, double spacing_mm, int least, int most) {
  const double wanted = std::ceil((pixels - 1) * pixel_mm / spacing_mm) + 1;
  return std::min(pixels, static_cast<int>(std::clamp<double>(wanted, least, most)));
}

// Scatter varies on the scale of the air gap. Where the gap is small against the detector, most of what is
// sharper than that is the forward peak, which has its own map.
struct NodeRule {
  double across;                     // Intervals along the panel's longer side,
  double least_of_gap, most_of_gap;  // unless one then falls outside these shares of the gap.
  double with_grid;                  // A factor on the spacing across a grid's strips.
  int least, most;                   // Nodes along a side.
};
OwnedNodes place_nodes(const Model& model, const Panel& panel, double gap_mm, const NodeRule& rule,
                       std::array<double, 2> closer) {
  const Detector& d = model.detector;
  const double width_mm = d.columns * d.pixel_mm[0], height_mm = d.rows * d.pixel_mm[1],
               scale = std::cbrt(model.aim / kStandardAim);
  const double spacing_mm = scale * std::clamp(std::max(width_mm, height_mm) / rule.across,
                                               rule.least_of_gap * gap_mm, rule.most_of_gap * gap_mm);
  const int layers = model.physics.view().grid.layers;
  // Where the least number of nodes sets their spacing, closer ones start from that.
  const auto closed = [&](double side_mm, double factor) {
    return factor > 1 ? std::min(spacing_mm, side_mm / (rule.least - 1)) / factor : spacing_mm;
  };
  const int columns = nodes_across(d.columns, d.pixel_mm[0],
                                   closed(width_mm, closer[0]) * (layers > 0 ? rule.with_grid : 1),
                                   rule.least, rule.most),
            rows = nodes_across(d.rows, d.pixel_mm[1],
                                closed(height_mm, closer[1]) * (layers > 1 ? rule.with_grid : 1), rule.least,
                                rule.most);
  // The rows are traced 8 or 16 at a time, and a few more are not worth another pass.
  const int spare = rows > 8 && rows % 8 <= rows / 8 ? rows % 8 : 0;
  OwnedNodes nodes = OwnedNodes::lattice(panel, model.focus_mm, columns, rows - spare);
  nodes.straighten(0.5 * model.aim * gap_mm);
  const double widest_mm =
      std::max(width_mm / std::max(nodes.columns - 1, 1), height_mm / std::max(nodes.rows - 1, 1));
  nodes.soft_mm =
      static_cast<float>(kSoftShare * std::max(widest_mm, scale * rule.least_of_gap * gap_mm /
                                                              (2 * std::min(closer[0], closer[1]))));
  return nodes;
}

float locality_of(const Model& model, const OwnedNodes& nodes) {
  // What an absorbing object scatters comes from its rim, which is few blocks.
  const double rim = std::clamp(0.7 + model.outline.absorption(), 1.0, kRimLocality);
  // Where few nodes serve, they all see the same blocks. Their error is then one draw, and needs a margin.
  const double usual_nodes = 120 * std::pow(kStandardAim / model.aim, 2.0 / 3);
  return static_cast<float>(rim * std::clamp(std::pow(usual_nodes / nodes.count(), 0.3), 1.0, 1.6));
}

}  // namespace

Beam beam_of(const Panel& panel) {
  Beam beam{};
  const Vec3 corner = panel.foot - panel.start.middle, central = panel.foot - panel.source;
  to_floats(panel.start.middle, beam.source);
  to_floats(panel.u, beam.u);
  to_floats(panel.v, beam.v);
  to_floats(panel.normal, beam.normal);
  to_floats(corner, beam.corner);
  beam.distance_mm = static_cast<float>(panel.start.distance_mm);
  beam.share = static_cast<float>(panel.start.share);
  beam.spread = static_cast<float>(1 - panel.start.share);
  beam.per_central_mm = static_cast<float>(1 / norm(central));
  beam.source_a = static_cast<float>(-dot(corner, panel.u));
  beam.source_b = static_cast<float>(-dot(corner, panel.v));
  for (std::size_t i = 0; i < 4; ++i) beam.field[i] = beam.lit[i] = static_cast<float>(panel.field_mm[i]);
  for (std::size_t i = 0; i < 4; ++i) {
    const double slope = (panel.field_mm[i] + dot(central, i < 2 ? panel.u : panel.v)) / panel.distance_mm;
    const Vec3 inward = ((i < 2 ? panel.u : panel.v) - panel.normal * slope) * (i % 2 == 0 ? 1 : -1);
    const std::array<double, 4> plane{inward.x, inward.y, inward.z, -dot(inward, panel.source)};
    for (std::size_t row = 0; row < 4; ++row) beam.edges[row][i] = static_cast<float>(plane[row]);
  }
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

ViewSetup::ViewSetup(const Model& model, const View& view, Closeness closeness)
    : panel(model.detector, view, model.grid), beam(beam_of(panel)) {
  const ViewExtent s = view_extent(model, panel);
  dark = s.bounding_blocks.empty();
  fine = {std::min(model.detector.columns, kDarkLattice), std::min(model.detector.rows, kDarkLattice)};
  if (dark) return;
  std::copy(s.lit.begin(), s.lit.end(), beam.lit);

  const Detector& d = model.detector;
  contact = model.clearance.may_touch(d, view);
  gap_mm = std::max(mean_gap_mm(s, 0, kFar), contact ? d.columns * d.pixel_mm[0] / 3 : 0);
  const NodeRule first_rule{kFirstIntervals, kFirstLeastOfGap, kFirstMostOfGap, 0.8, 9, kMostNodesASide},
      multiple_rule{kMultipleIntervals, 0.13, kMultipleMostOfGap, 0.6, 4, 24};
  multiple_nodes = place_nodes(model, panel, gap_mm, multiple_rule, closeness.multiple);
  first_nodes = place_nodes(model, panel, gap_mm, first_rule, closeness.first);
  node_mm = first_nodes.soft_mm / kSoftShare;
  const double column_mm = d.columns * d.pixel_mm[0] / first_nodes.columns;
  first_nodes.interlaced = model.may_interlace && closeness.usual() && first_nodes.upright &&
                           first_nodes.columns > 6 && column_mm < kInterlacedAngle * gap_mm;
  beam.locality = locality_of(model, first_nodes) * static_cast<float>(closeness.blocks);

  const double pitch_mm = node_mm / 4;
  fine = {nodes_across(d.columns, d.pixel_mm[0], pitch_mm, first_nodes.columns, 256),
          nodes_across(d.rows, d.pixel_mm[1], pitch_mm, first_nodes.rows, 256)};
  forward_peak = forward_peak_setup(model, panel, s, first_nodes.soft_mm, pitch_mm);
}

}  // namespace wambte

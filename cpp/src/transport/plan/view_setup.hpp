// The geometry and discretisation of one view, prepared on the host for either back end.
#pragma once

#include <vector>

#include "geometry/panel.hpp"
#include "transport/plan/forward_peak_setup.hpp"
#include "transport/plan/model.hpp"

namespace wambte {

Beam beam_of(const Panel& panel);

class OwnedNodes {
 public:
  OwnedNodes() = default;
  /// Evenly spaced from the first pixel's centre to the last's, column by column.
  static OwnedNodes lattice(const Panel& panel, double focus_mm, int columns, int rows);
  /// Every pixel of one row, which may be fractional.
  static OwnedNodes pixel_row(const Panel& panel, double focus_mm, double row);

  /// Lets each column's paths end on one line along z, if none then moves by more than `slack_mm`.
  void straighten(double slack_mm);
  [[nodiscard]] Nodes view() const {
    return {arrays.data(), columns, rows, padded, upright, interlaced, soft_mm};
  }
  [[nodiscard]] int count() const { return columns * rows; }

  std::vector<float> arrays;
  int columns = 0, rows = 0, padded = 0;
  bool upright = false, interlaced = false;
  float soft_mm = 0;

 private:
  OwnedNodes(int column_count, int row_count);
  void set(int node, const PanelPoint& point);
  float& at(int array, int node) { return arrays[static_cast<std::size_t>(array) * padded + node]; }
};

/// How many times closer than usual the nodes of the first order and of the higher ones lie.
struct Closeness {
  std::array<double, 2> first{1, 1}, multiple{1, 1};  ///< Across the panel, and down it.
  double blocks = 1;  ///< And how many times less error the source blocks have.
  [[nodiscard]] bool usual() const { return first[0] * first[1] * multiple[0] * multiple[1] * blocks == 1; }
};

struct ViewSetup {
  ViewSetup(const Model& model, const View& view, Closeness closeness = {});

  Panel panel;
  Beam beam;
  bool dark = true;      ///< The beam meets no matter.
  bool contact = false;  ///< The signal then has singularities, which no effort would resolve.
  OwnedNodes first_nodes, multiple_nodes;
  double gap_mm = 0;  ///< From the lit matter to the beam plane, as a harmonic mean.
  double node_mm = 0;
  std::array<int, 2> fine{};  ///< Columns and rows of the lattice on which the parts are added.
  ForwardPeakSetup forward_peak;
};

}  // namespace wambte

// Tracing from a source block to every second column of nodes.
//
// The optical depth changes more slowly with direction than the cross section does, so the columns between
// are interpolated. Half the blocks trace the even columns and half the odd ones, and all trace the two at
// the ends. What interpolation misses is therefore the same in every column, and half of any fine structure
// stays for the check of the nodes to see.
#pragma once

#include "transport/kernel_data.hpp"

namespace wambte {

/// Which columns a block traces. In the kernels that is 0, 1 or kAllColumns.
constexpr int kAllColumns = 2;

namespace WAMBTE_ISA {

WAMBTE_FN int parity_of(const Nodes& nodes, const SourceBlock& block) {
  return nodes.interlaced ? block.parity : kAllColumns;
}

/// The traced columns are numbered by slots.
WAMBTE_FN int traced_slots(const Nodes& nodes, int parity) {
  return parity == kAllColumns ? nodes.columns : (nodes.columns + parity) / 2 + 1;
}
WAMBTE_FN int column_of(const Nodes& nodes, int parity, int slot) {
  const int column = parity == kAllColumns ? slot : 2 * slot - parity;
  return column < 0 ? 0 : column < nodes.columns ? column : nodes.columns - 1;
}
WAMBTE_FN bool is_traced(const Nodes& nodes, int parity, int column) {
  return parity == kAllColumns || column % 2 == parity || column == 0 || column == nodes.columns - 1;
}

/// The thickness in a column that is not traced, which is at `here`, from those 1 and 3 columns to each side.
WAMBTE_FN Real between_columns(const Nodes& nodes, int column, const float* here) {
  const std::ptrdiff_t rows = nodes.rows;
  const Real left = load(here - rows), right = load(here + rows);
  const bool far_left = column >= 3, far_right = column + 3 < nodes.columns;
  Real bend{};  // The second difference: the mean of the two that there may be.
  if (far_left) bend += load(here - 3 * rows) - 2.F * left + right;
  if (far_right) bend += load(here + 3 * rows) - 2.F * right + left;
  // Across the edge of something dense, a cubic would go far below both neighbours.
  return max(0.5F * (left + right) - bend * (far_left && far_right ? 1.F / 16 : 1.F / 8),
             0.95F * min(left, right));
}

}  // namespace WAMBTE_ISA
}  // namespace wambte

// How finely one view cuts each importance cell into cells of the optical-depth cache, for the CPU and the
// GPU.
//
// A cell's collisions share the paths of one of them. That leaves a random error of about the cell's share of
// the signal times the spread of the optical depth across it, so bright importance cells get many cells and
// dim ones a single one.
#pragma once

#include "transport/first_order/refine.hpp"
#include "transport/multiple/depth_cache.hpp"
#include "transport/multiple/effort.hpp"

namespace wambte::WAMBTE_ISA {

/// Roughly what an importance cell adds to the higher orders, up to a factor.
WAMBTE_FN double cell_signal(const ImportanceCell& cell, const Flux& flux, const Importance& importance) {
  return static_cast<double>(cell.mass * flux.scattered) * importance.seen;
}

/// Its error if it is not cut. `signal` is the sum of cell_signal.
WAMBTE_FN float uncut_error(const Matter& matter, const CacheBudget& budget, const ImportanceCell& cell,
                            const Flux& flux, const Importance& importance, double signal) {
  return budget.slant *
         static_cast<float>(cell.mass * flux.scattered / (signal + 1e-300) * importance.connect) *
         spread(matter, matter.importance_cell_mm, cell.density, cell.detail, 0);
}

/// The cells for each unit of load_of(uncut_error), of which `load` is the sum.
WAMBTE_FN float cells_per_load(const CacheBudget& budget, double load) {
  const float total = static_cast<float>(load) + 1e-30F;
  return min(exp2(0.6F * log2(total / (budget.error * budget.error))), to_real(budget.most_cells) / total);
}

struct Cut {
  int cells;
  std::int32_t sides;  ///< The low part of its word; see kCutBits.
  float variance;      ///< What is left of the square of the error.

  [[nodiscard]] WAMBTE_FN std::int32_t word(int first_cell) const {
    return first_cell << 3 * kCutBits | sides;
  }
};

/// It has one cell, or at most sqrt(2) times its part of CacheBudget::most_cells.
WAMBTE_FN Cut cut_for(float error, float per_load) {
  const float ideal = load_of(error) * per_load;
  Cut cut{1, 0, 0};
  // The sides grow by one in turn, z first, for as long as that comes nearer.
  for (int turn = 0; turn < 3 * ((1 << kCutBits) - 1); ++turn) {
    const int side = turn / 3 + 1, more = cut.cells / side * (side + 1);
    if (!(to_real(cut.cells * more) <= ideal * ideal)) break;
    cut.cells = more;
    cut.sides += 1 << (turn + 2) % 3 * kCutBits;
  }
  cut.variance = error * error * exp2(-5.F / 3 * log2(to_real(cut.cells)));
  return cut;
}

}  // namespace wambte::WAMBTE_ISA

// How much work a view's higher orders get: the scale of the roulettes, and the number of paths. The CPU
// decides that between its rounds of paths, and the GPU in a kernel, so that it need not wait for the host.
#pragma once

#include "transport/kernel_data.hpp"

namespace wambte {

/// The rule over photon paths grows in rounds. Each round is dealt out in this many runs of consecutive
/// paths, which are shifted copies of a smaller rule; their spread gives the error.
constexpr int kReplicates = 8;
constexpr int kPilotPaths = 1024;

/// What the host knows beforehand. Paths are counted for each replicate.
struct Effort {
  int opening, least, most;        ///< The paths of the first round, of the second, and of the last.
  double keep_walk, keep_connect;  ///< The chances of a path with the pilot's mean importance.
  double usual_variance;           ///< Of one path, relative to the square of the higher orders.
  double common_weight;            ///< Of the noise that all nodes share, on top of its part in the whole.
  double variance;                 ///< What is aimed for, relative to the square of the total.
  double slack;                    ///< A round is not started for less than this factor on the paths.
};

/// What sizes a view's optical-depth cache; see cache_cuts.hpp.
struct CacheBudget {
  float error;  ///< What is aimed for, relative to the higher orders.
  float slant;  ///< A factor on the spread of the optical depth across a cell.
  int most_cells;
};

/// A view's signals at its nodes, which are stored column by column.
template <class First>
struct SignalsSoFar {
  const First* first;
  int first_columns, first_rows;
  const double* multiple;  ///< For each replicate, `stride` apart: sums over `paths` paths.
  int columns, rows, stride, paths;
};

/// Sums over some of the higher orders' nodes, each relative to that node's total.
struct ShareSums {
  double first, multiple, noise;  ///< Of squares.
  double shift[kReplicates];      ///< Of each replicate's distance from their mean.
};

/// Relative to the total, as root mean squares over the higher orders' nodes.
struct Shares {
  double first, multiple, noise;
  double common;  ///< The part of the noise that all nodes share.
};

#if WAMBTE_LANES == 1
namespace WAMBTE_ISA {

/// Sets the roulettes of a walk from what its pilot found.
WAMBTE_FN void set_roulettes(const Effort& effort, const Pilot& pilot, Walk& walk) {
  // If the pilot missed a sparse object, the few paths that meet it are all kept.
  const double walks = effort.keep_walk * kPilotPaths / (pilot.walk + 1e-300),
               connects = effort.keep_connect * kPilotPaths / (pilot.connect + 1e-300);
  walk.keep_walk = static_cast<float>(fmin(walks, 1e20));
  walk.keep_connect = static_cast<float>(fmin(connects, 1e20));
}

/// The first order at a node of the higher ones, interpolated linearly in its logarithm.
template <class First>
WAMBTE_FN float first_order_at(const SignalsSoFar<First>& s, int node, float peak) {
  constexpr float kFloor = 1e-3F;
  if (!(peak > 0)) return 0;
  const int column = node / s.rows, row = node % s.rows;
  const float x = (s.columns > 1 ? to_real(column) / to_real(s.columns - 1) : 0.5F) * (s.first_columns - 1),
              y = (s.rows > 1 ? to_real(row) / to_real(s.rows - 1) : 0.5F) * (s.first_rows - 1);
  float logarithm = 0;
  for (int corner = 0; corner < 4; ++corner) {
    const int i = min(to_int(x) + corner % 2, s.first_columns - 1),
              j = min(to_int(y) + corner / 2, s.first_rows - 1);
    const float weight =
        (corner % 2 == 0 ? 1 - fraction(x) : fraction(x)) * (corner / 2 == 0 ? 1 - fraction(y) : fraction(y));
    logarithm += weight * log2(max(static_cast<float>(s.first[i * s.first_rows + j]) / peak, 0.F) + kFloor);
  }
  return max(exp2(logarithm) - kFloor, 0.F) * peak;
}

/// Over the nodes from `start` on, `step` apart.
template <class First>
WAMBTE_FN ShareSums sum_shares(const SignalsSoFar<First>& s, int start, int step) {
  float peak = 0;
  for (int i = 0; i < s.first_columns * s.first_rows; ++i) peak = max(peak, static_cast<float>(s.first[i]));
  ShareSums sums{};
  const double per_path = 1.0 / s.paths;
  for (int node = start; node < s.columns * s.rows; node += step) {
    double mean = 0;
    for (int r = 0; r < kReplicates; ++r) mean += s.multiple[r * s.stride + node] * (per_path / kReplicates);
    const double direct = first_order_at(s, node, peak), scale = 1 / (direct + mean + 1e-300);
    sums.first += direct * scale * (direct * scale);
    sums.multiple += mean * scale * (mean * scale);
    for (int r = 0; r < kReplicates; ++r) {
      const double miss = (s.multiple[r * s.stride + node] * per_path - mean) * scale;
      sums.noise += miss * miss;
      sums.shift[r] += miss;
    }
  }
  return sums;
}

/// From the sums over all `nodes`.
WAMBTE_FN Shares shares_from(const Effort& effort, const ShareSums& sums, int nodes, int paths) {
  // The whole rule does better than its replicates would if they were independent.
  constexpr double kPairs = kReplicates * (kReplicates - 1) / 0.65;
  double common = 0;
  for (const double shift : sums.shift) common += shift / nodes * (shift / nodes) / kPairs;
  // A run that has missed the rare heavy paths is both too low and too steady, so the measured noise is not
  // believed below what paths usually have.
  const double multiple = sums.multiple / nodes,
               usual = effort.usual_variance * multiple / kReplicates / paths;
  return {::sqrt(sums.first / nodes), ::sqrt(multiple), ::sqrt(fmax(sums.noise / nodes / kPairs, usual)),
          ::sqrt(fmax(common, usual / 2))};
}

/// The paths after the next round, for a view that has fewer than Effort::least.
WAMBTE_FN int early_paths(const Effort& effort, int paths) {
  return paths == 0 ? effort.opening : effort.least;
}

/// The same for any other view. It stops growing when they are enough.
WAMBTE_FN int later_paths(const Effort& effort, int paths, const Shares& shares) {
  // Noise that differs from node to node averages to a steady RMS; a shift of all of them is a single draw,
  // and so needs a wider margin.
  const double excess =
      (shares.noise * shares.noise + effort.common_weight * shares.common * shares.common) / effort.variance;
  // A short run measures its noise too roughly to plan far ahead.
  const double wanted = paths * (excess > 4 ? excess * 0.7 : excess) / effort.slack;
  // The rule is best at powers of 2, and next best halfway between them.
  int more = effort.least;
  for (int step = 0; more < wanted && more < effort.most; ++step)
    more = step % 2 == 0 ? more / 2 * 3 : more / 3 * 4;
  return max(more, paths);
}

}  // namespace WAMBTE_ISA
#endif
}  // namespace wambte

// Photon transport on the voxels: the reference that the solver is held against.
//
// It shares the tables, the cross sections, the scanner's parts and the open beam with the solver.
#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "montecarlo/stray.hpp"

namespace wambte::mc {

struct Run {
  std::int64_t histories;
  std::uint64_t seed;
  bool forced_detection;
  std::array<int, 2> block;  ///< The columns and rows of the blocks that get a variance of their own.
};

/// Signals for a source of one photon a steradian, and the variances of their sum over the parts.
struct Tally {
  std::vector<double> parts;           ///< kParts x rows x columns.
  std::vector<double> variance;        ///< Rows x columns.
  std::vector<double> block_variance;  ///< Of each block's sum; the last blocks may be smaller.
};

/// It keeps its own copy of the object. One caller at a time may use it.
class MonteCarlo {
 public:
  MonteCarlo(Tables tables, const Object& object, const Detector& detector, int threads, Isa isa);

  [[nodiscard]] const Detector& detector() const { return detector_; }
  /// The same bits for any number of threads. `progress` throws to stop the work.
  Tally run(const View& view, const Run& run, const std::function<void(double)>& progress);
  /// Rows x columns, in the units of a Tally.
  std::vector<double> open_beam(const View& view, const std::function<void(double)>& progress);

 private:
  [[nodiscard]] Exposure expose(const View& view) const;

  Tables tables_;
  Detector detector_;
  Medium medium_;
  Interactions interactions_;
  std::unique_ptr<Outside> outside_;
  Isa isa_;
  ThreadPool pool_;
};

}  // namespace wambte::mc

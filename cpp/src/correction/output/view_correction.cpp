#include "correction/output/view_correction.hpp"

#include <algorithm>

namespace wambte::correction {
namespace {

Stack side_by_side(const Stack& left, const Stack& right) {
  Stack both(1, left.rows, left.columns + right.columns);
  for (int row = 0; row < both.rows; ++row)
    std::copy_n(&right.at(0, row, 0), right.columns,
                std::copy_n(&left.at(0, row, 0), left.columns, &both.at(0, row, 0)));
  return both;
}

}  // namespace

ViewCorrection::ViewCorrection(const Problem& problem, const BinnedScan& scan, const Solution& solution,
                               const Compute& compute)
    : isa_(compute.isa),
      lit_(problem.geometry.lit()),
      logs_(solution.solved.log_scatter),
      weights_(side_by_side(scan.path.spline(solution.solved.views), scan.path.spline(scan.views))),
      binned_open_(1, logs_.rows, logs_.columns) {
  // The last step of the iteration lies between what was removed and what was modelled.
  append(logs_, scan.uncrop(mapped(std::minus<>(), logarithm(solution.scatter, isa_),
                                   logarithm(solution.modelled_scatter, isa_))));
  Stack open = open_beam(problem.tables, problem.geometry, compute);
  resize_frames(open.frame(0), open.shape(), logs_.rows, logs_.columns, binned_open_.frame(0),
                compute.executor());
  per_open_ = mapped([](float x) { return 1 / x; }, std::move(open));
}

void ViewCorrection::write_scatter(std::size_t view, float* out, const Executor& executor) const {
  Stack signal = binned_open_.like();
  blend(weights_, view, logs_, signal.frame(0), isa_);
  // The signal is smooth; its fraction of the open beam has the bowtie's shape.
  signal = mapped(std::multiplies<>(), exp_of(std::move(signal), 1, isa_), binned_open_);
  resize_frames(signal.frame(0), signal.shape(), per_open_.rows, per_open_.columns, out, executor);
  for (std::size_t p = 0; p < per_open_.size(); ++p) out[p] = std::max(out[p] * per_open_[p], 0.F);
}

std::uint64_t ViewCorrection::correct(const ViewImages& images, const Executor& executor) const {
  write_scatter(images.view, images.scatter, executor);
  return remove_scatter(images.frame, images.scatter, per_open_.shape(), lit_, Corrected::kLineIntegrals,
                        images.frame, isa_, executor);
}

}  // namespace wambte::correction

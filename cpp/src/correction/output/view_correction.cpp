#include "correction/output/view_correction.hpp"

#include <algorithm>
#include <cmath>

namespace wambte::correction {

ViewCorrection::ViewCorrection(const Problem& problem, const BinnedScan& scan, const Solution& solution,
                               Compute& compute)
    : isa_(compute.isa),
      shape_{1, problem.geometry.detector.rows, problem.geometry.detector.columns},
      views_(problem.geometry.views.size()),
      lit_(problem.geometry.lit()) {
  if (!solution.scatter.empty()) prepare_scatter(problem, scan, solution, compute);
  const Matter& matter = solution.matter;
  const std::optional<double> energy_kev = problem.volume.energy_kev;
  if (!energy_kev && matter.metal.empty()) return;
  const SpectralBeam beam(problem.tables, problem.geometry);
  Indices materials = matter.materials();
  Stack rest_g_cm2 = matter.mass_thickness(problem.tables, scan.all_views, compute);
  if (energy_kev) one_energy_.emplace(problem, beam, scan, materials, rest_g_cm2, *energy_kev, compute);
  if (matter.metal.empty()) return;
  for (const Layer& layer : matter.metal) materials.push_back(layer.material);
  metal_.emplace(Metal{{beam, materials, matter.metal.size(), energy_kev.value_or(solution.energy_kev),
                        solution.energy_kev, isa_},
                       {matter.metal, problem.geometry, isa_},
                       matter.metal.size(),
                       std::move(rest_g_cm2)});
}

void ViewCorrection::prepare_scatter(const Problem& problem, const BinnedScan& scan, const Solution& solution,
                                     const Compute& compute) {
  logs_ = solution.solved.log_scatter;
  weights_ = side_by_side(solution.solved.weights, scan.path.spline(scan.views));
  binned_open_ = Stack(1, logs_.rows, logs_.columns);
  // The last step of the iteration lies between what was removed and what was modelled.
  append(logs_, scan.uncrop(mapped(std::minus<>(), logarithm(solution.scatter, isa_),
                                   logarithm(solution.modelled_scatter, isa_))));
  Stack open = open_beam(problem.tables, problem.geometry, compute);
  resize_frames(open.frame(0), open.shape(), logs_.rows, logs_.columns, binned_open_.frame(0),
                compute.executor());
  per_open_ = mapped([](float x) { return 1 / x; }, std::move(open));
}

void ViewCorrection::write_scatter(std::size_t view, float* out, const Executor& executor) const {
  if (logs_.empty()) return static_cast<void>(std::fill_n(out, shape_.pixels(), 0.F));
  Stack signal = binned_open_.like();
  blend(weights_, view, logs_, signal.frame(0), isa_);
  // The signal is smooth; its fraction of the open beam has the bowtie's shape.
  signal = mapped(std::multiplies<>(), exp_of(std::move(signal), 1, isa_), binned_open_);
  resize_frames(signal.frame(0), signal.shape(), per_open_.rows, per_open_.columns, out, executor);
  for (std::size_t p = 0; p < per_open_.size(); ++p) out[p] = std::max(out[p] * per_open_[p], 0.F);
}

std::vector<ShadowPixel> ViewCorrection::behind_metal(const Metal& metal, const ViewImages& images,
                                                      const Executor& executor) const {
  const Stack& rest = metal.rest_g_cm2;
  const std::size_t others = rest.frames / views_;
  Stack mass(others + metal.layers, shape_.rows, shape_.columns);
  for (std::size_t m = 0; m < others; ++m) {
    resize_frames(rest.frame(m * views_ + images.view), {1, rest.rows, rest.columns}, shape_.rows,
                  shape_.columns, mass.frame(m), executor);
  }
  for (std::size_t m = 0; m < metal.layers; ++m)
    metal.projector.write(m, images.view, mass.frame(others + m));
  return metal.shadow.read(images.view, images.frame, images.scatter, mass, executor);
}

std::uint64_t ViewCorrection::correct(const ViewImages& images, const Executor& executor) const {
  write_scatter(images.view, images.scatter, executor);
  std::vector<ShadowPixel> shadow;
  if (metal_) shadow = behind_metal(*metal_, images, executor);
  // There the scatter is whatever the best estimate of the primary leaves, and nothing is clamped.
  std::vector<float> left;
  for (const ShadowPixel& pixel : shadow) {
    left.push_back(std::max(images.frame[pixel.index] - pixel.primary, 0.F));
    images.frame[pixel.index] = pixel.primary, images.scatter[pixel.index] = 0;
  }
  const std::uint64_t clamped = remove_scatter(images.frame, images.scatter, shape_, lit_,
                                               Corrected::kLineIntegrals, images.frame, isa_, executor);
  for (std::size_t k = 0; k < shadow.size(); ++k) images.scatter[shadow[k].index] = left[k];
  if (one_energy_) {
    std::copy_n(images.frame, shape_.pixels(), images.one_energy);
    one_energy_->apply(images.view, images.one_energy, executor);
    for (const ShadowPixel& pixel : shadow) images.one_energy[pixel.index] = pixel.line;
  }
  return clamped;
}

}  // namespace wambte::correction

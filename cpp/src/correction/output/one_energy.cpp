#include "correction/output/one_energy.hpp"

#include <algorithm>

#include "correction/model/matter.hpp"

namespace wambte::correction {
namespace {

constexpr double kWindowPixels = 2;  ///< The least sigma whose window holds edges in several directions.
/// Line integrals that differ by less from pixel to pixel are the model's own ripple, and tell no slope.
constexpr float kLeastStep = 0.02F;

}  // namespace

OneEnergy::OneEnergy(const Problem& problem, const SpectralBeam& beam, const BinnedScan& scan,
                     const Indices& materials, const Stack& mass_g_cm2, double energy_kev,
                     const Compute& compute)
    : shape_{1, problem.geometry.detector.rows, problem.geometry.detector.columns},
      base_(base_substance(problem.tables, problem.object.materials, beam.mean_kev())),
      linearisation_(beam, base_, energy_kev) {
  const SpectralBeam binned(problem.tables, scan.all_views);
  Stack linear = binned.line_integrals(materials, mass_g_cm2, compute);
  Linearisation(binned, base_, energy_kev).apply(linear.frame(0), linear.shape(), 0, compute.executor());
  offset_ = mapped(std::minus<>(), lines_at(energy_kev, problem.tables, materials, mass_g_cm2), linear);
  slope_ = offset_.like();

  const Blur blur(linear.rows, linear.columns, {kWindowPixels, kWindowPixels}, Blur::Edge::kRenormalise,
                  compute.isa);
  const std::size_t pixels = linear.pixels(), columns = linear.columns;
  compute.executor().run(linear.frames, [&](std::size_t view, const Executor&) {
    const float* guide = linear.frame(view);
    float *rest = offset_.frame(view), *slope = slope_.frame(view);
    std::vector<float> squares(pixels);
    for (std::size_t p = 0; p < pixels; ++p) {
      for (const std::size_t next :
           {(p + 1) % columns == 0 ? p : p + 1, p + columns < pixels ? p + columns : p}) {
        slope[p] += (guide[next] - guide[p]) * (rest[next] - rest[p]);
        squares[p] += (guide[next] - guide[p]) * (guide[next] - guide[p]);
      }
    }
    blur.apply(slope, slope);
    blur.apply(squares.data(), squares.data());
    for (std::size_t p = 0; p < pixels; ++p) {
      slope[p] /= squares[p] + kLeastStep * kLeastStep;
      rest[p] -= slope[p] * guide[p];
    }
  });
}

void OneEnergy::apply(std::size_t view, float* line_integrals, const Executor& executor) const {
  linearisation_.apply(line_integrals, shape_, view, executor);
  const FrameShape binned{1, offset_.rows, offset_.columns};
  Stack maps(2, shape_.rows, shape_.columns);
  resize_frames(offset_.frame(view), binned, shape_.rows, shape_.columns, maps.frame(0), executor);
  resize_frames(slope_.frame(view), binned, shape_.rows, shape_.columns, maps.frame(1), executor);
  const float *offset = maps.frame(0), *slope = maps.frame(1);
  for (std::size_t p = 0; p < maps.pixels(); ++p)
    line_integrals[p] += offset[p] + slope[p] * line_integrals[p];
}

}  // namespace wambte::correction

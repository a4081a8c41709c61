// Removes scatter from a run of pixels.
#include "recon/kernels.hpp"
#include "recon/removal.hpp"

namespace wambte::WAMBTE_ISA {

int remove_scatter_run(const RemovalTask& task) {
  Real total{};
  const auto corrected = [&](Real measured, Real scatter) {
    Real clamped;
    const Real primary = primary_of(measured, scatter, clamped);
    total += clamped;
    return task.line_integrals ? line_integral_of(primary) : primary;
  };
  int i = 0;
  for (; i + kLanes <= task.count; i += kLanes) {
    store(task.out + i,
          corrected(load(task.measured + i), task.scatter != nullptr ? load(task.scatter + i) : Real{}));
  }
  if (i < task.count) {
    Real measured = splat(1.F), scatter{};
    for (int k = 0; i + k < task.count; ++k) {
      measured[k] = task.measured[i + k];
      scatter[k] = task.scatter != nullptr ? task.scatter[i + k] : 0.F;
    }
    const Real out = corrected(measured, scatter);
    for (int k = 0; i + k < task.count; ++k) task.out[i + k] = out[k];
  }
  return static_cast<int>(sum(total));
}

}  // namespace wambte::WAMBTE_ISA

#include "correction/model/matter.hpp"

namespace wambte::correction {

Indices Matter::materials() const {
  Indices all = materials_of(fitted);
  if (known) all.insert(all.end(), known->materials.begin(), known->materials.end());
  return all;
}

Stack Matter::mass_thickness(const Tables& tables, const Geometry& geometry, Compute& compute) const {
  Stack mass(0, geometry.detector.rows, geometry.detector.columns);
  if (!fitted.empty()) mass = LayerProjector(fitted, geometry, compute.isa).all(compute.executor());
  if (known) append(mass, correction::mass_thickness(tables, geometry, *known, compute));
  return mass;
}

Stack lines_at(double energy_kev, const Tables& tables, const Indices& materials, const Stack& mass_g_cm2) {
  Stack lines(mass_g_cm2.frames / materials.size(), mass_g_cm2.rows, mass_g_cm2.columns);
  for (std::size_t m = 0; m < materials.size(); ++m) {
    const auto cm2_g = static_cast<float>(attenuation_cm2_g(tables, materials[m], energy_kev));
    const float* own = mass_g_cm2.frame(m * lines.frames);
    for (std::size_t i = 0; i < lines.size(); ++i) lines[i] += cm2_g * own[i];
  }
  return lines;
}

}  // namespace wambte::correction

#include "correction/common/body.hpp"

#include "physics/cross_sections.hpp"

namespace wambte::correction {
namespace {

Stack along_rays(DirectImage what, std::size_t images, const Tables& tables, const Geometry& geometry,
                 const Body& body, Compute& compute) {
  Stack out(images * geometry.views.size(), geometry.detector.rows, geometry.detector.columns);
  direct_images(compute.device, tables_of(tables, body.materials), geometry.detector, body.object(),
                geometry.views, what, out.frame(0), compute.isa, compute.executor(), [] {});
  return out;
}

}  // namespace

Object Body::object() const {
  Object object{grid, {}};
  for (const Stack& density : density_g_cm3) object.density_g_cm3.push_back(density.frame(0));
  return object;
}

double attenuation_cm2_g(const Tables& tables, std::size_t material, double energy_kev) {
  return interpolate(tables.energy_kev, tables.materials.at(material).attenuation_cm2_g, energy_kev);
}

double attenuation_per_mm(const Tables& tables, Substance substance, double energy_kev) {
  return attenuation_cm2_g(tables, substance.material, energy_kev) * substance.density_g_cm3 * kCmPerMm;
}

Tables tables_of(const Tables& tables, const Indices& materials) {
  Tables some = tables;
  some.materials.clear();
  for (const std::size_t material : materials) some.materials.push_back(tables.materials.at(material));
  return some;
}

Stack mass_thickness(const Tables& tables, const Geometry& geometry, const Body& body, Compute& compute) {
  return along_rays(DirectImage::kThickness, body.materials.size(), tables, geometry, body, compute);
}

Stack exact_primary(const Tables& tables, const Geometry& geometry, const Body& body, Compute& compute) {
  return along_rays(DirectImage::kPrimary, 1, tables, geometry, body, compute);
}

}  // namespace wambte::correction

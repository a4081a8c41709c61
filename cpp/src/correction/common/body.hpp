// An object that owns its densities, and what rays see of it.
#pragma once

#include <vector>

#include "correction/common/scan_geometry.hpp"

namespace wambte::correction {

/// A material of the tables, at the density that it has when pure.
struct Substance {
  std::size_t material = 0;
  double density_g_cm3 = 0;
};

/// Partial densities of some of the tables' materials. Outside its grid is vacuum.
struct Body {
  /// Its materials are those of `tables_of`.
  [[nodiscard]] Object object() const;

  VoxelGrid grid;
  Indices materials;  ///< Into the tables.
  std::vector<Stack> density_g_cm3;
};

double attenuation_cm2_g(const Tables& tables, std::size_t material, double energy_kev);
double attenuation_per_mm(const Tables& tables, Substance substance, double energy_kev);

/// The tables with these materials alone, in this order.
Tables tables_of(const Tables& tables, const Indices& materials);

/// In g/cm2, along the ray to each pixel's centre: all the views for each of the body's materials in turn.
Stack mass_thickness(const Tables& tables, const Geometry& geometry, const Body& body, Compute& compute);
/// The exact unscattered signal, as a fraction of the open beam.
Stack exact_primary(const Tables& tables, const Geometry& geometry, const Body& body, Compute& compute);

}  // namespace wambte::correction

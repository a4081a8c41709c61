#include "correction/model/object_model.hpp"

#include <algorithm>

#include "correction/model/densities.hpp"
#include "correction/model/placing.hpp"
#include "correction/tuning.hpp"

namespace wambte::correction {
namespace {

float unit_clamp(float x) { return std::min(std::max(x, 0.F), 1.F); }

}  // namespace

ObjectModel::ObjectModel(const Problem& problem, const BinnedScan& scan, Compute& compute)
    : problem_(problem),
      scan_(scan),
      compute_(compute),
      beam_(problem.tables, scan.geometry),
      base_(base_substance(problem.tables, problem.object.materials, beam_.mean_kev())),
      // Near the energy that gets through a typical object, beam hardening is a small correction.
      energy_kev_(beam_.mean_kev(base_, 2 / attenuation_per_mm(problem.tables, base_, beam_.mean_kev()))),
      base_per_mm_(attenuation_per_mm(problem.tables, base_, energy_kev_)),
      linearisation_(beam_, base_, energy_kev_),
      grid_(scan, problem.object, base_per_mm_, !problem.reconstruct),
      attenuation_{grid_.inner, Stack(grid_.inner)} {
  if (problem.object.extra) extra_ = project(resampled(*problem.object.extra, grid_.whole));
  if (!problem.reconstruct) art_.emplace(problem.tables, scan, grid_, compute);
}

Stack ObjectModel::linearised(Stack line_integrals) const {
  linearisation_.apply(line_integrals.frame(0), line_integrals.shape(), scan_.lit.first_column,
                       compute_.executor());
  return line_integrals;
}

Fit ObjectModel::fit(const Stack& line_integrals) {
  const Stack own = extra_ ? mapped(std::minus<>(), line_integrals, extra_->one_energy) : line_integrals;
  Stack values(grid_.inner);
  if (art_) {
    values = by_fdk(own, *art_);
  } else {
    problem_.reconstruct(scan_.uncrop(own), scan_.geometry, grid_.inner, values.frame(0));
    values = within_radius(std::move(values));
  }
  const float typical = typical_per_mm(values);
  if (art_) {
    const Art& art = *art_;
    art_->sweep(own, [&] { return cleaned(art.scaled(values), typical); });
    values = art.scaled(values);
  }
  attenuation_.values = cleaned(std::move(values), typical);
  Fit fit = project(to_body(attenuation_.values));
  if (art_) art_->learn(line_integrals, fit.one_energy);
  return fit;
}

Stack ObjectModel::by_fdk(const Stack& line_integrals, const Art& art) const {
  Stack values = art.fdk(line_integrals, FilterWindow::kRamp, problem_.object.extend ? base_per_mm_ : 0);
  const float typical = typical_per_mm(values);
  if (grid_.truncated) {
    const Stack smooth = blurred_volume(mapped([&](float x) { return std::min(x, typical); }, values),
                                        tuning::kOutlineVoxels, compute_);
    const auto field_mm = static_cast<float>(scan_.field.radius_mm);
    values = mapped([&](float x, float outer, float radius) { return radius > field_mm ? outer : x; },
                    std::move(values), smooth, grid_.radii_mm);
  }
  // Some views see the skin and all beyond it against the open beam. FDK leaves streaks and cone-beam haze
  // there. They are faint, but in the full beam they scatter much.
  const float least =
      std::min(tuning::kClearVoxels * typical * static_cast<float>(grid_.inner.voxel_mm[0]), 0.05F);
  const Stack clear =
      art.mean_over_views(mapped([&](float x) { return unit_clamp(1 - x / least); }, line_integrals));
  return within_radius(
      mapped([](float x, float share) { return x * unit_clamp(2 - share / tuning::kClearViews); },
             std::move(values), clear));
}

Stack ObjectModel::within_radius(Stack values) const {
  const auto most_mm = static_cast<float>(grid_.radius_mm);
  return mapped([&](float x, float radius) { return radius <= most_mm ? x : 0; }, std::move(values),
                grid_.radii_mm);
}

// Without what is too faint to be matter. Outside the field little but the outline is right, in a haze.
Stack ObjectModel::cleaned(Stack values, float typical_per_mm) const {
  const auto field_mm = static_cast<float>(scan_.field.radius_mm);
  const auto clean = [&](float x, float radius) {
    const float relative = x / typical_per_mm;
    const float kept = radius > field_mm
                           ? std::min(relative, tuning::kDensestOutside) * unit_clamp(4 * relative - 1)
                           : relative;
    return std::max(kept, 0.F) * typical_per_mm * unit_clamp(kept / tuning::kAirBelow - 1);
  };
  return mapped(clean, std::move(values), grid_.radii_mm);
}

// The base material's attenuation, unless the whole object is lighter.
float ObjectModel::typical_per_mm(const Stack& values) const {
  return static_cast<float>(std::clamp<double>(largest(values), 1e-3 * base_per_mm_, base_per_mm_));
}

Body ObjectModel::to_body(const Stack& attenuation) const {
  const ObjectSettings& object = problem_.object;
  Body body{grid_.whole, {}, decompose(attenuation, problem_.tables, object.materials, energy_kev_)};
  for (const Substance& substance : object.materials) body.materials.push_back(substance.material);
  for (Stack& density : body.density_g_cm3) density = grid_.padded(density, object.extend);
  if (extra_) add(body, extra_->body);
  return trimmed(std::move(body));
}

Fit ObjectModel::project(Body body) const {
  const Stack mass = mass_thickness(problem_.tables, scan_.geometry, body, compute_);
  Stack one_energy(scan_.views.size(), mass.rows, mass.columns);
  for (std::size_t m = 0; m < body.materials.size(); ++m) {
    const auto cm2_g = static_cast<float>(attenuation_cm2_g(problem_.tables, body.materials[m], energy_kev_));
    const float* own = mass.frame(m * one_energy.frames);
    for (std::size_t i = 0; i < one_energy.size(); ++i) one_energy[i] += cm2_g * own[i];
  }
  Stack as_read = scan_.crop(beam_.line_integrals(body.materials, mass, compute_));
  return {std::move(body), scan_.crop(one_energy), std::move(as_read)};
}

}  // namespace wambte::correction

#include "correction/loop/object_model.hpp"

#include <algorithm>
#include <tuple>

#include "correction/model/densities.hpp"
#include "correction/model/ends.hpp"
#include "correction/model/placing.hpp"
#include "correction/model/porosity.hpp"
#include "correction/model/tuning.hpp"

namespace wambte::correction {
namespace {

/// A part that only a later fit shows starts the search again, but streaks must not do so without end.
constexpr int kMostMetalSearches = 3;

}  // namespace

ObjectModel::ObjectModel(const Problem& problem, const BinnedScan& scan, Compute& compute, const Body* prior)
    : problem_(problem),
      scan_(scan),
      compute_(compute),
      beam_(problem.tables, scan.geometry),
      materials_(problem, beam_),
      linearisation_(beam_, materials_.base, materials_.energy_kev),
      grid_(scan, problem.object, materials_.base_per_mm, !problem.reconstruct, prior) {
  if (!problem.reconstruct) body_.emplace(scan, grid_, materials_.solids_per_mm(), compute);
  extra_lines_ = one_energy_ = as_read_ = scan.uncrop(scan.measured.like());
  if (problem.object.extra) extra_ = resampled(*problem.object.extra, grid_.whole);
  if (prior != nullptr) take_outside_from(*prior);
  if (!extra_) return;
  matter_.known = extra_;
  extra_g_cm2_ = mass_thickness(problem.tables, scan.geometry, *extra_, compute);
  extra_lines_ = lines_at(materials_.energy_kev, problem.tables, extra_->materials, extra_g_cm2_);
}

// The fit still covers all that the cone crosses, so only the solver's object takes the prior's ends.
void ObjectModel::take_outside_from(const Body& prior) {
  const Body whole = resampled(prior, grid_.whole);
  const auto beside = [this](Vec3 mm) {
    return mm.x * mm.x + mm.y * mm.y > grid_.radius_mm * grid_.radius_mm;
  };
  prior_ends_ = part_of(whole, [&](Vec3 mm) { return !beside(mm) && !is_seen(mm.z); });
  if (!extra_) extra_ = Body{grid_.whole, {}, {}};
  add(*extra_, part_of(whole, beside));
}

bool ObjectModel::is_seen(double z_mm) const {
  const double low = grid_.inner.origin_mm.z, height = grid_.inner.voxel_mm[2];
  return z_mm > std::max(scan_.field.z_mm[0], low - height / 2) &&
         z_mm < std::min(scan_.field.z_mm[1], low + (grid_.inner.size[2] - 0.5) * height);
}

// As at the model's energy, if all were the base material.
Stack ObjectModel::linearised(Stack line_integrals) const {
  linearisation_.apply(line_integrals.frame(0), line_integrals.shape(), 0, compute_.executor());
  return line_integrals;
}

Stack ObjectModel::observe(const Stack& scatter) {
  scatter_ = scan_.uncrop(scatter);
  Stack primary = primary_of(scan_.measured, scatter);
  lines_ = scan_.uncrop(log_of(primary, -1, compute_.isa));
  if (!metal_) return primary;
  reading_ = metal_->observe(scatter_, matter_.materials(), rest_g_cm2_);
  return mapped([](float plain, float covered, float best) { return covered > 0 ? best : plain; },
                std::move(primary), scan_.crop(reading_->covered), scan_.crop(reading_->primary));
}

void ObjectModel::fit(bool fine) {
  if (!body_) return fit_by_reconstructor();
  if (fine && !body_->refined()) {
    if (rest_g_cm2_.empty()) fit_body();
    body_->refine();
  }
  fit_body();
  if (!body_->refined()) {
    if (body_->attenuation.largest() <= materials_.metal_above_per_mm()) return;
    body_->refine();
    fit_body();
  }
  const int rounds = find_metal() ? tuning::kFirstMetalRounds : metal_ ? 1 : 0;
  for (int round = 0; round < rounds; ++round) {
    reading_ = metal_->observe(scatter_, matter_.materials(), rest_g_cm2_);
    if (round % 2 == 1) fit_body();
    metal_->fit();
  }
  if (metal_) matter_.metal = metal_->layers();
  // Metal's streaks would drown those of bone.
  if (!metal_ && !porosity_ && matter_.fitted.size() > 1) choose_porosity();
}

// The last object supplies the beam hardening that the base material does not account for.
Stack ObjectModel::lines_at_one_energy() const {
  return mapped([](float data, float one_energy, float model) { return data + one_energy - model; },
                linearised(lines_), one_energy_, linearised(as_read_));
}

void ObjectModel::choose_porosity() {
  const Stack mixed = lines_at_one_energy();
  auto as_mixed = std::tuple(matter_.fitted, rest_g_cm2_, one_energy_, as_read_);
  porosity_ = 1;
  project(body_->attenuation);
  porosity_ = likeliest_porosity(scan_, mixed, mapped(std::minus<>(), lines_at_one_energy(), mixed),
                                 materials_.base_per_mm, compute_);
  if (*porosity_ > 0) return project(body_->attenuation);
  std::tie(matter_.fitted, rest_g_cm2_, one_energy_, as_read_) = std::move(as_mixed);
}

void ObjectModel::fit_body() {
  Stack lines = lines_at_one_energy();
  Stack weights;
  Voxels held;
  if (metal_) {
    lines = mapped([](float plain, float covered, float model,
                      float lack) { return covered > 0 ? model + lack : plain; },
                   std::move(lines), reading_->covered, one_energy_, reading_->lack);
    weights = mapped([](float covered, float weight) { return covered > 0 ? weight : 1; }, reading_->covered,
                     reading_->weights);
    held = metal_->clear_from(body_->attenuation);
  }
  body_->fit(mapped(std::minus<>(), std::move(lines), extra_lines_), weights, metal_ ? &held : nullptr);
  project(body_->attenuation);
}

void ObjectModel::fit_by_reconstructor() {
  Stack values(grid_.inner);
  problem_.reconstruct(mapped(std::minus<>(), lines_at_one_energy(), extra_lines_), scan_.geometry,
                       grid_.inner, values.frame(0));
  const float faintest =
      tuning::kAirBelow * std::clamp(largest(values), 1e-3F * materials_.base_per_mm, materials_.base_per_mm);
  reconstructed_ = mapped(
      [=](float x, float reach) { return reach * std::max(x, 0.F) * std::clamp(x / faintest - 1, 0.F, 1.F); },
      voxels_from(values, grid_.inner), cylinder(grid_.inner, grid_.radius_mm));
  project(reconstructed_);
}

// Gives whether the metal's fit was started anew.
bool ObjectModel::find_metal() {
  const float threshold = materials_.metal_above_per_mm();
  // What does not fit into the grid piles up at its rim.
  Voxels seeds = mapped([=](float x, float inside) { return x > threshold ? inside : 0; }, body_->attenuation,
                        cylinder(grid_.inner, grid_.radius_mm - 2 * grid_.inner.voxel_mm[0]));
  if (seeds.largest() <= 0 || metal_searches_ >= kMostMetalSearches) return false;
  ++metal_searches_;
  Voxels all = body_->attenuation;
  if (metal_) {
    all = mapped(std::plus<>(), std::move(all), regridded(metal_->attenuation(), grid_.inner));
    seeds = mapped([=](float seed, float x, float rest) { return x > threshold && x > rest ? 1 : seed; },
                   std::move(seeds), all, body_->attenuation);
  }
  metal_.emplace(all, seeds, scan_, problem_.tables, materials_, compute_);
  metal_->clear_from(body_->attenuation);
  body_->forget_streaks();
  project(body_->attenuation);
  return true;
}

void ObjectModel::project(const Voxels& attenuation) {
  const Tables& tables = problem_.tables;
  // Before metal is sought, it would pass for a missing material.
  if (is_fine() && attenuation.largest() <= materials_.metal_above_per_mm())
    materials_.complete_for(attenuation);
  std::vector<Substance> substances = materials_.of_body();
  // Metal that has no fit of its own, such as a wire that the voxels blur, is mixed in like any material.
  for (const MaterialList::Entry& metal : materials_.metals) {
    if (metal.listed && !metal_) substances.push_back(metal.substance);
  }
  Layers layers =
      decompose(attenuation, tables, substances, materials_.energy_kev,
                {materials_.light.back().substance.material, porosity_.value_or(0)}, compute_.executor());
  const auto absent = [](const Layer& layer) { return layer.density_g_cm3.largest() <= 0; };
  layers.erase(std::remove_if(layers.begin() + 1, layers.end(), absent), layers.end());
  if (body_) {
    matter_.fitted = std::move(layers);
    rest_g_cm2_ = LayerProjector(matter_.fitted, scan_.geometry, compute_.isa).all(compute_.executor());
    if (extra_) append(rest_g_cm2_, extra_g_cm2_);
  } else {
    matter_.known = with_ends(layers, attenuation);
    rest_g_cm2_ = matter_.mass_thickness(tables, scan_.geometry, compute_);
  }
  one_energy_ = lines_at(materials_.energy_kev, tables, matter_.materials(), rest_g_cm2_);
  as_read_ = beam_.line_integrals(matter_.materials(), rest_g_cm2_, compute_);
}

Body ObjectModel::with_ends(const Layers& layers, const Voxels& attenuation) const {
  const auto on_inner = [&](const Voxels& field) {
    return field.grid.size == grid_.inner.size ? field : regridded(field, grid_.inner);
  };
  const Ends ends(grid_, on_inner(attenuation), materials_.base_per_mm, scan_.field.z_mm);
  Body body{grid_.whole, {}, {}};
  for (const Layer& layer : layers) {
    add(body, {grid_.whole,
               {layer.material},
               {ends.padded(stack_from(on_inner(layer.density_g_cm3)), problem_.object.extend && !prior_ends_,
                            compute_.executor())}});
  }
  if (prior_ends_) {
    body = part_of(std::move(body), [this](Vec3 mm) { return is_seen(mm.z); });
    add(body, *prior_ends_);
  }
  if (extra_) add(body, *extra_);
  return trimmed(std::move(body));
}

Body ObjectModel::body() const {
  if (!body_) return matter_.known.value_or(Body());
  Layers layers = matter_.fitted;
  for (const Layer& layer : matter_.metal)
    layers.push_back({layer.material, regridded(layer.density_g_cm3, grid_.inner)});
  return with_ends(layers, body_->attenuation);
}

Stack ObjectModel::primary() const {
  Stack primary = exp_of(as_read_, -1, compute_.isa);
  if (reading_) {
    primary = mapped(
        [](float rest, float covered, float behind) { return rest * std::max(1 - covered, 0.F) + behind; },
        std::move(primary), reading_->covered, reading_->modelled_primary);
  }
  return scan_.crop(primary);
}

Stack ObjectModel::behind_metal() const { return reading_ ? scan_.crop(reading_->covered) : Stack(); }

Volume ObjectModel::attenuation() const {
  const Voxels& field = body_ ? body_->attenuation : reconstructed_;
  return {field.grid, stack_from(field)};
}

Indices ObjectModel::added_materials() const {
  Indices used = matter_.materials(), added;
  for (const Layer& layer : matter_.metal) used.push_back(layer.material);
  for (const auto* entries : {&materials_.light, &materials_.metals}) {
    for (const MaterialList::Entry& entry : *entries) {
      const std::size_t material = entry.substance.material;
      if (!entry.listed && std::count(used.begin(), used.end(), material) > 0) added.push_back(material);
    }
  }
  return added;
}

}  // namespace wambte::correction

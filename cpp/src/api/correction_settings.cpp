#include "api/correction_settings.hpp"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstring>

#include "api/arguments.hpp"
#include "correction/common/spare.hpp"
#include "physics/cross_sections.hpp"
#include "volume/pyramid.hpp"

namespace wambte::api {
namespace {

// The end of the last field that the settings had when they were first released. It never changes.
constexpr std::size_t kFirstSettings = offsetof(CorrectionSettings, energy_kev) + sizeof(double);
constexpr int kMostIterations = 1000;

template <class T>
std::vector<T> copied(Span<const T> values, const std::string& name) {
  if (values.size > 0 && values.data == nullptr) throw InputError(name + " is null; give an array");
  return {values.data, values.data + values.size};
}

enum class Least { kAny, kZero, kAboveZero };

double checked(double value, const std::string& name, Least least) {
  if (!std::isfinite(value)) throw InputError(name + " must be finite");
  if (least == Least::kZero && value < 0) throw InputError(name + " must not be negative");
  if (least == Least::kAboveZero && value <= 0) throw InputError(name + " must be above 0");
  return value;
}

std::vector<double> checked(Span<const double> given, const std::string& name, Least least) {
  std::vector<double> values = copied(given, name);
  for (const double value : values) checked(value, name, least);
  return values;
}

correction::FrameSource owned_frames(Span<const float> given, std::size_t pixels, const std::string& name) {
  auto values = std::make_shared<std::vector<float>>(copied(given, name));
  if (given.size == 1) values->resize(pixels, given.data[0]);
  if (values->size() % pixels != 0) {
    throw InputError(name + " has " + std::to_string(given.size) + " values; give one, or whole frames of " +
                     std::to_string(pixels));
  }
  return {values->size() / pixels, [values, pixels](std::size_t first, std::size_t count, float* out) {
            std::copy_n(values->data() + first * pixels, count * pixels, out);
          }};
}

/// Of the glare or the lag.
template <class Term>
std::vector<Term> terms(Span<const double> given_shares, Span<const double> given_widths,
                        const std::string& name, const std::string& width_name) {
  const std::vector<double> shares = checked(given_shares, name + "_share", Least::kZero),
                            widths = checked(given_widths, width_name, Least::kAboveZero);
  if (shares.size() != widths.size()) throw InputError(width_name + " needs one value for each share");
  std::vector<Term> all;
  double total = 0;
  for (std::size_t i = 0; i < shares.size(); ++i) all.push_back({shares[i], widths[i]}), total += shares[i];
  if (total >= 0.5) throw InputError(name + "_share must add up to under 0.5");
  return all;
}

std::optional<correction::Body> owned_body(const Object* object, const Tables& tables,
                                           const std::string& name) {
  if (object == nullptr) return {};
  const std::vector<const float*>& arrays = object->density_g_cm3;
  if (arrays.size() > tables.materials.size())
    throw InputError(name + " has more density arrays than the tables have materials");
  correction::Body body{object->grid, {}, {}};
  Object present{object->grid, {}};
  for (std::size_t material = 0; material < arrays.size(); ++material) {
    if (arrays[material] == nullptr) continue;
    body.materials.push_back(material);
    present.density_g_cm3.push_back(arrays[material]);
  }
  if (body.materials.empty()) throw InputError(name + " has no density array; give at least one");
  try {
    ThreadPool pool(1);
    validate(present, body.materials.size(), pool.executor());
  } catch (const InputError& error) {
    throw InputError(name + ": " + error.what());
  }
  for (const float* values : present.density_g_cm3) {
    correction::Stack& density = body.density_g_cm3.emplace_back(body.grid);
    std::copy_n(values, density.size(), density.frame(0));
  }
  return body;
}

/// The last one, since `wambte tables` puts water and the spare metals after a user's own of those names.
std::optional<std::size_t> material_named(const Tables& tables, const std::string& name) {
  for (std::size_t material = tables.materials.size(); material-- > 0;) {
    if (tables.materials[material].name == name) return material;
  }
  return {};
}

correction::ObjectSettings object_settings(const Tables& tables, const CorrectionSettings& settings) {
  const std::vector<double> densities = checked(settings.density_g_cm3, "density_g_cm3", Least::kZero);
  if (densities.size() > tables.materials.size()) {
    throw InputError("density_g_cm3 has " + std::to_string(densities.size()) +
                     " values, but the tables have only " + std::to_string(tables.materials.size()) +
                     " materials");
  }
  correction::ObjectSettings object;
  for (std::size_t material = 0; material < densities.size(); ++material) {
    if (densities[material] > 25)
      throw InputError("density_g_cm3 is above 25, which looks like kg/m3; give g/cm3");
    if (densities[material] > 0) object.materials.push_back({material, densities[material]});
  }
  if (object.materials.empty())
    throw InputError("density_g_cm3 is empty or all 0; the object needs a material");
  for (const correction::SpareMetal& spare : correction::kSpareMetals) {
    if (const auto material = material_named(tables, spare.name))
      object.spare_materials.push_back({*material, spare.density_g_cm3});
  }
  object.extend = settings.extend;
  object.extra = owned_body(settings.extra, tables, "extra");
  object.prior = owned_body(settings.prior, tables, "prior");
  object.register_prior = settings.register_prior;
  return object;
}

correction::VolumeSettings volume_settings(const Tables& tables, const CorrectionSettings& settings) {
  correction::VolumeSettings volume;
  volume.in_hu = settings.in_hu;
  volume.water_per_mm = checked(settings.water_per_mm, "water_per_mm", Least::kZero);
  if (const auto water = material_named(tables, "water")) volume.water = {*water, 1};
  if (volume.in_hu && volume.water_per_mm == 0 && !volume.water)
    throw InputError(
        "in_hu needs a material named 'water' in the tables; write them with --for-correction, or give "
        "water_per_mm");
  if (checked(settings.energy_kev, "energy_kev", Least::kZero) > 0) volume.energy_kev = settings.energy_kev;
  if (settings.beam_hardening != nullptr) {
    const auto material = material_named(tables, settings.beam_hardening);
    if (!material) {
      throw InputError(std::string("beam_hardening is '") + settings.beam_hardening +
                       "'; give the name of a material of the tables");
    }
    volume.beam_hardening = {*material, 1};  // The correction does not depend on the density.
  }
  return volume;
}

}  // namespace

CorrectionSettings current_settings(const CorrectionSettings& given) {
  if (given.struct_size < kFirstSettings)
    throw InputError("settings.struct_size was changed; leave it as it is");
  if (given.struct_size > sizeof given) {
    throw InputError(std::string("the program's headers are newer than this library (") + version() +
                     "); update the library");
  }
  CorrectionSettings settings;
  std::memcpy(static_cast<void*>(&settings), &given, given.struct_size);
  return settings;
}

correction::Problem to_problem(const Tables& tables, const Detector& detector, Span<const View> views,
                               const CorrectionSettings& settings, const Options& options) {
  validate(tables);
  correction::Problem problem;
  problem.solver = solver_options(options);
  if (!(options.tolerance >= 0.001 && options.tolerance <= 0.2))
    throw InputError("tolerance must lie from 0.001 to 0.2, where 0.01 means 1 %");
  problem.tables = tables;
  problem.geometry = {detector, checked_views(views)};
  problem.object = object_settings(tables, settings);
  problem.volume = volume_settings(tables, settings);
  problem.volume.filter = filter_window(options.filter);
  problem.scatter_scale = checked(settings.scatter_scale, "scatter_scale", Least::kZero);
  problem.noise_filter = settings.noise_filter;
  if (settings.max_iterations < 1 || settings.max_iterations > kMostIterations)
    throw InputError("max_iterations must lie from 1 to " + std::to_string(kMostIterations));
  problem.max_iterations = settings.max_iterations;
  if (settings.solved_views < 0) throw InputError("solved_views must not be negative");
  problem.solved_views = settings.solved_views;
  return problem;
}

correction::Readout to_readout(const correction::Geometry& geometry, const CorrectionSettings& settings) {
  correction::Readout readout;
  readout.line_integrals = settings.line_integrals;
  readout.flat = owned_frames(settings.flat, geometry.pixels(), "flat");
  readout.dark = owned_frames(settings.dark, geometry.pixels(), "dark");
  readout.dead_pixels = owned_frames(settings.dead_pixels, geometry.pixels(), "dead_pixels");
  if (checked(settings.saturation, "saturation", Least::kZero) > 0)
    readout.saturation = static_cast<float>(std::min(settings.saturation, 1e38));
  if (settings.line_integrals &&
      (settings.flat.size > 0 || settings.dark.size > 0 || settings.saturation > 0))
    throw InputError("flat, dark and saturation have no use with line integrals; leave them out");
  if (!settings.line_integrals && settings.flat.size == 0)
    throw InputError("counts need a flat: give the open-beam frame or its level, or set line_integrals");

  readout.flat_angles_deg = checked(settings.flat_angles_deg, "flat_angles_deg", Least::kAny);
  if (settings.flat_angles_deg.size > 0 && settings.flat_angles_deg.size != readout.flat.frames)
    throw InputError("flat_angles_deg needs one angle for each frame of the flat");
  readout.tube_output = checked(settings.tube_output, "tube_output", Least::kAboveZero);
  if (settings.tube_output.size == 1)
    readout.tube_output.resize(geometry.views.size(), settings.tube_output.data[0]);
  if (settings.tube_output.size > 1 && settings.tube_output.size != geometry.views.size())
    throw InputError("tube_output needs one value for each view, or one for all");
  readout.glare =
      terms<correction::GlareTerm>(settings.glare_share, settings.glare_sigma_mm, "glare", "glare_sigma_mm");
  readout.lag = terms<correction::LagTerm>(settings.lag_share, settings.lag_frames, "lag", "lag_frames");
  readout.remove_rings = settings.remove_rings;
  return readout;
}

}  // namespace wambte::api

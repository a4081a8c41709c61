#include "correction/output/diagnosis.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "correction/common/text.hpp"
#include "correction/model/model_grid.hpp"
#include "correction/model/tuning.hpp"
#include "correction/output/causes.hpp"
#include "correction/tuning.hpp"

namespace wambte::correction {
namespace {

double share_of_lit_pixels(const Geometry& geometry, std::uint64_t count) {
  const PixelWindow lit = geometry.lit();
  return static_cast<double>(count) / (static_cast<double>(geometry.views.size()) * lit.rows * lit.columns);
}

std::vector<float> ratios_behind_object(const Stack& primary, const Stack& above, const Stack& below) {
  const float limit = shadow_limit(primary);
  std::vector<float> ratios;
  for (std::size_t i = 0; i < primary.size(); ++i) {
    if (primary[i] <= limit) ratios.push_back(below[i] > 0 ? above[i] / below[i] : 1);
  }
  return ratios;
}

/// Partly filled voxels say nothing of the material, so this takes those that are like their neighbours.
Indices filled_voxels(const Stack& values, double least) {
  Indices filled;
  for (std::size_t z = 0; z < values.frames; ++z) {
    for (int y = 1; y + 1 < values.rows; ++y) {
      for (int x = 1; x + 1 < values.columns; ++x) {
        const float own = values.at(z, y, x);
        if (own <= least) continue;
        const auto [low, high] = std::minmax(
            {values.at(z, y - 1, x), values.at(z, y + 1, x), values.at(z, y, x - 1), values.at(z, y, x + 1)});
        if (high - low < tuning::kAlike * own) filled.push_back((z * values.rows + y) * values.columns + x);
      }
    }
  }
  return filled;
}

double median_at(const Stack& values, Indices::const_iterator first, Indices::const_iterator last) {
  std::vector<float> some;
  for (; first != last; ++first) some.push_back(values[*first]);
  return quantile(std::move(some), 0.5);
}

/// The medians of the outer and the inner third of these voxels, of which there must be three.
std::array<double, 2> rim_and_core(const Stack& attenuation, Indices voxels, const Compute& compute) {
  const double sigma = tuning::kCoreWidth * attenuation.columns;
  const Stack depth = blurred(attenuation, {sigma, sigma}, compute);
  const auto outer = [&](std::size_t a, std::size_t b) { return depth[a] < depth[b]; };
  const auto third = static_cast<std::ptrdiff_t>(voxels.size() / 3);
  std::nth_element(voxels.begin(), voxels.begin() + third, voxels.end(), outer);
  std::nth_element(voxels.begin() + third, voxels.end() - third, voxels.end(), outer);
  return {median_at(attenuation, voxels.begin(), voxels.begin() + third),
          median_at(attenuation, voxels.end() - third, voxels.end())};
}

}  // namespace

void Diagnosis::of_solution(const Problem& problem, const BinnedScan& scan, const Solution& solution,
                            const Compute& compute) {
  const std::vector<float> ratios =
                               ratios_behind_object(solution.primary, solution.scatter, solution.primary),
                           factors = ratios_behind_object(solution.primary, solution.scatter,
                                                          solution.modelled_scatter);
  scatter_to_primary = {mean(ratios.data(), ratios.size()), quantile(ratios, 0.5), quantile(ratios, 0.99),
                        *std::max_element(ratios.begin(), ratios.end())};
  scatter_adjustment = {quantile(factors, 0.05), quantile(factors, 0.5), quantile(factors, 0.95)};
  const Mismatch mismatch = mismatch_of(scan, solution, compute);
  model_mismatch = mismatch.rms;
  const bool has_prior = solution.prior && solution.prior->part != PriorUse::Part::kNone;
  if (solution.prior && !has_prior) {
    warnings.emplace_back(
        "the prior could not be aligned with the scan, and was not used; check that it shows this object, "
        "and the prior's position: its turn must be right within some 20 degrees (prior_rotation_deg)");
  }
  if (!solution.converged) {
    warnings.push_back("the correction did not converge: the line integrals still changed by " +
                       number(solution.iterations.back().change, 3) + " in iteration " +
                       std::to_string(solution.iterations.size()) + ", and the limit is " +
                       number(problem.solver.tolerance) +
                       "; raise max_iterations, and check the spectrum, geometry and materials");
  }
  if (const std::optional<double> level = clipping_level(scan.measured)) {
    warnings.push_back(
        "much of the signal is flat at " + number(*level, 2) +
        " of the flat, as when the panel clips; give projections.saturation, or run `wambte calibrate`");
    asked_for_grid_ = true;  // The air then reads as matter, which explains all the rest.
  } else if (model_mismatch > tuning::kMismatchLimit) {
    warnings.push_back(
        "the modelled signal is " + percent(model_mismatch, 0) + " from the measured one: " +
        (has_prior && !solution.attenuation
             ? "it comes from the prior alone; check the prior's position, the geometry and the spectrum"
             : likely_cause(scan.measured, mismatch.residual, solution.mostly_unseen)));
  } else {
    of_halo(scan, solution, compute);
  }
  // The loop itself never removes all of the signal, but a prior's scatter is not held back.
  const std::vector<float> shares =
      ratios_behind_object(solution.primary, solution.modelled_scatter, scan.measured);
  if (solution.matter.metal.empty() && quantile(shares, 0.9) > 1)
    of_too_much_scatter("the estimate exceeds the whole signal in over a tenth of the object's shadow");
  of_added_materials(problem, solution);
  if (!solution.attenuation) return;
  of_densities(problem, solution, compute);
  if (!has_prior) of_unseen_beam(scan, solution.attenuation->values);
}

void Diagnosis::of_too_much_scatter(const std::string& evidence) {
  if (std::exchange(asked_for_grid_, true)) return;
  warnings.push_back("the scatter seems too high: " + evidence +
                     ". Does the scanner have an anti-scatter grid? Give detector.grid or "
                     "projections.scatter_scale, or run `wambte calibrate`");
}

void Diagnosis::of_halo(const BinnedScan& scan, const Solution& solution, const Compute& compute) {
  const std::optional<Halo> halo = halo_of(scan, solution, compute);
  if (!halo) return;
  if (halo->share * halo->spread < -2 * tuning::kLeastHalo) {
    warnings.emplace_back(
        "the air darkens towards the object's shadow, as when the panel has glare; give detector.glare, or "
        "run "
        "`wambte calibrate`");
  } else if (halo->share < tuning::kLeastHaloShare && halo->spread > tuning::kLeastHalo) {
    of_too_much_scatter("the air beside the object shows " + percent(std::max(halo->share, 0.0), 0) +
                        " of it");
  }
}

void Diagnosis::of_added_materials(const Problem& problem, const Solution& solution) {
  for (const std::size_t material : solution.added_materials) {
    const std::string& name = added_materials.emplace_back(problem.tables.materials[material].name);
    warnings.push_back("a part of the object is far denser than the listed materials, and was taken to be " +
                       name + "; add its real material to reconstruction.materials");
  }
}

// A wrong spectrum fits the data nearly as well as the right one, but only with wrong densities.
void Diagnosis::of_densities(const Problem& problem, const Solution& solution, const Compute& compute) {
  const Stack& attenuation = solution.attenuation->values;
  const auto level = [&](Substance s) { return attenuation_per_mm(problem.tables, s, solution.energy_kev); };
  const std::vector<Substance>& listed = problem.object.materials;
  double least = std::numeric_limits<double>::max();
  for (const Substance& substance : listed) least = std::min(least, 0.4 * level(substance));
  const Indices filled = filled_voxels(attenuation, least);
  const auto matter =
      std::count_if(attenuation.values.begin(), attenuation.values.end(), [&](float x) { return x > least; });
  if (filled.size() < 3 || 4 * filled.size() < static_cast<std::size_t>(matter)) return;

  const double typical = median_at(attenuation, filled.begin(), filled.end());
  const Substance nearest = *std::min_element(listed.begin(), listed.end(), [&](Substance a, Substance b) {
    return std::abs(std::log(typical / level(a))) < std::abs(std::log(typical / level(b)));
  });
  const Bulk found{problem.tables.materials[nearest.material].name, typical / level(nearest)};
  bulk = found;
  Indices alike;
  std::copy_if(filled.begin(), filled.end(), std::back_inserter(alike),
               [&](std::size_t i) { return std::abs(attenuation[i] / typical - 1) < 2 * tuning::kAlike; });
  if (alike.size() >= 3 && !solution.mostly_unseen) {
    const auto [rim, core] = rim_and_core(attenuation, std::move(alike), compute);
    if (core > tuning::kMostCoreDensity * level(nearest) && core > tuning::kMostCoreOverRim * rim)
      return of_too_much_scatter("the object's core comes out " + percent(core / rim - 1, 0) +
                                 " denser than its rim");
  }
  if (std::abs(found.relative_density - 1) <= tuning::kDensityLimit) return;
  warnings.push_back(
      "the bulk of the object attenuates " + number(found.relative_density, 2) + " times as much as " +
      found.material +
      ", the nearest material; check the spectrum, the geometry's scale and reconstruction.materials");
}

// What the beam lights scatters as much as what is seen, and no mismatch shows a wrong guess at it.
void Diagnosis::of_unseen_beam(const BinnedScan& scan, const Stack& attenuation) {
  std::vector<double> slices(attenuation.frames);
  for (std::size_t z = 0; z < slices.size(); ++z)
    slices[z] = mean(attenuation.frame(z), attenuation.pixels());
  const bool reaches_an_end =
      std::max(slices[0], slices.back()) > 0.1 * *std::max_element(slices.begin(), slices.end());
  const double unseen_mm = unseen_beam_mm(scan);
  if (!reaches_an_end || unseen_mm <= tuning::kUnseenLimit * (scan.field.z_mm[1] - scan.field.z_mm[0]))
    return;
  warnings.push_back(
      "the beam lights " + number(unseen_mm, 0) +
      " mm of the object past the detector along z, where its shape is a guess; if it narrows or "
      "ends there, give a prior, or check source.field_mm");
}

void Diagnosis::of_clamping(const Geometry& geometry, std::uint64_t clamped) {
  clamped_share = share_of_lit_pixels(geometry, clamped);
  if (clamped_share <= tuning::kClampedLimit) return;
  warnings.push_back(
      "in " + percent(clamped_share, 2) +
      " of the pixels the scatter is all of the signal, as where metal stops a ray or the noise is "
      "high; they keep 1 % of it");
}

void Diagnosis::of_pixels(const FrameReader& reader) {
  const Faults& f = mended_pixels = reader.faults();
  starved_share = share_of_lit_pixels(reader.geometry(), f.starved);
  if (f.starved > 0) {
    warnings.push_back(
        std::to_string(f.starved) +
        " pixels lie in patches with no signal, as behind metal; they were given their frame's least "
        "signal, so expect streaks");
  }
  std::string kinds;
  std::uint64_t total = 0;
  for (const auto& [count, kind] : {std::pair{f.dead, "dead"},
                                    {f.not_finite, "not finite"},
                                    {f.zero, "zero"},
                                    {f.negative, "negative"},
                                    {f.saturated, "saturated"}}) {
    if (count > 0) kinds += (total > 0 ? ", " : "") + std::to_string(count) + " " + kind;
    total += count;
  }
  if (const double share = share_of_lit_pixels(reader.geometry(), total); share > tuning::kMendedLimit) {
    warnings.push_back(percent(share, 1) + " of the pixels could not be used (" + kinds +
                       "); check the flat, dark and exposure");
  }
}

}  // namespace wambte::correction

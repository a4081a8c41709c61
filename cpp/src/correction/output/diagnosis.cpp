#include "correction/output/diagnosis.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "correction/common/text.hpp"
#include "correction/model/model_grid.hpp"
#include "correction/model/tuning.hpp"
#include "correction/tuning.hpp"

namespace wambte::correction {
namespace {

double share_of_lit_pixels(const Geometry& geometry, std::uint64_t count) {
  const PixelWindow lit = geometry.lit();
  return static_cast<double>(count) / (static_cast<double>(geometry.views.size()) * lit.rows * lit.columns);
}

Diagnosis::Ratio ratio_behind_object(const Stack& primary, const Stack& scatter) {
  const float limit = shadow_limit(primary);
  std::vector<float> ratios;
  for (std::size_t i = 0; i < primary.size(); ++i) {
    if (primary[i] <= limit) ratios.push_back(scatter[i] / primary[i]);
  }
  return {mean(ratios.data(), ratios.size()), quantile(ratios, 0.5), quantile(ratios, 0.99),
          *std::max_element(ratios.begin(), ratios.end())};
}

/// Partly filled voxels say nothing of the material, so this takes those that are like their neighbours.
std::vector<float> filled_voxels(const Stack& values, double least) {
  std::vector<float> filled;
  for (std::size_t z = 0; z < values.frames; ++z) {
    for (int y = 1; y + 1 < values.rows; ++y) {
      for (int x = 1; x + 1 < values.columns; ++x) {
        const float own = values.at(z, y, x);
        if (own <= least) continue;
        const auto [low, high] = std::minmax(
            {values.at(z, y - 1, x), values.at(z, y + 1, x), values.at(z, y, x - 1), values.at(z, y, x + 1)});
        if (high - low < tuning::kAlike * own) filled.push_back(own);
      }
    }
  }
  return filled;
}

}  // namespace

void Diagnosis::of_solution(const Problem& problem, const BinnedScan& scan, const Solution& solution,
                            const Compute& compute) {
  scatter_to_primary = ratio_behind_object(solution.primary, solution.scatter);
  model_mismatch = mismatch_of(scan, solution, compute).rms;
  const bool has_prior = solution.prior && solution.prior->part != PriorUse::Part::kNone;
  if (solution.prior && !has_prior) {
    warnings.emplace_back(
        "the prior could not be aligned with the scan, and was not used; check that it shows this object, "
        "and "
        "the prior's position: its turn must be right within some 20 degrees (prior_rotation_deg)");
  }
  if (!solution.converged) {
    warnings.push_back("the correction did not converge: the line integrals still changed by " +
                       number(solution.iterations.back().change, 3) + " in iteration " +
                       std::to_string(solution.iterations.size()) + ", and the limit is " +
                       number(problem.solver.tolerance) +
                       "; raise max_iterations, and check the spectrum, geometry and materials");
  }
  if (model_mismatch > tuning::kMismatchLimit) {
    warnings.push_back(
        "the modelled signal is " + percent(model_mismatch, 0) +
        " from the measured one; check the spectrum, the geometry " +
        (has_prior ? "and the prior's position" : "(offsets, distances, angles) and the flat"));
  }
  of_added_materials(problem, solution);
  if (!solution.attenuation) return;
  of_densities(problem, solution.attenuation->values, solution.energy_kev);
  if (!has_prior) of_unseen_beam(scan, solution.attenuation->values);
}

void Diagnosis::of_added_materials(const Problem& problem, const Solution& solution) {
  for (const std::size_t material : solution.added_materials) {
    const std::string& name = added_materials.emplace_back(problem.tables.materials[material].name);
    warnings.push_back("a part of the object is far denser than the listed materials, and was taken to be " +
                       name + "; add its real material to reconstruction.materials");
  }
}

// A wrong spectrum fits the data nearly as well as the right one, but only with wrong densities.
void Diagnosis::of_densities(const Problem& problem, const Stack& attenuation, double energy_kev) {
  const auto level = [&](Substance s) { return attenuation_per_mm(problem.tables, s, energy_kev); };
  const std::vector<Substance>& listed = problem.object.materials;
  double least = std::numeric_limits<double>::max();
  for (const Substance& substance : listed) least = std::min(least, 0.4 * level(substance));
  const std::vector<float> filled = filled_voxels(attenuation, least);
  const auto matter =
      std::count_if(attenuation.values.begin(), attenuation.values.end(), [&](float x) { return x > least; });
  if (filled.empty() || 4 * filled.size() < static_cast<std::size_t>(matter)) return;

  const double typical = quantile(filled, 0.5);
  const Substance nearest = *std::min_element(listed.begin(), listed.end(), [&](Substance a, Substance b) {
    return std::abs(std::log(typical / level(a))) < std::abs(std::log(typical / level(b)));
  });
  const Bulk found{problem.tables.materials[nearest.material].name, typical / level(nearest)};
  bulk = found;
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

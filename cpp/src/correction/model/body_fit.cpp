#include "correction/model/body_fit.hpp"

#include <algorithm>
#include <cmath>

#include "correction/model/tuning.hpp"

namespace wambte::correction {
namespace {

float unit_clamp(float x) { return std::min(std::max(x, 0.F), 1.F); }

VoxelGrid halved(const VoxelGrid& grid) {
  VoxelGrid coarse = grid;
  for (int axis = 0; axis < 3; ++axis) {
    coarse.size[axis] = (grid.size[axis] + 1) / 2;
    coarse.voxel_mm[axis] *= static_cast<double>(grid.size[axis]) / coarse.size[axis];
    coarse.origin_mm =
        coarse.origin_mm + grid.axes[axis] * ((coarse.voxel_mm[axis] - grid.voxel_mm[axis]) / 2);
  }
  return coarse;
}

}  // namespace

BodyFit::BodyFit(const BinnedScan& scan, const ModelGrid& grid, std::vector<float> levels_per_mm,
                 const Compute& compute)
    : attenuation(halved(grid.inner)),
      scan_(scan),
      grid_(grid),
      compute_(compute),
      levels_per_mm_(std::move(levels_per_mm)),
      bulk_per_mm_(levels_per_mm_.front()),
      tomograph_(UprightViews(scan.geometry, attenuation.grid), compute.isa),
      in_field_(cylinder(attenuation.grid, scan.field.radius_mm)),
      in_reach_(cylinder(attenuation.grid, grid.radius_mm)) {}

void BodyFit::refine() {
  refined_ = true;
  fits_ = 0;
  in_field_ = cylinder(grid_.inner, scan_.field.radius_mm);
  in_reach_ = cylinder(grid_.inner, grid_.radius_mm);
  attenuation = mapped(std::multiplies<>(), regridded(attenuation, grid_.inner), in_reach_);
  tomograph_ = Tomograph(UprightViews(scan_.geometry, grid_.inner), compute_.isa);
}

// The lightest listed solid that fills a fair share of the field, unless the whole object is lighter than
// any.
void BodyFit::choose_bulk() {
  std::vector<float> matter;
  float largest = 0;
  attenuation.for_each([&](std::size_t i) {
    largest = std::max(largest, attenuation[i]);
    if (in_field_[i] > 0 && attenuation[i] > levels_per_mm_.front() / 2) matter.push_back(attenuation[i]);
  });
  if (matter.empty()) {
    bulk_per_mm_ = std::clamp(largest, 1e-3F * levels_per_mm_.front(), levels_per_mm_.front());
    return;
  }
  const double light = quantile(std::move(matter), 2 * tuning::kLeastBulkShare);
  bulk_per_mm_ = *std::min_element(levels_per_mm_.begin(), levels_per_mm_.end(), [&](float a, float b) {
    return std::abs(std::log(light / a)) < std::abs(std::log(light / b));
  });
}

// Of the bulk material, and as thick as the middle row of most views if matter fills this share of them.
void BodyFit::start_as_a_cylinder(float fill) {
  const UprightViews& views = tomograph_.views();
  std::vector<float> deepest;
  for (const std::vector<float>& frame : tomograph_.wanted()) {
    float& most = deepest.emplace_back();
    for (int column = 0; column < views.columns; ++column) {
      most = std::max(most, frame[static_cast<std::size_t>(column) * views.row_stride + views.rows / 2]);
    }
  }
  const double radius_mm = std::max(quantile(deepest, 0.5) / bulk_per_mm_ / 2, grid_.usual_radius_mm) / fill;
  attenuation =
      mapped([&](float inside, float reach) { return inside * reach * bulk_per_mm_; },
             smoothed(cylinder(attenuation.grid, radius_mm), 0.25F, compute_.executor()), in_reach_);
}

Voxels BodyFit::filled_share(float side) const {
  const float scale = 1 / bulk_per_mm_;
  return smoothed(mapped([=](float x) { return std::min(x * scale, 1.F); }, attenuation), side,
                  compute_.executor());
}

Voxels BodyFit::freedom(bool shape_only) const {
  const float scale = 1 / bulk_per_mm_, matter = shape_only ? tuning::kShapeFreedom : tuning::kMatterFreedom;
  const auto of_voxel = [=](float filled, float x, float in_field, float in_reach) {
    const float inside = tuning::kVacuumFreedom + matter * unit_clamp(filled * 8);
    // What is already dense takes more, so that a bone is gathered from along its rays.
    const float dense = std::min(std::max(x * scale, 1.F), 2.F);
    const float beside =
        tuning::kVacuumFreedom / 2 + (filled > 0.5F && !shape_only ? matter * dense * dense : 0);
    const float outline = unit_clamp(6 * filled * (1 - filled));
    return in_reach * (in_field > 0 ? std::max(inside, shape_only ? outline : 0) : std::max(beside, outline));
  };
  return mapped(of_voxel, smoothed(filled_share(0.25F), 0.25F, compute_.executor()), attenuation, in_field_,
                in_reach_);
}

// From 0 to 1: how surely the field shows lung or foam, so that there may be more of it beside the field.
float BodyFit::lightness() const {
  float field = 1, light = 0;
  attenuation.for_each([&](std::size_t i) {
    const float filled = attenuation[i] / bulk_per_mm_;
    field += in_field_[i];
    light += filled > 0.1F && filled < 0.6F ? in_field_[i] : 0;
  });
  const auto [few, many] = tuning::kLightShare;
  return unit_clamp((light / field - few) / (many - few));
}

void BodyFit::sharpen_outline() {
  const auto sharpened = [bulk = bulk_per_mm_, step = tuning::kSharpening * (1 - lightness())](
                             float x, float filled, float in_field, float in_reach) {
    const float pure = bulk * unit_clamp(2.5F * filled - 0.75F) * in_reach;
    return in_field > 0 || x >= bulk ? x : x + step * (pure - x);
  };
  const Voxels filled = filled_share(0.3F);
  attenuation = mapped(sharpened, std::move(attenuation), filled, in_field_, in_reach_);
}

void BodyFit::forget_streaks() {
  const Executor& executor = compute_.executor();
  Voxels blurred = attenuation, filled = filled_share(1.F / 3);
  for (int pass = 0; pass < tuning::kStreakBlurs; ++pass) {
    blurred = smoothed(std::move(blurred), 1.F / 3, executor);
    filled = smoothed(std::move(filled), 1.F / 3, executor);
  }
  attenuation = mapped(
      [](float x, float smooth, float share) { return x + unit_clamp(10 * share - 6.5F) * (smooth - x); },
      std::move(attenuation), blurred, filled);
}

void BodyFit::fit(const Stack& lines, const Stack& weights, const Voxels* held) {
  const Executor& executor = compute_.executor();
  executor.run(lines.frames, [&](std::size_t view, const Executor&) {
    tomograph_.aim(view, lines.frame(view), weights.empty() ? nullptr : weights.frame(view));
  });
  const bool first = fits_++ == 0, from_nothing = first && !refined_,
             seeks_outline = grid_.truncated && !refined_;
  if (from_nothing) tomograph_.sweep(attenuation, tomograph_.freedom(in_reach_, executor), nullptr, executor);
  choose_bulk();
  if (from_nothing && seeks_outline) {
    // With no outline yet, matter is spread over all the grid and looks lighter than it is.
    bulk_per_mm_ = std::max(bulk_per_mm_, levels_per_mm_.front());
    start_as_a_cylinder(1);
  }
  // A body with lungs is wider than its chords tell, and an outline that starts too small stays so. The first
  // fit shows whether it has any; sinuses are too few.
  const bool chest = seeks_outline && fits_ == 2 && lightness() > 0.5F;
  if (chest) start_as_a_cylinder(1 - tuning::kHollowShare);
  const bool anew = chest || (seeks_outline && from_nothing);

  const int sweeps = (seeks_outline ? tuning::kOutlineSweeps : tuning::kSweeps)[first || chest ? 0 : 1];
  const float bulk = bulk_per_mm_, per_faintest = 1 / (tuning::kAirBelow * bulk);
  const Voxels start = held != nullptr ? attenuation : Voxels();
  Voxels before = seeks_outline ? attenuation : Voxels();
  Tomograph::Freedom free;
  for (int sweep = 0; sweep < sweeps; ++sweep) {
    const bool shape_only = anew && sweep < tuning::kShapeSweeps;
    if (sweep == 0 || seeks_outline) {
      Voxels voxels = freedom(shape_only);
      if (held != nullptr)
        voxels = mapped([](float x, float is_held) { return is_held > 0 ? 0 : x; }, std::move(voxels), *held);
      free = tomograph_.freedom(std::move(voxels), executor);
    }
    tomograph_.sweep(attenuation, free, nullptr, executor);
    if (shape_only) {
      attenuation = mapped([=](float x, float in_field) { return in_field > 0 ? x : std::min(x, bulk); },
                           std::move(attenuation), in_field_);
    }
    attenuation =
        flattened(std::move(attenuation), tuning::kFlatteningStep * bulk, tuning::kKnee * bulk, executor);
    // The last sweep has the last word, so that what the data insists on, such as a thin couch, stays.
    if (grid_.truncated && sweep + 1 < sweeps) sharpen_outline();
    if (seeks_outline && sweep + 1 < sweeps) {
      before = std::exchange(
          attenuation,
          mapped([](float x, float old) { return x + tuning::kMomentum * (x - old); }, attenuation, before));
    }
    // Haze around the object is faint, but in the full beam it scatters much.
    attenuation = mapped(
        [=](float x, float reach) { return reach * std::max(x, 0.F) * unit_clamp(x * per_faintest - 1); },
        std::move(attenuation), in_reach_);
    if (held != nullptr) {
      attenuation = mapped([](float x, float old, float is_held) { return is_held > 0 ? old : x; },
                           std::move(attenuation), start, *held);
    }
    compute_.poll();
  }
}

}  // namespace wambte::correction

#include "correction/metal/metal_fit.hpp"

#include <algorithm>
#include <cmath>

#include "correction/model/tuning.hpp"
#include "correction/tuning.hpp"

namespace wambte::correction {
namespace {

/// Every voxel that may hold metal has this share of it at least, so that its rays count as shadow and are
/// read.
constexpr float kTrace = 1e-5F;

/// The box around the seeds, with room for them to grow, in voxels like the detailed pixels.
VoxelGrid box_around(const Voxels& seeds, const BinnedScan& scan) {
  const VoxelGrid& coarse = seeds.grid;
  std::array<int, 3> low = coarse.size, high{};
  seeds.for_lines([&](int x, int y, std::size_t first) {
    for (int z = 0; z < seeds.slices(); ++z) {
      if (seeds[first + z] <= 0) continue;
      low = {std::min(low[0], x), std::min(low[1], y), std::min(low[2], z)};
      high = {std::max(high[0], x), std::max(high[1], y), std::max(high[2], z)};
    }
  });
  std::array<double, 3> extent_mm{};
  for (int axis = 0; axis < 3; ++axis) {
    low[axis] = std::max(low[axis] - 3, 0), high[axis] = std::min(high[axis] + 3, coarse.size[axis] - 1);
    extent_mm[axis] = (high[axis] - low[axis] + 1) * coarse.voxel_mm[axis];
  }
  const double voxel_mm =
      std::max(scan.detailed_geometry.detector.pixel_mm[0] / scan.field.zoom,
               std::cbrt(extent_mm[0] * extent_mm[1] * extent_mm[2] / tuning::kMostMetalVoxels));
  VoxelGrid box = coarse;
  for (int axis = 0; axis < 3; ++axis) {
    box.size[axis] = std::max(2, static_cast<int>(std::lround(extent_mm[axis] / voxel_mm)));
    box.voxel_mm[axis] = extent_mm[axis] / box.size[axis];
    box.origin_mm = box.origin_mm +
                    coarse.axes[axis] * ((low[axis] - 0.5) * coarse.voxel_mm[axis] + box.voxel_mm[axis] / 2);
  }
  return box;
}

/// Calls `visit` with the indices of each set of connected voxels that are above the threshold.
template <class Visit>
void for_parts(const Voxels& field, float threshold, const Visit& visit) {
  std::vector<bool> waiting(field.values.size());
  field.for_each([&](std::size_t i) { waiting[i] = field[i] > threshold; });
  field.for_each([&](std::size_t start) {
    if (!waiting[start]) return;
    waiting[start] = false;
    Indices part{start};
    for (std::size_t k = 0; k < part.size(); ++k) {
      const std::size_t here = part[k];
      for (const std::size_t step : {field.index(0, 0, 1), field.index(1, 0), field.index(0, 1)}) {
        for (const std::size_t next : {here + step, here - step}) {
          if (next >= waiting.size() || !waiting[next]) continue;
          waiting[next] = false;
          part.push_back(next);
        }
      }
    }
    visit(part);
  });
}

}  // namespace

MetalFit::MetalFit(const Voxels& attenuation, const Voxels& seeds, const BinnedScan& scan,
                   const Tables& tables, const MaterialList& materials, const Compute& compute)
    : scan_(scan),
      materials_(materials),
      compute_(compute),
      beam_(tables, scan.detailed_geometry),
      attenuation_(regridded(
          mapped([&](float x, float near) { return near > 0 ? std::max(x - materials.base_per_mm, 0.F) : 0; },
                 attenuation, dilated(seeds, compute.executor())),
          box_around(seeds, scan))),
      tomograph_(UprightViews(scan.detailed_geometry, attenuation_.grid), compute.isa),
      dark_(tomograph_.wanted()) {
  outline_parts();
  name_parts();
  split_into_layers();
}

// Metal stays within a voxel of where there clearly is some. The streaks around it go.
void MetalFit::outline_parts() {
  const float threshold = std::min(materials_.metal_above_per_mm(), attenuation_.largest()) / 2;
  near_ =
      dilated(mapped([=](float x) { return x > threshold ? 1.F : 0.F; }, attenuation_), compute_.executor());
  attenuation_ = mapped(std::multiplies<>(), std::move(attenuation_), near_);
}

void MetalFit::name_parts() {
  Voxels named(attenuation_.grid);
  for_parts(near_, 0, [&](const Indices& part) {
    std::vector<float> values;
    float before = 0;
    for (const std::size_t i : part) {
      values.push_back(attenuation_[i]);
      if (rounds_ > tuning::kNamingRounds) before = std::max(before, pure_per_mm_[i]);
    }
    // Most of a part's voxels are its blurred rim, streaks, or an inside that no signal shows.
    const float half = *std::max_element(values.begin(), values.end()) / 2;
    values.erase(std::remove_if(values.begin(), values.end(), [=](float x) { return x < half; }),
                 values.end());
    float pure = before;
    if (before == 0) {
      pure =
          materials_.metal_like(tuning::kNamingShortfall * static_cast<float>(quantile(values, 0.95))).per_mm;
    } else if (quantile(values, 0.75) > 0.99 * tuning::kDenserAlloy * before) {
      pure = materials_.next_guess(before);  // It presses against the most that its metal may have.
    }
    for (const std::size_t i : part) named[i] = pure;
  });
  pure_per_mm_ = std::move(named);
}

void MetalFit::fill_parts() {
  const Executor& executor = compute_.executor();
  const Voxels least_around = eroded(attenuation_, executor);
  const Voxels dark =
      eroded(tomograph_.mean_over_views(dark_, Voxels(attenuation_.grid, 1), executor), executor);
  const float usual = pure_per_mm_.largest();
  attenuation_.for_each([&](std::size_t i) {
    const float pure = pure_per_mm_[i] > 0 ? pure_per_mm_[i] : usual;
    if (least_around[i] > tuning::kCoreShare * pure || dark[i] > tuning::kDarkViews) attenuation_[i] = pure;
  });
}

void MetalFit::split_into_layers() {
  layers_.clear();
  for (const MaterialList::Entry& metal : materials_.metals) {
    const auto per_level = static_cast<float>(metal.substance.density_g_cm3 / metal.per_mm);
    const auto density = [&](float x, float pure) {
      return pure == metal.per_mm ? std::max(x, kTrace * pure) * per_level : 0;
    };
    if (std::find(pure_per_mm_.values.begin(), pure_per_mm_.values.end(), metal.per_mm) ==
        pure_per_mm_.values.end())
      continue;
    layers_.push_back({metal.substance.material, mapped(density, attenuation_, pure_per_mm_)});
  }
}

void MetalFit::fit() {
  const Executor& executor = compute_.executor();
  const bool naming = ++rounds_ <= tuning::kNamingRounds;
  const Voxels most = mapped([](float pure) { return pure * tuning::kDenserAlloy; }, pure_per_mm_);
  // What a ray lacks is mostly the outline's fault.
  const Tomograph::Freedom freedom = tomograph_.freedom(
      mapped([](float least_around, float pure,
                float near) { return least_around > pure / 2 ? tuning::kShapeFreedom : near; },
             eroded(attenuation_, executor), pure_per_mm_, near_),
      executor);
  for (int sweep = 0; sweep < tuning::kMetalSweeps; ++sweep) {
    tomograph_.sweep(attenuation_, freedom, naming ? nullptr : &most, executor);
    compute_.poll();
  }
  outline_parts();
  name_parts();
  if (rounds_ >= tuning::kNamingRounds) {
    fill_parts();
    outline_parts();
    name_parts();
  }
  split_into_layers();
}

Voxels MetalFit::clear_from(Voxels& attenuation) const {
  const Executor& executor = compute_.executor();
  const auto share = [](float x, float pure) { return pure > 0 ? std::min(x / pure, 1.F) + kTrace : 0; };
  Voxels filled = regridded(mapped(share, attenuation_, pure_per_mm_), attenuation.grid);
  Voxels free = mapped([](float metal) { return metal > 0 ? 0.F : 1.F; }, filled);
  const float densest = materials_.light.back().per_mm;
  Voxels around =
      mapped([=](float x, float is_free) { return std::min(x, densest) * is_free; }, attenuation, free);
  for (int pass = 0; pass < 3; ++pass) {
    around = smoothed(std::move(around), 1.F / 3, executor),
    free = smoothed(std::move(free), 1.F / 3, executor);
  }
  const auto cleared = [](float x, float metal, float sum, float weight) {
    return metal > 0 ? std::max(1 - metal, 0.F) * sum / (weight + 1e-6F) : x;
  };
  attenuation = mapped(cleared, std::move(attenuation), filled, around, free);
  return filled;
}

MetalReading MetalFit::observe(const Stack& scatter, const Indices& rest, const Stack& rest_g_cm2) {
  Indices materials = rest;
  for (const Layer& layer : layers_) materials.push_back(layer.material);
  const MetalShadow shadow(beam_, materials, layers_.size(), materials_.energy_kev, materials_.energy_kev,
                           compute_.isa);
  const LayerProjector projector(layers_, scan_.detailed_geometry, compute_.isa);
  const FrameShape binned{1, scatter.rows, scatter.columns},
      fine{1, scan_.detailed.rows, scan_.detailed.columns};
  MetalReading reading{scatter.like(), scatter.like(), scatter.like(), scatter.like(), scatter.like()};

  compute_.executor().run(scatter.frames, [&](std::size_t view, const Executor& inner) {
    const Stack none(1, fine.rows, fine.columns);
    Stack mass(materials.size(), fine.rows, fine.columns), primary = none;
    for (std::size_t m = 0; m < rest.size(); ++m) {
      resize_frames(rest_g_cm2.frame(m * scatter.frames + view), binned, fine.rows, fine.columns,
                    mass.frame(m), inner);
    }
    for (std::size_t m = 0; m < layers_.size(); ++m) projector.write(m, view, mass.frame(rest.size() + m));
    resize_frames(scatter.frame(view), binned, fine.rows, fine.columns, primary.frame(0), inner);
    const float* measured = scan_.detailed.frame(view);
    const std::vector<ShadowPixel> pixels = shadow.read(view, measured, primary.frame(0), mass, inner);
    remove_scatter(measured, primary.frame(0), fine, {}, Corrected::kPrimary, primary.frame(0), compute_.isa,
                   inner);

    Stack covered = none, modelled = none, lack = none, weights = none, lines = none, dark = none,
          trust = none.like(1);
    for (const ShadowPixel& pixel : pixels) {
      const std::size_t p = pixel.index;
      covered[p] = 1, primary[p] = pixel.primary, modelled[p] = pixel.modelled_primary;
      lines[p] = pixel.line - pixel.rest_line, trust[p] = pixel.trust + 0.01F, dark[p] = pixel.dark ? 1 : 0;
      lack[p] = lines[p] - pixel.metal_line;
      // The metal's own fit takes up most of what such a ray lacks.
      weights[p] = pixel.trust / (2 + 4 * pixel.metal_line * pixel.metal_line);
    }
    tomograph_.aim(view, lines.frame(0), trust.frame(0));
    std::vector<float> unused(dark_[view].size());
    tomograph_.views().gather(view, dark.frame(0), nullptr, dark_[view].data(), unused.data());
    for (const auto& [from, to] : {std::pair{&covered, &reading.covered},
                                   {&primary, &reading.primary},
                                   {&modelled, &reading.modelled_primary},
                                   {&lack, &reading.lack},
                                   {&weights, &reading.weights}}) {
      resize_frames(from->frame(0), fine, binned.rows, binned.columns, to->frame(view), inner);
    }
  });
  reading.lack = mapped([](float sum, float share) { return sum / (share + 1e-6F); }, std::move(reading.lack),
                        reading.covered);
  return reading;
}

}  // namespace wambte::correction

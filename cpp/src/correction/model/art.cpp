#include "correction/model/art.hpp"

#include <algorithm>
#include <numeric>

#include "correction/tuning.hpp"
#include "physics/cross_sections.hpp"

namespace wambte::correction {
namespace {

/// Interleaved parts of the views, or all of them if a part has too few for FDK.
std::vector<Indices> subsets(const BinnedScan& scan, const ModelGrid& grid, const Indices& every) {
  std::vector<Indices> parts;
  try {
    for (const std::size_t offset : tuning::kSubsetOrder) {
      Indices& part = parts.emplace_back();
      for (const std::size_t view : every) {
        const bool end = !scan.path.closed && (view == 0 || view == every.back());  // No arc to spare.
        if (end || view % tuning::kSubsetOrder.size() == offset) part.push_back(view);
      }
      fdk_coverage(scan.geometry.select(part), grid.inner);
    }
  } catch (const InputError&) {
    parts.assign(tuning::kSubsetOrder.size(), every);
  }
  return parts;
}

}  // namespace

Art::Art(const Tables& tables, const BinnedScan& scan, const ModelGrid& grid, Compute& compute)
    : tables_(tables), scan_(scan), grid_(grid), compute_(compute), log_gain_(grid.inner) {
  Indices every(scan.views.size());
  std::iota(every.begin(), every.end(), 0);
  if (grid.truncated) views_ = subsets(scan, grid, every);
  views_.insert(views_.begin(), every);
  for (std::size_t subset = 0; subset < views_.size(); ++subset) {
    const Stack ones(views_[subset].size(), scan.lit.rows, scan.lit.columns, 1);
    coverage_.push_back(
        mapped([](float x) { return std::max(x, 1e-3F); }, fdk(ones, FilterWindow::kNone, 0, subset)));
  }
}

Stack Art::scaled(const Stack& values) const {
  return mapped(std::multiplies<>(), exp_of(log_gain_, 1, compute_.isa), values);
}

void Art::learn(const Stack& wanted, const Stack& found, std::size_t subset) {
  const auto smooth = [&](const Stack& lines) {
    return scan_.blur(mapped([](float x) { return std::max(x, 0.F); }, lines), grid_.detail_width, compute_);
  };
  Stack aim = smooth(wanted);
  const float floor = 0.02F * largest(aim) + 1e-6F;
  const Stack shortfall = mapped([floor](float a, float b) { return (a - b) / (std::max(a, b) + floor); },
                                 std::move(aim), smooth(found));
  log_gain_ = mapped(
      [](float step, float gain) {
        return std::clamp(gain + step, tuning::kLogGainRange[0], tuning::kLogGainRange[1]);
      },
      mean_over_views(shortfall, subset), log_gain_);
}

void Art::sweep(const Stack& wanted, const std::function<Stack()>& attenuation) {
  for (int sweep = 0; sweep < tuning::kSweeps; ++sweep) {
    for (std::size_t subset = 1; subset < views_.size(); ++subset) {
      const Body shape{grid_.inner, {0}, {attenuation()}};
      const Stack mass = mass_thickness(tables_, scan_.geometry.select(views_[subset]), shape, compute_);
      const Stack lines = mapped([](float x) { return x / static_cast<float>(kCmPerMm); }, scan_.crop(mass));
      learn(picked(wanted, views_[subset]), lines, subset);
    }
  }
}

Stack Art::mean_over_views(const Stack& frames, std::size_t subset) const {
  return mapped(std::divides<>(), fdk(frames, FilterWindow::kNone, 0, subset), coverage_[subset]);
}

Stack Art::fdk(const Stack& frames, FilterWindow window, double edge_per_mm, std::size_t subset) const {
  FdkOptions options;
  options.window = window;
  options.edge_per_mm = edge_per_mm;
  options.side_margin_mm = std::max(grid_.radius_mm - scan_.field.radius_mm, 0.0);
  options.end_margin_mm = grid_.inner.size[2] * grid_.inner.voxel_mm[2];
  Fdk fdk = start_fdk(scan_.geometry.select(views_[subset]), grid_.inner, options, compute_);
  fdk.add(scan_.uncrop(frames).frame(0), frames.frames, compute_.polling());
  Stack volume(grid_.inner);
  fdk.finish(volume.frame(0));
  return volume;
}

}  // namespace wambte::correction

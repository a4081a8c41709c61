#include "montecarlo/importance.hpp"

#include <memory>

namespace wambte::mc {
namespace {

constexpr int kCells = 16;

Lattice lattice_over(const Point& extent) {
  return {{kCells, kCells, kCells}, {extent.x / kCells, extent.y / kCells, extent.z / kCells}};
}

/// For each material, the stored density times mm along the photon's line.
std::vector<double> path(const Exposure& e, const Photon& photon) {
  std::vector<double> thickness(e.tables.materials.size());
  e.medium.walk(photon, [&](int voxel, float from, float to) {
    for (std::size_t m = 0; m < thickness.size(); ++m)
      thickness[m] += e.medium.density(voxel, m) * (to - from);
    return true;
  });
  return thickness;
}

}  // namespace

Importance::Importance(const Exposure& exposure, Isa isa)
    : lattice_(lattice_over(exposure.medium.extent_mm())) {
  probe_beam(exposure);
  map_depths(exposure, isa);
  allow_for_detours();
}

void Importance::probe_beam(const Exposure& e) {
  constexpr int kProbes = 12;
  const std::size_t count = e.tables.line_kev.size();
  const Lines lines(e.tables, std::vector<double>(count, 1));
  std::vector<double> gain(count), depths(count), hits(count), crossed(e.tables.materials.size());
  for (int row = 0; row < kProbes; ++row) {
    for (int column = 0; column < kProbes; ++column) {
      Photon photon{};
      const auto middle = [](int i) { return (static_cast<float>(i) + 0.5F) / kProbes; };
      if (!e.emit(middle(column), middle(row), 0.5F, lines, photon)) continue;
      const std::vector<double> thickness = path(e, photon);
      for (std::size_t m = 0; m < crossed.size(); ++m) crossed[m] += thickness[m];
      for (std::size_t line = 0; line < count; ++line) {
        const Coefficients* c =
            e.interactions.coefficients(e.interactions.bin(static_cast<float>(e.tables.line_kev[line])));
        double depth = 0, scatter = 0;
        for (std::size_t m = 0; m < thickness.size(); ++m) {
          depth += thickness[m] * c[m].total;
          scatter += thickness[m] * (c[m].scatter[kCompton] + c[m].scatter[kRayleigh]);
        }
        gain[line] += scatter * std::exp(0.3 * scatter - depth);
        depths[line] += depth * scatter;
        hits[line] += scatter;
      }
    }
  }
  // A floor under the gains keeps every line in play, whatever the probes missed.
  const double least = 0.02 * *std::max_element(gain.begin(), gain.end()) + 1e-200;
  double signal = 0, kev = 0, depth = 0;
  for (std::size_t line = 0; line < count; ++line) {
    const double energy = e.tables.line_kev[line];
    line_preference.push_back((gain[line] + least) / least *
                              e.interactions.most_response(e.interactions.bin(static_cast<float>(energy))));
    const double share = line_preference.back() * e.tables.line_photons[line];
    signal += share;
    kev += share * energy;
    depth += share * (hits[line] > 0 ? depths[line] / hits[line] : 1);
  }
  typical_kev_ = static_cast<float>(kev / signal);
  typical_depth = static_cast<float>(depth / signal);
  tabulate_rise(e, crossed);
}

// As the photoelectric effect does, but no faster than the attenuation of what the beam crosses. Too large a
// depth would leave a soft photon of a hard beam few rays, each with a large weight.
void Importance::tabulate_rise(const Exposure& e, const std::vector<double>& thickness) {
  const auto depth_at = [&](float ratio) {
    const Coefficients* c = e.interactions.coefficients(e.interactions.bin(typical_kev_ / ratio));
    double depth = 0;
    for (std::size_t m = 0; m < thickness.size(); ++m) depth += thickness[m] * c[m].total;
    return depth;
  };
  const double typical = depth_at(1), softer = depth_at(1 / kSofter) - typical;
  for (int step = 0; step < 64 * static_cast<int>(kSteps); ++step) {
    const float ratio = std::max(static_cast<float>(step), 0.5F) / kSteps;
    const double cube = (std::pow(ratio, 3) - 1) / (std::pow(kSofter, -3) - 1);
    rise_.push_back(static_cast<float>(
        softer > 0 && ratio > 1 ? std::clamp((depth_at(ratio) - typical) / softer, 0.0, cube) : cube));
  }
}

// Photons go round a dense part, and a cell whose middle is inside it may hold light matter too. Too large a
// depth would leave that signal to rare histories of great weight, which a run is likely to miss altogether.
void Importance::allow_for_detours() {
  constexpr float kMostStep = 1;  // From cell to cell. An even object of 16 mean free paths is not changed.
  for (const int stride : {1, kCells, kCells * kCells}) {
    for (const int way : {1, -1}) {
      for (int n = 0; n < lattice_.count(); ++n) {
        const int i = way > 0 ? n : lattice_.count() - 1 - n, before = i / stride % kCells - way;
        if (before < 0 || before >= kCells) continue;
        const Cell& near = cells_[i - way * stride];
        const float depth = std::min(cells_[i].depth, near.depth + kMostStep),
                    soft = std::min(cells_[i].depth + cells_[i].softer,
                                    near.depth + near.softer + 1.5F * kMostStep);
        cells_[i] = {depth, std::max(soft - depth, 0.F)};
      }
    }
  }
}

void Importance::map_depths(const Exposure& e, Isa isa) {
  constexpr int kTargets = 4, kAtOnce = kRays / (2 * kTargets);
  static_assert(kCells * kCells * kCells % kAtOnce == 0);
  const auto rays = std::make_unique<Rays>();
  const auto aim = [&](int ray, int cell, int target, float energy_kev) {
    const auto middle = [&](int axis, int i) {
      return (static_cast<float>(i % kCells) + 0.5F) * lattice_.cell_mm[axis];
    };
    const Point from{middle(0, cell), middle(1, cell / kCells), middle(2, cell / (kCells * kCells))};
    const float along = e.surface.half_mm[0] * (target % 2 == 0 ? -0.6F : 0.6F);
    const float up = e.surface.half_mm[1] * (target < 2 ? -0.6F : 0.6F);
    const Point way = scalar::surface_point(e.surface, along, up).position - from;
    const float length = std::max(std::sqrt(dot(way, way)), 1e-6F);
    const Point direction = way * (1 / length);
    put(rays->position, ray, from);
    put(rays->direction, ray, direction);
    rays->length_mm[ray] = std::min(length, e.medium.exit_mm(from, direction));
    rays->energy_bin[ray] = e.interactions.bin(energy_kev);
  };
  const auto mean_depth = [&](int first) {
    float sum = 0;
    for (int target = 0; target < kTargets; ++target) sum += rays->transmission[first + target];
    return -std::log(sum / kTargets);
  };
  for (int first = 0; first < lattice_.count(); first += kAtOnce) {
    for (int ray = 0; ray < kRays; ++ray) {
      aim(ray, first + ray / (2 * kTargets), ray % kTargets,
          typical_kev_ * (ray / kTargets % 2 == 0 ? 1 : kSofter));
    }
    WAMBTE_KERNEL(isa, trace_rays)(e.interactions.spectra(), e.medium.voxels(), *rays, kRays);
    for (int ray = 0; ray < kRays; ray += 2 * kTargets) {
      const float depth = mean_depth(ray), more = std::max(mean_depth(ray + kTargets) - depth, 0.F);
      cells_.push_back({depth, more});
    }
  }
}

}  // namespace wambte::mc

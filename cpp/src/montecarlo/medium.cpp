#include "montecarlo/medium.hpp"

#include <numeric>

#include "geometry/panel.hpp"
#include "physics/cross_sections.hpp"
#include "wambte/error.hpp"

namespace wambte::mc {
namespace {

constexpr double kSteps = 65535;

/// The first and last index that holds matter along each axis, and each material's largest density.
struct Survey {
  std::array<int, 3> first, last;
  std::vector<double> densest;
};

Survey survey(const Object& object) {
  const auto& size = object.grid.size;
  Survey found{size, {-1, -1, -1}, {}};
  for (const float* row : object.density_g_cm3) {
    float densest = 0;
    for (int z = 0; z < size[2]; ++z) {
      for (int y = 0; y < size[1]; ++y, row += size[0]) {
        for (int x = 0; x < size[0]; ++x) {
          if (row[x] == 0) continue;
          if (!(row[x] > 0 && std::isfinite(row[x])))
            throw InputError("densities must be finite and not negative");
          densest = std::max(densest, row[x]);
          found.first = {std::min(found.first[0], x), std::min(found.first[1], y),
                         std::min(found.first[2], z)};
          found.last = {std::max(found.last[0], x), std::max(found.last[1], y), std::max(found.last[2], z)};
        }
      }
    }
    found.densest.push_back(densest);
  }
  if (found.last[0] < 0) found.first = found.last = {0, 0, 0};
  return found;
}

std::int32_t larger_halves(std::int32_t a, std::int32_t b) {
  const auto x = static_cast<std::uint32_t>(a), y = static_cast<std::uint32_t>(b);
  return static_cast<std::int32_t>(std::max(x & 0xffffU, y & 0xffffU) | std::max(x >> 16U, y >> 16U) << 16U);
}

}  // namespace

Medium::Medium(const Tables& tables, const Object& object)
    : grid_(object.grid), pairs_((tables.materials.size() + 1) / 2) {
  validate(tables);
  validate(object.grid);
  if (object.density_g_cm3.size() != tables.materials.size()) {
    throw InputError("the object needs one density array for each material of the tables");
  }
  const Survey found = survey(object);
  std::array<float, 3> voxel_mm{};
  for (int axis = 0; axis < 3; ++axis) {
    grid_.size[axis] = found.last[axis] - found.first[axis] + 1;
    grid_.origin_mm = grid_.origin_mm + grid_.axes[axis] * (found.first[axis] * grid_.voxel_mm[axis]);
    voxel_mm[axis] = static_cast<float>(grid_.voxel_mm[axis]);
  }
  fine_ = {grid_.size, voxel_mm};
  const auto side = [&](int axis) { return static_cast<float>(grid_.size[axis]) * voxel_mm[axis]; };
  extent_mm_ = {side(0), side(1), side(2)};

  const auto& photons = tables.line_photons;
  const double mean_kev = std::inner_product(photons.begin(), photons.end(), tables.line_kev.begin(), 0.0) /
                          std::accumulate(photons.begin(), photons.end(), 0.0);
  double most_per_mm = 1e-9;
  for (std::size_t m = 0; m < tables.materials.size(); ++m) {
    density_steps_.push_back(found.densest[m] / kSteps);
    const double cm2_g = interpolate(tables.energy_kev, tables.materials[m].attenuation_cm2_g, mean_kev);
    most_per_mm = std::max(most_per_mm, found.densest[m] * cm2_g * kCmPerMm);
  }
  pack(object, found.first);
  build_bricks(most_per_mm);
}

void Medium::pack(const Object& object, const std::array<int, 3>& first) {
  words_.resize(pairs_ * fine_.count());
  const auto& whole = object.grid.size;
  for (std::size_t m = 0; m < density_steps_.size(); ++m) {
    if (density_steps_[m] == 0) continue;
    const double per_step = 1 / density_steps_[m];
    std::int32_t* word = &words_[m / 2 * fine_.count()];
    for (std::ptrdiff_t z = first[2]; z < first[2] + grid_.size[2]; ++z) {
      for (std::ptrdiff_t y = first[1]; y < first[1] + grid_.size[1]; ++y) {
        const float* row = object.density_g_cm3[m] + (z * whole[1] + y) * whole[0] + first[0];
        for (int x = 0; x < grid_.size[0]; ++x) {
          const auto steps = static_cast<std::uint32_t>(std::lrint(row[x] * per_step));
          *word++ += static_cast<std::int32_t>(steps << (m % 2 * 16));
        }
      }
    }
  }
}

void Medium::build_bricks(double most_per_mm) {
  // Crossing a wall costs about as much as a rejected collision, so a brick is a few shortest free paths
  // wide.
  const double longest_mm = std::max({extent_mm_.x, extent_mm_.y, extent_mm_.z});
  const double wanted_mm = std::clamp(3 / most_per_mm, longest_mm / 24, longest_mm / 3);
  std::array<int, 3> side{}, count{};
  std::array<float, 3> brick_mm{};
  for (int axis = 0; axis < 3; ++axis) {
    side[axis] = static_cast<int>(std::clamp<double>(wanted_mm / grid_.voxel_mm[axis], 1, grid_.size[axis]));
    count[axis] = (grid_.size[axis] - 1) / side[axis] + 1;
    brick_mm[axis] = static_cast<float>(side[axis]) * fine_.cell_mm[axis];
  }
  bricks_ = {count, brick_mm};
  brick_words_.resize(pairs_ * bricks_.count());
  const std::int32_t* word = words_.data();
  for (std::size_t pair = 0; pair < pairs_; ++pair) {
    for (int z = 0; z < grid_.size[2]; ++z) {
      for (int y = 0; y < grid_.size[1]; ++y) {
        const int row = (z / side[2] * count[1] + y / side[1]) * count[0];
        std::int32_t* most = &brick_words_[pair * bricks_.count() + row];
        for (int x = 0; x < grid_.size[0]; ++most) {
          for (const int end = std::min(x + side[0], grid_.size[0]); x < end; ++x) {
            *most = larger_halves(*most, *word++);
          }
        }
      }
    }
  }
}

bool Medium::enter(Photon& photon) const {
  const auto [near, far] = fine_.clip(photon.position, photon.direction);
  const Point p = photon.position + photon.direction * near;
  const auto within = [](float mm, float extent) { return std::min(std::max(mm, 0.F), extent); };
  photon.position = {within(p.x, extent_mm_.x), within(p.y, extent_mm_.y), within(p.z, extent_mm_.z)};
  return near < far;
}

Coefficients Medium::mixture(int voxel, const Coefficients* c) const {
  Coefficients sum{};
  for (std::size_t m = 0; m < density_steps_.size(); ++m) {
    const float steps = density(voxel, m);
    sum.total += steps * c[m].total;
    for (const Process process : {kCompton, kRayleigh}) sum.scatter[process] += steps * c[m].scatter[process];
  }
  return sum;
}

int Medium::material_at(int voxel, const Coefficients* c, Process process, float per_mm) const {
  std::size_t m = 0;
  for (; m + 1 < density_steps_.size(); ++m) {
    per_mm -= density(voxel, m) * c[m].scatter[process];
    if (per_mm < 0) break;
  }
  return static_cast<int>(m);
}

}  // namespace wambte::mc

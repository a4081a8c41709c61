#include "correction/projection/voxels.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "projector/kernels.hpp"

namespace wambte::correction {
namespace {

/// Replaces each voxel by `combine(before, itself, after)` along each axis in turn.
template <class Combine>
Voxels filtered(Voxels field, const Executor& executor, Combine combine) {
  const int nx = field.grid.size[0], ny = field.grid.size[1], nz = field.slices();
  Voxels across(field.grid);
  const auto mix = [=](const float* before, const float* here, const float* after, float* __restrict out) {
    for (int z = 0; z < nz; ++z) out[z] = combine(before[z], here[z], after[z]);
  };
  executor.run(ny, [&](std::size_t task, const Executor&) {
    const int y = static_cast<int>(task);
    std::vector<float> padded(nz + 2);
    for (int x = 0; x < nx; ++x) {
      mix(&field[field.index(std::max(x - 1, 0), y)], &field[field.index(x, y)],
          &field[field.index(std::min(x + 1, nx - 1), y)], &padded[1]);
      padded[0] = padded[1];
      padded[nz + 1] = padded[nz];
      mix(padded.data(), &padded[1], &padded[2], &across[across.index(x, y)]);
    }
  });
  executor.run(ny, [&](std::size_t task, const Executor&) {
    const int y = static_cast<int>(task);
    for (int x = 0; x < nx; ++x) {
      mix(&across[across.index(x, std::max(y - 1, 0))], &across[across.index(x, y)],
          &across[across.index(x, std::min(y + 1, ny - 1))], &field[field.index(x, y)]);
    }
  });
  return field;
}

using Taps = std::vector<std::pair<int, float>>;

/// For each new voxel along one axis, the old ones that a box of the larger size around it overlaps.
std::vector<Taps> taps_along(const VoxelGrid& from, const VoxelGrid& to, int axis) {
  const Vec3 a = from.origin_mm, b = to.origin_mm;
  const double shift_mm = axis == 0 ? b.x - a.x : axis == 1 ? b.y - a.y : b.z - a.z;
  const double width = std::max(1.0, to.voxel_mm[axis] / from.voxel_mm[axis]);
  std::vector<Taps> taps(to.size[axis]);
  for (int i = 0; i < to.size[axis]; ++i) {
    const double low = (shift_mm + i * to.voxel_mm[axis]) / from.voxel_mm[axis] + 0.5 - width / 2;
    for (int k = static_cast<int>(std::floor(low)); k < low + width; ++k) {
      const double share = (std::min(low + width, k + 1.0) - std::max(low, 1.0 * k)) / width;
      const int inside = std::clamp(k, 0, from.size[axis] - 1);
      if (inside == k || axis == 2) taps[i].emplace_back(inside, share);
    }
  }
  return taps;
}

}  // namespace

Voxels::Voxels(const VoxelGrid& on, float value)
    : grid(on),
      stride((on.size[2] + kLineUnit - 1) / kLineUnit * kLineUnit),
      values(lines() * stride, value) {}

double Voxels::radius_mm(int x, int y) const {
  const double a = grid.origin_mm.x + x * grid.voxel_mm[0], b = grid.origin_mm.y + y * grid.voxel_mm[1];
  return std::sqrt(a * a + b * b);
}

std::vector<std::uint8_t> Voxels::used_lines() const {
  std::vector<std::uint8_t> used(lines());
  for (std::size_t line = 0; line < used.size(); ++line) {
    const float* first = &values[line * stride];
    used[line] = std::any_of(first, first + slices(), [](float value) { return value > 0; }) ? 1 : 0;
  }
  return used;
}

float Voxels::largest() const {
  float most = 0;
  for_each([&](std::size_t i) { most = std::max(most, values[i]); });
  return most;
}

Voxels cylinder(const VoxelGrid& grid, double radius_mm) {
  Voxels inside(grid);
  inside.for_lines([&](int x, int y, std::size_t first) {
    if (inside.radius_mm(x, y) <= radius_mm) std::fill_n(&inside[first], inside.slices(), 1.F);
  });
  return inside;
}

Voxels smoothed(Voxels field, float side, const Executor& executor) {
  return filtered(std::move(field), executor,
                  [side](float a, float b, float c) { return b + side * (a + c - 2 * b); });
}

Voxels flattened(Voxels field, float step, float knee, const Executor& executor) {
  return filtered(std::move(field), executor, [step, rate = step / knee](float a, float b, float c) {
    return b + std::min(std::max((a - b) * rate, -step), step) +
           std::min(std::max((c - b) * rate, -step), step);
  });
}

Voxels dilated(Voxels field, const Executor& executor) {
  return filtered(std::move(field), executor,
                  [](float a, float b, float c) { return std::max(a, std::max(b, c)); });
}

Voxels eroded(Voxels field, const Executor& executor) {
  return filtered(std::move(field), executor,
                  [](float a, float b, float c) { return std::min(a, std::min(b, c)); });
}

Voxels regridded(const Voxels& field, const VoxelGrid& grid) {
  const auto along_x = taps_along(field.grid, grid, 0), along_y = taps_along(field.grid, grid, 1),
             along_z = taps_along(field.grid, grid, 2);
  const std::vector<std::uint8_t> used = field.used_lines();
  Voxels result(grid);
  std::vector<float> line(field.slices());
  result.for_lines([&](int x, int y, std::size_t first) {
    bool any = false;
    for (const auto& [j, down] : along_y[y]) {
      for (const auto& [i, across] : along_x[x]) {
        if (used[field.index(i, j) / field.stride] == 0) continue;
        if (!std::exchange(any, true)) std::fill(line.begin(), line.end(), 0.F);
        const float* values = &field[field.index(i, j)];
        for (std::size_t z = 0; z < line.size(); ++z) line[z] += down * across * values[z];
      }
    }
    for (int z = 0; any && z < grid.size[2]; ++z) {
      for (const auto& [k, share] : along_z[z]) result[first + z] += share * line[k];
    }
  });
  return result;
}

Voxels voxels_from(const Stack& values, const VoxelGrid& grid) {
  Voxels field(grid);
  for (std::size_t line = 0; line < field.lines(); ++line) {
    for (int z = 0; z < field.slices(); ++z)
      field[line * field.stride + z] = values[z * field.lines() + line];
  }
  return field;
}

Stack stack_from(const Voxels& field) {
  Stack values(field.grid);
  for (std::size_t line = 0; line < field.lines(); ++line) {
    for (int z = 0; z < field.slices(); ++z)
      values[z * field.lines() + line] = field[line * field.stride + z];
  }
  return values;
}

}  // namespace wambte::correction

#include "correction/model/placing.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "correction/model/tuning.hpp"
#include "geometry/panel.hpp"

namespace wambte::correction {
namespace {

using Triple = std::array<double, 3>;
constexpr double kFar = std::numeric_limits<double>::max();
constexpr Bounds kNothing{{{kFar, kFar, kFar}, {-kFar, -kFar, -kFar}}};

Triple triple(Vec3 a) { return {a.x, a.y, a.z}; }

void widen(Bounds& bounds, const Triple& point) {
  for (int axis = 0; axis < 3; ++axis) {
    bounds[0][axis] = std::min(bounds[0][axis], point[axis]);
    bounds[1][axis] = std::max(bounds[1][axis], point[axis]);
  }
}

/// Of fractional indices.
Vec3 position(const VoxelGrid& grid, const Triple& index) {
  Vec3 point = grid.origin_mm;
  for (int axis = 0; axis < 3; ++axis) point = point + grid.axes[axis] * (index[axis] * grid.voxel_mm[axis]);
  return point;
}

/// A cell along one axis of the old grid: its middle from that grid's corner, and the voxels' shares of it.
struct Cell {
  double middle_mm;
  int first;
  std::vector<float> shares;
};

std::vector<Cell> cells_along(int count, double voxel_mm, double pitch_mm, double low_mm, double high_mm) {
  std::vector<Cell> cells;
  for (int i = 0; i < (high_mm - low_mm) / pitch_mm - 1e-6; ++i) {
    const double start = low_mm + i * pitch_mm;
    if (start <= -pitch_mm || start >= count * voxel_mm) continue;
    Cell cell{start + pitch_mm / 2, static_cast<int>(std::max(start / voxel_mm, 0.0)), {}};
    const auto before = [&](int k) {
      return std::round(std::clamp((k * voxel_mm - start) / pitch_mm, 0.0, 1.0) * 1e7) / 1e7;
    };
    for (int k = cell.first; k < count && before(k) < 1; ++k)
      cell.shares.push_back(static_cast<float>(before(k + 1) - before(k)));
    cells.push_back(cell);
  }
  return cells;
}

/// Cuts the slowest axis into cells and makes it the fastest, so that three calls do all axes.
Stack cut_and_turned(const Stack& in, const std::vector<Cell>& cells) {
  Stack out(in.rows, in.columns, static_cast<int>(cells.size()));
  std::vector<float> layer;
  for (std::size_t c = 0; c < cells.size(); ++c) {
    layer.assign(in.pixels(), 0);
    for (std::size_t k = 0; k < cells[c].shares.size(); ++k) {
      const float share = cells[c].shares[k], *from = in.frame(cells[c].first + k);
      for (std::size_t p = 0; p < layer.size(); ++p) layer[p] += share * from[p];
    }
    for (std::size_t p = 0; p < layer.size(); ++p) out[p * cells.size() + c] = layer[p];
  }
  return out;
}

/// The amount goes linearly to the voxels around a point.
void share_out(Vec3 point_mm, double amount, const VoxelGrid& grid, Stack& out) {
  Triple place = triple(point_mm - grid.origin_mm);
  for (int axis = 0; axis < 3; ++axis)
    place[axis] = std::round(place[axis] / grid.voxel_mm[axis] * 1e4) / 1e4;
  for (int corner = 0; corner < 8; ++corner) {
    std::array<int, 3> at{};
    double weight = amount;
    for (int axis = 0; axis < 3; ++axis) {
      at[axis] = static_cast<int>(std::floor(place[axis])) + (corner >> axis & 1);
      weight *= at[axis] >= 0 && at[axis] < grid.size[axis] ? 1 - std::abs(place[axis] - at[axis]) : 0;
    }
    if (weight > 0) out.at(at[2], at[1], at[0]) += static_cast<float>(weight);
  }
}

}  // namespace

Bounds bounds_mm(const VoxelGrid& grid) {
  Bounds bounds = kNothing;
  for (int corner = 0; corner < 8; ++corner) {
    Triple index{};
    for (int axis = 0; axis < 3; ++axis) index[axis] = (corner >> axis & 1) * grid.size[axis] - 0.5;
    widen(bounds, triple(position(grid, index)));
  }
  return bounds;
}

VoxelGrid moved(const VoxelGrid& grid, std::array<double, 3> rotation_deg, Vec3 shift_mm) {
  const auto turned = [&](Vec3 vector) {
    Triple v = triple(vector);
    for (int axis = 0; axis < 3; ++axis) {
      const double angle = rotation_deg[axis] * kPi / 180, a = v[(axis + 1) % 3], b = v[(axis + 2) % 3];
      v[(axis + 1) % 3] = a * std::cos(angle) - b * std::sin(angle);
      v[(axis + 2) % 3] = a * std::sin(angle) + b * std::cos(angle);
    }
    return Vec3{v[0], v[1], v[2]};
  };
  return {grid.size,
          grid.voxel_mm,
          turned(grid.origin_mm) + shift_mm,
          {turned(grid.axes[0]), turned(grid.axes[1]), turned(grid.axes[2])}};
}

Body resampled(const Body& body, const VoxelGrid& grid) {
  const VoxelGrid& old = body.grid;
  const Vec3 corner = position(old, {-0.5, -0.5, -0.5});
  const Bounds box = bounds_mm(grid);
  Bounds reach = kNothing;  // Of the new grid, along the old axes.
  for (int k = 0; k < 8; ++k) {
    const Vec3 from = Vec3{box[k & 1][0], box[k >> 1 & 1][1], box[k >> 2][2]} - corner;
    widen(reach, {dot(from, old.axes[0]), dot(from, old.axes[1]), dot(from, old.axes[2])});
  }
  std::array<std::vector<Cell>, 3> cells;
  double share = 1;
  for (int axis = 0; axis < 3; ++axis) {
    const Triple along = triple(old.axes[axis]);
    const auto nearest = std::max_element(along.begin(), along.end(),
                                          [](double a, double b) { return std::abs(a) < std::abs(b); });
    const double pitch_mm = grid.voxel_mm[nearest - along.begin()];
    cells[axis] = cells_along(old.size[axis], old.voxel_mm[axis], pitch_mm, reach[0][axis], reach[1][axis]);
    share *= pitch_mm / grid.voxel_mm[axis];
  }
  Body result{grid, body.materials, {}};
  for (const Stack& density : body.density_g_cm3) {
    const Stack means = cut_and_turned(cut_and_turned(cut_and_turned(density, cells[2]), cells[1]), cells[0]);
    Stack& out = result.density_g_cm3.emplace_back(grid);
    std::size_t i = 0;
    for (const Cell& z : cells[2]) {
      for (const Cell& y : cells[1]) {
        const Vec3 row = corner + old.axes[2] * z.middle_mm + old.axes[1] * y.middle_mm;
        for (const Cell& x : cells[0]) {
          if (const float value = means[i++]; value > 0)
            share_out(row + old.axes[0] * x.middle_mm, value * share, grid, out);
        }
      }
    }
  }
  return result;
}

void add(Body& total, const Body& more) {
  for (std::size_t m = 0; m < more.materials.size(); ++m) {
    const auto place = static_cast<std::size_t>(
        std::find(total.materials.begin(), total.materials.end(), more.materials[m]) -
        total.materials.begin());
    if (place == total.materials.size()) {
      total.materials.push_back(more.materials[m]);
      total.density_g_cm3.emplace_back(total.grid);
    }
    Stack& density = total.density_g_cm3[place];
    density = mapped([](float a, float b) { return std::min(a + b, tuning::kDensestGCm3); },
                     std::move(density), more.density_g_cm3[m]);
  }
}

Body part_of(Body body, const std::function<bool(Vec3)>& kept) {
  std::size_t i = 0;
  for (int z = 0; z < body.grid.size[2]; ++z) {
    for (int y = 0; y < body.grid.size[1]; ++y) {
      for (int x = 0; x < body.grid.size[0]; ++x, ++i) {
        if (kept(position(body.grid, {1.0 * x, 1.0 * y, 1.0 * z}))) continue;
        for (Stack& density : body.density_g_cm3) density[i] = 0;
      }
    }
  }
  return body;
}

VoxelGrid grid_around(const Bounds& box, double voxel_mm) {
  VoxelGrid grid;
  grid.voxel_mm = {voxel_mm, voxel_mm, voxel_mm};
  grid.origin_mm = Vec3{box[0][0], box[0][1], box[0][2]} - Vec3{1, 1, 1} * (voxel_mm / 2);
  for (int axis = 0; axis < 3; ++axis)
    grid.size[axis] =
        static_cast<int>(std::min(std::ceil((box[1][axis] - box[0][axis]) / voxel_mm), 1e9)) + 2;
  validate(grid);
  return grid;
}

Body joined(const Body& first, const Body& second, double voxel_mm) {
  Bounds box = bounds_mm(first.grid);
  for (const Triple& corner : bounds_mm(second.grid)) widen(box, corner);
  const VoxelGrid grid = grid_around(box, voxel_mm);
  Body both = resampled(first, grid);
  add(both, resampled(second, grid));
  return both;
}

Body trimmed(Body body) {
  constexpr int kLattice = 4;
  const std::array<int, 3> size = body.grid.size;
  std::array<int, 3> low = size, high{};
  for (const Stack& density : body.density_g_cm3) {
    for (int z = 0; z < size[2]; ++z) {
      for (int y = 0; y < size[1]; ++y) {
        const float* row = &density.at(z, y, 0);
        int first = 0, end = size[0];
        while (first < end && row[first] <= 0) ++first;
        while (first < end && row[end - 1] <= 0) --end;
        if (first == end) continue;
        low = {std::min(low[0], first), std::min(low[1], y), std::min(low[2], z)};
        high = {std::max(high[0], end), std::max(high[1], y + 1), std::max(high[2], z + 1)};
      }
    }
  }
  if (high[0] == 0) return body;
  for (int axis = 0; axis < 3; ++axis) {
    low[axis] -= low[axis] % kLattice;
    body.grid.size[axis] =
        std::min((high[axis] + kLattice - 1) / kLattice * kLattice, size[axis]) - low[axis];
  }
  body.grid.origin_mm = position(body.grid, {1.0 * low[0], 1.0 * low[1], 1.0 * low[2]});
  for (Stack& density : body.density_g_cm3) {
    Stack part(body.grid);
    for (std::size_t z = 0; z < part.frames; ++z) {
      for (int y = 0; y < part.rows; ++y)
        std::copy_n(&density.at(z + low[2], y + low[1], low[0]), part.columns, &part.at(z, y, 0));
    }
    density = std::move(part);
  }
  return body;
}

}  // namespace wambte::correction

#include "volume/pyramid.hpp"

#include <algorithm>
#include <cmath>
#include <string>

#include "geometry/panel.hpp"
#include "volume/materials.hpp"
#include "volume/voxel_merger.hpp"
#include "wambte/error.hpp"

namespace wambte {
namespace {

// Below this a density changes nothing, and its products would be slow, denormal numbers.
constexpr float kVacuumGCm3 = 1e-9F;
constexpr float kDensestGCm3 = 1e3F;

// From one row of each material, which starts at `first` in its array.
void copy_row(const Object& object, std::size_t first, std::size_t stride, int splits, int count, float* to) {
  const float* const* from = object.density_g_cm3.data();
  const auto kept = [](float value) { return value > kVacuumGCm3 ? value : 0.F; };
  with_materials(static_cast<int>(object.density_g_cm3.size()), [&](auto materials) {
    const auto copy = [&](auto place) {
      for (std::ptrdiff_t i = 0; i < count; ++i) {
        for (int m = 0; m < materials; ++m) to[i * materials + m] = kept(from[m][first + place(i)]);
      }
    };
    if (stride == 1 && splits == 0) return copy([](std::ptrdiff_t i) { return i; });
    copy([&](std::ptrdiff_t i) { return (i >> splits) * stride; });
  });
}

std::uint64_t morton(const std::array<int, 3>& at) {
  std::uint64_t code = 0;
  for (unsigned bit = 0; bit < 21; ++bit) {
    for (unsigned axis = 0; axis < 3; ++axis)
      code |= ((static_cast<std::uint64_t>(at[2 - axis]) >> bit) & 1U) << (3 * bit + axis);
  }
  return code;
}

}  // namespace

std::vector<Place> filled_blocks(const Level& level) {
  std::vector<std::pair<std::uint64_t, Place>> keyed;
  for_blocks(level, [&](const std::array<int, 3>& at, auto, auto) {
    keyed.push_back({morton(at), {at[0], at[1], at[2]}});
  });
  std::sort(keyed.begin(), keyed.end(), [](const auto& a, const auto& b) { return a.first < b.first; });
  std::vector<Place> blocks(keyed.size());
  std::transform(keyed.begin(), keyed.end(), blocks.begin(), [](const auto& entry) { return entry.second; });
  return blocks;
}

OwnedLevel::OwnedLevel(std::array<int, 3> blocks_a_side, std::array<float, 3> cell, int material_count,
                       bool voxels, bool points)
    : Level{{blocks_a_side[0], blocks_a_side[1], blocks_a_side[2]},
            {1, 1, 1},
            {cell[0], cell[1], cell[2]},
            material_count,
            nullptr,
            nullptr,
            nullptr,
            nullptr} {
  const std::size_t values = count() * materials;
  value_memory_.reset(new float[values + (points ? count() * scalar::sample_floats(*this) : 0)]);
  if (!voxels) block_memory_.reset(new Block[count()]);
  blocks = block_memory_.get();
  mean = value_memory_.get();
  sample = points ? mean + values : nullptr;
}

double OwnedLevel::side_mm() const { return std::cbrt(volume_mm3()); }

void validate(const Object& object, std::size_t materials, const Executor& executor) {
  validate(object.grid);
  const auto& arrays = object.density_g_cm3;
  if (arrays.size() != materials || std::count(arrays.begin(), arrays.end(), nullptr) != 0) {
    throw InputError("the object needs one density array for each of the " + std::to_string(materials) +
                     " materials");
  }
  const auto& size = object.grid.size;
  const std::size_t slice = static_cast<std::size_t>(size[0]) * size[1];
  executor.run(materials * size[2], [&](std::size_t task, const Executor&) {
    const float* values = arrays[task / size[2]] + task % size[2] * slice;
    int bad = 0;
    for (std::size_t i = 0; i < slice; ++i)
      bad |= static_cast<int>(!(values[i] >= 0)) | static_cast<int>(values[i] > kDensestGCm3);
    if (bad != 0) {
      throw InputError("the density of material " + std::to_string(task / size[2]) +
                       " is negative, NaN or far too high somewhere; give g/cm3");
    }
  });
}

std::array<int, 3> halvings(const VoxelGrid& grid, int least_voxels) {
  double longest_mm = 0;
  for (int axis = 0; axis < 3; ++axis)
    longest_mm = std::max(longest_mm, grid.size[axis] * grid.voxel_mm[axis]);
  std::array<int, 3> times{};
  for (int axis = 0; axis < 3; ++axis) {
    while (grid.voxel_mm[axis] * least_voxels > longest_mm * (1 << times[axis]) * (1 + 1e-9)) ++times[axis];
  }
  return times;
}

Voxels copy_voxels(const Object& object, Vec3 upright, int least_voxels, const Executor& executor) {
  const VoxelGrid& from = object.grid;
  const std::array<int, 3> times = halvings(from, least_voxels);
  int z = 2;
  for (int axis = 0; axis < 3; ++axis) {
    if (std::abs(dot(from.axes[axis], upright)) > std::abs(dot(from.axes[z], upright))) z = axis;
  }
  const std::array<std::size_t, 3> from_stride{1, static_cast<std::size_t>(from.size[0]),
                                               static_cast<std::size_t>(from.size[0]) * from.size[1]};
  VoxelGrid grid = from;
  std::array<int, 3> splits{};
  std::array<std::size_t, 3> stride{};
  std::array<float, 3> cell{};
  for (int axis = 0; axis < 3; ++axis) {
    const int old = (z + 1 + axis) % 3;
    splits[axis] = times[old];
    grid.size[axis] = from.size[old] << splits[axis];
    grid.voxel_mm[axis] = from.voxel_mm[old] / (1 << splits[axis]);
    grid.axes[axis] = from.axes[old];
    grid.origin_mm = grid.origin_mm - from.axes[old] * ((from.voxel_mm[old] - grid.voxel_mm[axis]) / 2);
    stride[axis] = from_stride[old];
    cell[axis] = static_cast<float>(grid.voxel_mm[axis]);
  }
  validate(grid);
  const int materials = static_cast<int>(object.density_g_cm3.size());
  OwnedLevel level(grid.size, cell, materials, true);
  executor.run(grid.size[2], [&](std::size_t k, const Executor&) {
    for (int j = 0; j < grid.size[1]; ++j) {
      float* row = level.mean + scalar::block_index(level, 0, j, static_cast<int>(k)) * materials;
      copy_row(object, (k >> splits[2]) * stride[2] + (j >> splits[1]) * stride[1], stride[0], splits[0],
               grid.size[0], row);
    }
  });
  return {grid, std::move(level), *std::min_element(splits.begin(), splits.end())};
}

OwnedLevel coarser_level(const Level& fine, std::array<int, 3> factor, bool plain) {
  std::array<int, 3> size{};
  std::array<float, 3> cell{};
  for (int axis = 0; axis < 3; ++axis) {
    size[axis] = (fine.size[axis] + factor[axis] - 1) / factor[axis];
    cell[axis] = fine.cell_mm[axis] * static_cast<float>(factor[axis]);
  }
  OwnedLevel level(size, cell, fine.materials, plain, !plain && fine.blocks != nullptr);
  std::copy(factor.begin(), factor.end(), level.factor);
  // NOLINTBEGIN(clang-analyzer-cplusplus.NewDeleteLeaks): it loses track of unique_ptr<T[]>.
  level.finer = plain ? nullptr : &fine;
  return level;
  // NOLINTEND(clang-analyzer-cplusplus.NewDeleteLeaks)
}

void merge_level(const Level& fine, const Level& coarse, const std::vector<float>& weights,
                 std::uint32_t seed, const Executor& executor) {
  const bool cubes = fine.blocks == nullptr && coarse.factor[0] * coarse.factor[1] * coarse.factor[2] == 8;
  executor.run(coarse.size[2], [&](std::size_t k, const Executor&) {
    if (cubes) {
      VoxelMerger merger(fine, coarse, weights.data());
      for (int j = 0; j < coarse.size[1]; ++j) merger.merge_row(j, static_cast<int>(k));
      return;
    }
    for (int j = 0; j < coarse.size[1]; ++j) {
      for (int i = 0; i < coarse.size[0]; ++i) {
        scalar::merge_block(fine, coarse, weights.data(), seed, i, j, static_cast<int>(k));
      }
    }
  });
}

const OwnedLevel& finest_within(const std::vector<OwnedLevel>& levels, std::size_t blocks) {
  return *std::find_if(levels.begin(), levels.end(),
                       [&](const OwnedLevel& l) { return l.count() <= blocks; });
}

std::vector<OwnedLevel> pyramid_levels(OwnedLevel voxels, int least_levels) {
  std::vector<OwnedLevel> levels;
  levels.push_back(std::move(voxels));
  while (levels.back().count() > 1 || static_cast<int>(levels.size()) <= least_levels) {
    const Level& fine = levels.back();
    const float shortest = *std::min_element(fine.cell_mm, fine.cell_mm + 3);
    std::array<int, 3> factor{};
    for (int axis = 0; axis < 3; ++axis) factor[axis] = fine.cell_mm[axis] < 1.42F * shortest ? 2 : 1;
    levels.push_back(coarser_level(fine, factor));
  }
  for (std::size_t w = 1; w < levels.size(); ++w) levels[w].finer = &levels[w - 1];
  return levels;
}

}  // namespace wambte

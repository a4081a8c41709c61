#include "volume/averaging.hpp"

#include <algorithm>
#include <cmath>

#include "volume/materials.hpp"

namespace wambte {
namespace {

// A centroid this near to its cell's middle, in blocks, comes from noise in the densities and not from a
// surface.
constexpr float kLeastOffset = 0.02F;

bool is_vacuum(const float* densities, std::size_t count) {
  std::int32_t any = 0;
  for (std::size_t i = 0; i < count; ++i) any |= scalar::to_bits(densities[i]);
  return any == 0;
}

// The part of each layer of cells along one axis that is inside the box, in cells.
struct Layers {
  Layers(int count, float lo, float hi) {
    for (int i = 0; i < count; ++i) {
      const float from = std::max(static_cast<float>(i), lo), to = std::min(static_cast<float>(i + 1), hi);
      middle.push_back((from + to) / 2);
      width.push_back(to - from);
      per_width.push_back(1 / std::max(to - from, 1e-4F));
    }
  }
  std::vector<float> middle, width, per_width;
};

// How a cell's density is split along one axis, between itself and the neighbour on `side`.
struct Split {
  float here, there;
  int side;
};

Split split_for(const Layers& layers, int at, float centroid) {
  const float offset = centroid - layers.middle[at];
  const int side = offset > 0 ? 1 : -1, next = at + side;
  if (std::abs(offset) < 1e-3F || next < 0 || next >= static_cast<int>(layers.width.size()) ||
      layers.width[next] < 1e-3F)
    return {layers.per_width[at], 0, 0};
  const float moved =
      std::min(std::abs(offset / (layers.middle[next] - layers.middle[at])), layers.width[next]);
  return {layers.per_width[at] * (1 - moved), moved * layers.per_width[next], side};
}

// The blocks under one row of cells, summed over y and z: their densities, and those times their distance
// from the cells' middle along y and along z, in blocks. Each is blocks x materials.
using RowSums = std::array<std::vector<float>, 3>;

// Returns whether there is any matter.
bool sum_rows(const Level& level, std::array<int, 3> factor, int j, int k, RowSums& sums) {
  const std::size_t values = static_cast<std::size_t>(level.size[0]) * level.materials;
  for (std::vector<float>& sum : sums) sum.assign(values + std::size_t{2} * level.materials, 0.F);
  for (int z = k * factor[2]; z < std::min((k + 1) * factor[2], level.size[2]); ++z) {
    for (int y = j * factor[1]; y < std::min((j + 1) * factor[1], level.size[1]); ++y) {
      const float* row = level.mean + scalar::block_index(level, 0, y, z) * level.materials;
      const std::array<float, 3> weight{1, static_cast<float>(2 * (y - j * factor[1]) + 1 - factor[1]) / 2,
                                        static_cast<float>(2 * (z - k * factor[2]) + 1 - factor[2]) / 2};
      for (std::size_t sum = 0; sum < sums.size(); ++sum) {
        float* to = sums[sum].data();
        for (std::size_t i = 0; weight[sum] != 0 && i < values; ++i) to[i] += weight[sum] * row[i];
      }
    }
  }
  return !is_vacuum(sums[0].data(), values);
}

// Sets a cell's summed densities. Returns their moments about its middle, in blocks, and then their mass.
template <class Count>
std::array<float, 4> sum_cell(const RowSums& sums, int cell, int factor, Count materials, float* density) {
  float along_x = 0, along_y = 0, along_z = 0, mass = 0;
  for (int m = 0; m < materials; ++m) {
    float total = 0;
    for (int x = 0, at = cell * factor * materials + m; x < factor; ++x, at += materials) {
      total += sums[0][at];
      along_x += sums[0][at] * static_cast<float>(2 * x + 1 - factor);
      along_y += sums[1][at];
      along_z += sums[2][at];
    }
    mass += density[m] = total;
  }
  return {along_x / 2, along_y, along_z, mass};
}

// What the blocks' own centroids add to those moments.
void add_centroids(const Level& level, const Level& cells, const std::array<int, 3>& cell,
                   std::array<float, 4>& moment) {
  scalar::for_children(level, cells, cell[0], cell[1], cell[2], [&](int x, int y, int z) {
    const Block& block = level.blocks[scalar::block_index(level, x, y, z)];
    const std::array<int, 3> at{x, y, z};
    for (int axis = 0; axis < 3; ++axis)
      moment[axis] +=
          block.density * (block.centroid[axis] / level.cell_mm[axis] - static_cast<float>(at[axis]) - 0.5F);
  });
}

void share_out(const OwnedLevel& result, const std::array<int, 3>& at, const std::array<Split, 3>& split,
               const float* density, float scale) {
  const auto& [along_x, along_y, along_z] = split;
  for (int z = 0; z <= std::abs(along_z.side); ++z) {
    for (int y = 0; y <= std::abs(along_y.side); ++y) {
      const float share =
          scale * (z == 0 ? along_z.here : along_z.there) * (y == 0 ? along_y.here : along_y.there);
      float* to =
          result.mean + result.materials * scalar::block_index(result, at[0], at[1] + y * along_y.side,
                                                               at[2] + z * along_z.side);
      for (int m = 0; m < result.materials; ++m) {
        to[m] += share * along_x.here * density[m];
        to[along_x.side * result.materials + m] += share * along_x.there * density[m];
      }
    }
  }
}

}  // namespace

Box bounding_box(const Level& level, const Executor& executor) {
  constexpr Box kNowhere{{1e30F, 1e30F, 1e30F}, {-1e30F, -1e30F, -1e30F}};
  const auto include = [&](Box& box, int axis, int first, int last) {
    box.lo[axis] = std::min(box.lo[axis], static_cast<float>(first) * level.cell_mm[axis]);
    box.hi[axis] = std::max(box.hi[axis], static_cast<float>(last + 1) * level.cell_mm[axis]);
  };
  std::vector<Box> slices(level.size[2], kNowhere);
  executor.run(slices.size(), [&](std::size_t task, const Executor&) {
    const auto k = static_cast<int>(task);
    for (int j = 0; j < level.size[1]; ++j) {
      const float* row = level.mean + scalar::block_index(level, 0, j, k) * level.materials;
      int first = 0, last = level.size[0] * level.materials - 1;
      if (is_vacuum(row, last + 1)) continue;
      while (row[first] == 0) ++first;
      while (row[last] == 0) --last;
      include(slices[k], 0, first / level.materials, last / level.materials);
      include(slices[k], 1, j, j);
      include(slices[k], 2, k, k);
    }
  });
  Box box = kNowhere;
  for (const Box& slice : slices) {
    for (int axis = 0; axis < 3; ++axis) {
      box.lo[axis] = std::min(box.lo[axis], slice.lo[axis]);
      box.hi[axis] = std::max(box.hi[axis], slice.hi[axis]);
    }
  }
  return box;
}

OwnedLevel keep_centroids(const Level& level, std::array<int, 3> factor, const Box& box,
                          const Executor& executor) {
  OwnedLevel result = coarser_level(level, factor, true);
  const int* size = result.size;
  const std::size_t slice = static_cast<std::size_t>(level.materials) * size[0] * size[1];
  if (level.blocks == nullptr && factor == std::array<int, 3>{1, 1, 1}) {
    std::copy_n(level.mean, slice * size[2], result.mean);
    return result;
  }
  executor.run(size[2],
               [&](std::size_t k, const Executor&) { std::fill_n(result.mean + k * slice, slice, 0.F); });
  const auto layers_along = [&](int axis) {
    return Layers(size[axis], box.lo[axis] / result.cell_mm[axis], box.hi[axis] / result.cell_mm[axis]);
  };
  const std::array<Layers, 3> layers{layers_along(0), layers_along(1), layers_along(2)};
  const std::array<float, 3> per_factor{1.F / static_cast<float>(factor[0]),
                                        1.F / static_cast<float>(factor[1]),
                                        1.F / static_cast<float>(factor[2])};
  const float scale = per_factor[0] * per_factor[1] * per_factor[2];
  const auto share_row = [&](int j, int k, auto materials, RowSums& sums, float* density) {
    if (!sum_rows(level, factor, j, k, sums)) return;
    float* row = result.mean + scalar::block_index(result, 0, j, k) * materials;
    const bool whole = layers[1].width[j] == 1 && layers[2].width[k] == 1;
    for (int i = 0; i < size[0]; ++i) {
      std::array<float, 4> moment = sum_cell(sums, i, factor[0], materials, density);
      if (!(moment[3] > 0)) continue;
      const std::array<int, 3> at{i, j, k};
      if (level.blocks != nullptr) add_centroids(level, result, at, moment);
      const float most = std::max({std::abs(moment[0]), std::abs(moment[1]), std::abs(moment[2])});
      if (whole && layers[0].width[i] == 1 && most < kLeastOffset * moment[3]) {
        for (int m = 0; m < materials; ++m) row[i * materials + m] += scale * density[m];
        continue;
      }
      std::array<Split, 3> split{};
      for (int axis = 0; axis < 3; ++axis)
        split[axis] =
            split_for(layers[axis], at[axis],
                      static_cast<float>(at[axis]) + 0.5F + moment[axis] / moment[3] * per_factor[axis]);
      share_out(result, at, split, density, scale);
    }
  };
  // A slice writes to its neighbours, so only every third is at work at a time.
  for (int phase = 0; phase < 3; ++phase) {
    executor.run((size[2] - phase + 2) / 3, [&](std::size_t task, const Executor&) {
      RowSums sums;
      std::vector<float> density(level.materials);
      with_materials(level.materials, [&](auto materials) {
        for (int j = 0; j < size[1]; ++j)
          share_row(j, 3 * static_cast<int>(task) + phase, materials, sums, density.data());
      });
    });
  }
  return result;
}

}  // namespace wambte

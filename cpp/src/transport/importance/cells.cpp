#include "transport/importance/cells.hpp"

#include <algorithm>
#include <numeric>

namespace wambte {
namespace {

// Collisions lie in matter, so the mean between them is weighted by mass.
Octants octants_of(const Level& fine, const Level& coarse, const Place& at, const Mix& channels,
                   const std::vector<double>& unit) {
  Octants octants{};
  std::array<float, 8> mass{};
  scalar::for_children(fine, coarse, at.i, at.j, at.k, [&](int x, int y, int z) {
    const std::size_t child = scalar::block_index(fine, x, y, z);
    const int* f = coarse.factor;
    const int octant = 2 * x / f[0] % 2 + 2 * y / f[1] % 2 * 2 + 2 * z / f[2] % 2 * 4;
    const float density = scalar::block_density(fine, child), *mean = fine.mean + child * fine.materials;
    mass[octant] += density;
    for (std::size_t c = 0; c < channels.size(); ++c) {
      octants.counts[octant][c] += static_cast<float>(
          density * std::inner_product(channels[c].begin(), channels[c].end(), mean, 0.0) / unit[c]);
    }
  });
  for (std::size_t octant = 0; octant < mass.size(); ++octant) {
    for (float& count : octants.counts[octant]) count /= mass[octant] + 1e-30F;
  }
  return octants;
}

}  // namespace

ImportanceCells::ImportanceCells(const OwnedLevel& level, double wanted_mm, const Mix& channels,
                                 const std::vector<double>& unit, const std::vector<float>& weights,
                                 const Executor& executor) {
  std::array<int, 3> factor{};
  for (int axis = 0; axis < 3; ++axis)
    factor[axis] = 2 * std::max(1, static_cast<int>(wanted_mm / 2 / level.cell_mm[axis] + 0.4));
  OwnedLevel coarse = coarser_level(level, factor);
  while (coarse.count() > kMostImportanceCells) {
    for (int& each : factor) each += 2;
    coarse = coarser_level(level, factor);
  }
  merge_level(level, coarse, weights, 0, executor);
  side_mm = static_cast<float>(coarse.side_mm());
  const float* mm = coarse.cell_mm;
  for (int axis = 0; axis < 3; ++axis) {
    shape.size[axis] = coarse.size[axis];
    shape.per_mm[axis] = 1 / mm[axis];
  }
  numbers.assign(coarse.count(), -1);
  for (const Place& at : filled_blocks(coarse)) {
    const Block& b = coarse.blocks[scalar::block_index(coarse, at.i, at.j, at.k)];
    const scalar::Real3 corner{static_cast<float>(at.i), static_cast<float>(at.j), static_cast<float>(at.k)};
    numbers[scalar::cell_inside(shape, corner)] = static_cast<std::int32_t>(all.size());
    all.push_back({{b.centroid[0], b.centroid[1], b.centroid[2]},
                   {corner.x * mm[0], corner.y * mm[1], corner.z * mm[2]},
                   static_cast<float>(b.density * coarse.volume_mm3()),
                   b.density,
                   b.detail});
    octants.push_back(octants_of(level, coarse, at, channels, unit));
  }
}

}  // namespace wambte

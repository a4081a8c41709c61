#include "transport/importance/cells.hpp"

#include <algorithm>

namespace wambte {
namespace {

constexpr double kLightSolidGCm3 = 0.5;

// Fills the means, the centroid and the detail energy of one block of `coarse`, from plain voxels. Collisions
// lie in matter, so the octants' means are weighted by mass, unless the object is `opaque`.
Octants merge_cell(const Level& fine, const Level& coarse, const Place& at, const std::vector<float>& counts,
                   const std::vector<float>& weights, bool opaque, std::vector<double>& sums) {
  const std::size_t materials = fine.materials, index = scalar::block_index(coarse, at.i, at.j, at.k);
  const int* f = coarse.factor;
  // For each material: its sum, that of its squares, and its sum times the density in each octant.
  sums.assign(10 * materials, 0);
  std::array<double, 8> mass{};
  std::array<double, 3> moment{};
  double total = 1e-300;
  scalar::for_children(fine, coarse, at.i, at.j, at.k, [&](int x, int y, int z) {
    const std::size_t child = scalar::block_index(fine, x, y, z);
    const double density = scalar::block_density(fine, child);
    if (density == 0) return;
    const auto upper = [&](int place, int cell, int axis) {
      return 2 * place >= (2 * cell + 1) * f[axis] ? 1 << axis : 0;
    };
    const int octant = upper(x, at.i, 0) + upper(y, at.j, 1) + upper(z, at.k, 2);
    // Beside an opaque part the lighter solid must speak for the octant: the dense one's attenuation would
    // lay bare the collisions in it.
    const double weight = opaque ? density / (std::pow(density, 3) + std::pow(kLightSolidGCm3, 3)) : density;
    mass[octant] += weight, total += density;
    moment[0] += density * x, moment[1] += density * y, moment[2] += density * z;
    for (std::size_t m = 0; m < materials; ++m) {
      const double value = fine.mean[child * materials + m];
      sums[10 * m] += value, sums[10 * m + 1] += value * value, sums[10 * m + 2 + octant] += value * weight;
    }
  });
  const double share = 1.0 / (f[0] * f[1] * f[2]);
  Block& block = coarse.blocks[index] = {};
  Octants octants{};
  for (std::size_t m = 0; m < materials; ++m) {
    const double mean = share * sums[10 * m];
    block.density += coarse.mean[index * materials + m] = static_cast<float>(mean);
    block.detail += weights[m] * static_cast<float>(std::max(share * sums[10 * m + 1] - mean * mean, 0.0));
    for (std::size_t octant = 0; octant < mass.size(); ++octant) {
      for (std::size_t c = 0; c < counts.size() / materials; ++c)
        octants.counts[octant][c] += counts[c * materials + m] *
                                     static_cast<float>(sums[10 * m + 2 + octant] / (mass[octant] + 1e-30));
    }
  }
  for (int axis = 0; axis < 3; ++axis)
    block.centroid[axis] = static_cast<float>(moment[axis] / total + 0.5) * fine.cell_mm[axis];
  return octants;
}

}  // namespace

ImportanceCells::ImportanceCells(const OwnedLevel& level, double wanted_mm, const Mix& channels,
                                 const std::vector<double>& unit, const std::vector<float>& weights,
                                 bool opaque, const Executor& executor) {
  std::array<int, 3> factor{};
  for (int axis = 0; axis < 3; ++axis)
    factor[axis] = 2 * std::max(1, static_cast<int>(wanted_mm / 2 / level.cell_mm[axis] + 0.4));
  OwnedLevel coarse = coarser_level(level, factor);
  while (coarse.count() > kMostImportanceCells) {
    for (int& each : factor) each += 2;
    coarse = coarser_level(level, factor);
  }
  std::vector<float> counts;  // channels x materials.
  for (std::size_t c = 0; c < channels.size(); ++c) {
    for (const double per_mm : channels[c]) counts.push_back(static_cast<float>(per_mm / unit[c]));
  }
  std::vector<Octants> everywhere(coarse.count());
  executor.run(coarse.size[2], [&](std::size_t k, const Executor&) {
    std::vector<double> sums;
    for (Place at{0, 0, static_cast<int>(k)}; at.j < coarse.size[1]; ++at.j) {
      for (at.i = 0; at.i < coarse.size[0]; ++at.i)
        everywhere[scalar::block_index(coarse, at.i, at.j, at.k)] =
            merge_cell(level, coarse, at, counts, weights, opaque, sums);
    }
  });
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
    octants.push_back(everywhere[scalar::block_index(coarse, at.i, at.j, at.k)]);
  }
}

}  // namespace wambte

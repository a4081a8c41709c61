#include "volume/packed_grid.hpp"

#include <algorithm>
#include <limits>

namespace wambte {
namespace {

constexpr double kMostCounts = 32767;

double mixed(const std::vector<double>& row, const float* densities) {
  double value = 0;
  for (std::size_t m = 0; m < row.size(); ++m) value += row[m] * densities[m];
  return value;
}

struct Hull {
  Hull() {
    lo.fill(std::numeric_limits<float>::max());
    hi.fill(std::numeric_limits<float>::lowest());
  }
  void add(int slab, float from, float to) {
    lo[slab] = std::min(lo[slab], from);
    hi[slab] = std::max(hi[slab], to);
  }
  std::array<float, PackedGrid::kSlabs> lo{}, hi{};
};

}  // namespace

std::vector<double> count_units(const OwnedLevel& level, const Mix& mix) {
  std::vector<double> most(mix.size(), 1e-12);
  for (std::size_t v = 0; v < mix.size(); ++v) {
    for (std::size_t i = 0; i < level.count(); ++i) {
      most[v] = std::max(most[v], mixed(mix[v], level.mean + i * level.materials));
    }
    most[v] /= kMostCounts;
  }
  return most;
}

OwnedGrid::OwnedGrid(const OwnedLevel& level, const Mix& mix, const std::vector<double>& unit,
                     const Executor& executor, const Box& box) {
  const std::size_t planes = (mix.size() + 1) / 2, count = (level.count() + 15) / 16 * 16;
  words.resize(planes * count + level.size[2] + 64);
  shape_.values = static_cast<int>(mix.size());
  shape_.gain = 1;
  shape_.cells = static_cast<int>(count);
  for (int axis = 0; axis < 3; ++axis) {
    shape_.size[axis] = level.size[axis];
    shape_.per_mm[axis] = 1 / level.cell_mm[axis];
  }
  const float dx = level.cell_mm[0], dy = level.cell_mm[1], dz = level.cell_mm[2];
  std::vector<Hull> hulls(level.size[1]);
  executor.run(hulls.size(), [&](std::size_t j, const Executor&) {
    for (int i = 0; i < level.size[0]; ++i) {
      std::int32_t* column = &words[(j * level.size[0] + i) * level.size[2]];
      int first = -1, last = -1;
      for (int k = 0; k < level.size[2]; ++k) {
        const std::size_t index = scalar::block_index(level, i, static_cast<int>(j), k);
        if (!(scalar::block_density(level, index) > 0)) continue;
        if (first < 0) first = k;
        last = k;
        // Beside metal, water is few counts, and plain rounding would err alike in all of it.
        const double dither = scalar::to_unit(scalar::scramble(static_cast<std::uint32_t>(index)));
        for (std::size_t v = 0; v < mix.size(); ++v) {
          const double counts = mixed(mix[v], level.mean + index * level.materials) / unit[v] + dither;
          const auto bits = static_cast<std::uint32_t>(std::min(counts, kMostCounts)) << (16 * (v % 2));
          column[v / 2 * count + k] |= static_cast<std::int32_t>(bits);
        }
      }
      if (first < 0) continue;
      const float x = static_cast<float>(i) * dx, y = static_cast<float>(j) * dy;
      hulls[j].add(0, x, x + dx);
      hulls[j].add(1, y, y + dy);
      hulls[j].add(2, x + y, x + y + dx + dy);
      hulls[j].add(3, x - y - dy, x - y + dx);
      hulls[j].add(4, static_cast<float>(first) * dz, static_cast<float>(last + 1) * dz);
    }
  });
  for (int slab = 0; slab < PackedGrid::kSlabs; ++slab) {
    Hull whole;
    for (const Hull& hull : hulls) whole.add(slab, hull.lo[slab], hull.hi[slab]);
    if (whole.lo[slab] > whole.hi[slab]) continue;
    if (slab != 2 && slab != 3) {
      const int axis = std::min(slab, 2);
      whole.lo[slab] = std::max(whole.lo[slab], box.lo[axis]);
      whole.hi[slab] = std::min(whole.hi[slab], box.hi[axis]);
    }
    // A little inside, so that rounding never takes a ray off the grid.
    const float margin =
        1e-5F * (dx * static_cast<float>(level.size[0]) + dy * static_cast<float>(level.size[1]));
    shape_.lo[slab] = whole.lo[slab] + margin;
    shape_.hi[slab] = whole.hi[slab] - margin;
  }
}

}  // namespace wambte

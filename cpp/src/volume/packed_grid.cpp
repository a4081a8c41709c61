#include "volume/packed_grid.hpp"

#include <algorithm>
#include <limits>

#include "volume/materials.hpp"

namespace wambte {
namespace {

constexpr float kMostCounts = 32767;

// One value for a row of cells. `scale` is a factor on it.
void mix_row(const std::vector<float>& mix, double scale, const float* densities,
             std::vector<float>& values) {
  with_materials(static_cast<int>(mix.size()), [&](auto materials) {
    const float* __restrict factor = mix.data();
    float* __restrict out = values.data();
    for (std::size_t i = 0; i < values.size(); ++i) {
      float value = 0;
      for (int m = 0; m < materials; ++m) value += factor[m] * densities[i * materials + m];
      out[i] = value * static_cast<float>(scale);
    }
  });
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

std::vector<double> count_units(const std::vector<const OwnedLevel*>& levels, const Mix& mix,
                                const Executor& executor) {
  std::vector<double> unit(mix.size(), 1e-12 / kMostCounts);
  for (const OwnedLevel* level : levels) {
    std::vector<std::int32_t> most(level->size[2] *
                                   mix.size());  // The bits of floats, which compare as they do.
    executor.run(level->size[2], [&](std::size_t k, const Executor&) {
      std::vector<float> values(static_cast<std::size_t>(level->size[0]) * level->size[1]);
      for (std::size_t v = 0; v < mix.size(); ++v) {
        mix_row(mix[v], 1, level->mean + k * values.size() * level->materials, values);
        std::int32_t largest = 0;
        for (const float value : values) largest = std::max(largest, scalar::to_bits(value));
        most[k * mix.size() + v] = largest;
      }
    });
    for (std::size_t i = 0; i < most.size(); ++i)
      unit[i % mix.size()] = std::max<double>(unit[i % mix.size()], scalar::from_bits(most[i]) / kMostCounts);
  }
  return unit;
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
    const std::size_t across = level.size[0], high = level.size[2];
    std::vector<float> values(across);
    std::vector<std::int32_t> packed(across),
        filled(across);  // `filled` is above 0 where a column has matter.
    for (std::size_t k = 0; k < high; ++k) {
      const std::size_t first = scalar::block_index(level, 0, static_cast<int>(j), static_cast<int>(k));
      std::int32_t any = 0;
      for (std::size_t v = 0; v < mix.size(); ++v) {
        mix_row(mix[v], 1 / unit[v], level.mean + first * level.materials, values);
        // Beside metal, water is few counts, and plain rounding would err alike in all of it.
        const std::uint32_t shift = scalar::scramble(static_cast<std::uint32_t>(first));
        for (std::uint32_t i = 0; i < across; ++i) {
          const float dither = static_cast<float>(static_cast<int>((shift + i * 0x9e3779b9U) >> 20U)) / 4096;
          const int counts = std::min(static_cast<int>(values[i] + dither), static_cast<int>(kMostCounts));
          packed[i] = v % 2 == 0 ? counts : packed[i] | counts << 16;
          filled[i] |= scalar::to_bits(values[i]);
          any |= scalar::to_bits(values[i]);
        }
        if (any == 0 || (v % 2 == 0 && v + 1 < mix.size())) continue;
        for (std::size_t i = 0; i < across; ++i)
          words[v / 2 * count + (j * across + i) * high + k] = packed[i];
      }
      if (any != 0) hulls[j].add(4, static_cast<float>(k) * dz, static_cast<float>(k + 1) * dz);
    }
    for (std::size_t i = 0; i < across; ++i) {
      if (filled[i] == 0) continue;
      const float x = static_cast<float>(i) * dx, y = static_cast<float>(j) * dy;
      hulls[j].add(0, x, x + dx);
      hulls[j].add(1, y, y + dy);
      hulls[j].add(2, x + y, x + y + dx + dy);
      hulls[j].add(3, x - y - dy, x - y + dx);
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

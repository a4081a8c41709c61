// Exact rays through a lattice of cells, one at a time, for host code.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "simd/lanes.hpp"
#include "volume/level.hpp"
#include "wambte/types.hpp"

namespace wambte {

using Point = scalar::Real3;

inline Point to_point(Vec3 a) {
  return {static_cast<float>(a.x), static_cast<float>(a.y), static_cast<float>(a.z)};
}
inline Vec3 to_vec3(const Point& a) { return {a.x, a.y, a.z}; }

/// A regular lattice of cells from the origin, and a ray's walk through it.
struct Lattice {
  std::array<int, 3> size;
  std::array<float, 3> cell_mm, per_mm;

  Lattice(const std::array<int, 3>& cells, const std::array<float, 3>& mm)
      : size(cells), cell_mm(mm), per_mm{1 / mm[0], 1 / mm[1], 1 / mm[2]} {}

  [[nodiscard]] int count() const { return size[0] * size[1] * size[2]; }
  [[nodiscard]] int cell(int axis, float mm) const {
    return std::clamp(static_cast<int>(mm * per_mm[axis]), 0, size[axis] - 1);
  }
  [[nodiscard]] int index(const Point& p) const {
    return (cell(2, p.z) * size[1] + cell(1, p.y)) * size[0] + cell(0, p.x);
  }

  /// The mm along a line at which it enters the lattice and leaves it, from `p` on. It misses if they are not
  /// in order.
  [[nodiscard]] std::array<float, 2> clip(const Point& p, const Point& d) const {
    float near = 0, far = HUGE_VALF;
    const auto slab = [&](int a, float position, float direction) {
      const float inverse = scalar::safe_inverse(direction);
      const float low = -position * inverse,
                  high = (static_cast<float>(size[a]) * cell_mm[a] - position) * inverse;
      near = std::max(near, std::min(low, high));
      far = std::min(far, std::max(low, high));
    };
    slab(0, p.x, d.x);
    slab(1, p.y, d.y);
    slab(2, p.z, d.z);
    return {near, far};
  }

  /// Calls visit(index, from_mm, to_mm) for each cell on the way from a point inside, until it returns false.
  template <class Visit>
  void walk(const Point& p, const Point& d, float length_mm, Visit visit) const {
    Axis x = axis(0, p.x, d.x, 1), y = axis(1, p.y, d.y, size[0]), z = axis(2, p.z, d.z, size[0] * size[1]);
    const auto cells = static_cast<unsigned>(count());
    auto at = static_cast<unsigned>(index(p));
    for (float from = 0; from < length_mm && at < cells;) {
      const float to = std::min(std::min(x.next_mm, y.next_mm), std::min(z.next_mm, length_mm));
      if (!visit(static_cast<int>(at), from, to)) return;
      at += x.pass(to) + y.pass(to) + z.pass(to);
      from = to;
    }
  }

 private:
  struct Axis {
    float next_mm, apart_mm;
    unsigned stride;
    /// By masks, since no branch predictor can tell which axis is next.
    unsigned pass(float at_mm) {
      const std::int32_t mask = -static_cast<std::int32_t>(next_mm <= at_mm);
      next_mm += scalar::from_bits(scalar::to_bits(apart_mm) & mask);
      return stride & static_cast<unsigned>(mask);
    }
  };

  [[nodiscard]] Axis axis(int a, float position, float direction, int stride) const {
    const float inverse = scalar::safe_inverse(direction);
    const int ahead = static_cast<int>(inverse > 0);
    return {std::abs((static_cast<float>(cell(a, position) + ahead) * cell_mm[a] - position) * inverse),
            std::abs(inverse) * cell_mm[a], static_cast<unsigned>((2 * ahead - 1) * stride)};
  }
};

/// The mass that rays cross in a level of the pyramid.
class LevelTracer {
 public:
  explicit LevelTracer(const Level& level)
      : level_(level),
        lattice_({level.size[0], level.size[1], level.size[2]},
                 {level.cell_mm[0], level.cell_mm[1], level.cell_mm[2]}) {}

  /// Writes each material's g/cm3 times mm. With `attenuation`, by material, it gives up and returns false
  /// once the optical depth passes `most_depth`.
  bool trace(const Point& from, const Point& to, float* thickness, const float* attenuation = nullptr,
             float most_depth = 1) const {
    const int materials = level_.materials;
    std::fill_n(thickness, materials, 0.F);
    const float length = std::sqrt(dot(to - from, to - from)) + 1e-20F;
    const Point direction = (to - from) * (1 / length);
    const auto [near, far] = lattice_.clip(from, direction);
    float depth = 0;
    lattice_.walk(from + direction * near, direction, std::min(far, length) - near,
                  [&](int cell, float start, float end) {
                    const float* density = level_.mean + static_cast<std::ptrdiff_t>(cell) * materials;
                    for (int m = 0; m < materials; ++m) {
                      if (density[m] == 0) continue;
                      thickness[m] += density[m] * (end - start);
                      if (attenuation != nullptr) depth += density[m] * (end - start) * attenuation[m];
                    }
                    return depth < most_depth;
                  });
    return depth < most_depth;
  }

 private:
  const Level& level_;
  Lattice lattice_;
};

}  // namespace wambte

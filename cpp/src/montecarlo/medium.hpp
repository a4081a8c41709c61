// The voxels that photons move through.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "montecarlo/interactions.hpp"

namespace wambte::mc {

/// A regular lattice of cells from the origin, and a ray's walk through it.
struct Lattice {
  std::array<int, 3> size;
  std::array<float, 3> cell_mm, per_mm;

  Lattice(const std::array<int, 3>& cells, const std::array<float, 3>& mm)
      : size(cells), cell_mm(mm), per_mm{1 / mm[0], 1 / mm[1], 1 / mm[2]} {}

  [[nodiscard]] int count() const { return size[0] * size[1] * size[2]; }
  [[nodiscard]] Voxels holding(const std::vector<std::int32_t>& words) const {
    return {words.data(),
            count(),
            {size[0], size[1], size[2]},
            {cell_mm[0], cell_mm[1], cell_mm[2]},
            {per_mm[0], per_mm[1], per_mm[2]}};
  }
  [[nodiscard]] int cell(int axis, float mm) const {
    return std::clamp(static_cast<int>(mm * per_mm[axis]), 0, size[axis] - 1);
  }
  [[nodiscard]] int index(const Point& p) const {
    return (cell(2, p.z) * size[1] + cell(1, p.y)) * size[0] + cell(0, p.x);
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

/// The object, cropped to its matter, in a frame whose origin is the crop's outer corner.
///
/// A density is kept as one of 65536 steps up to the material's largest, so that one load brings two
/// materials. Bricks of voxels hold the largest density of each, the majorants of Woodcock's tracking.
class Medium {
 public:
  Medium(const Tables& tables, const Object& object);

  [[nodiscard]] const VoxelGrid& grid() const { return grid_; }
  [[nodiscard]] const std::vector<double>& density_steps() const { return density_steps_; }
  [[nodiscard]] Point extent_mm() const { return extent_mm_; }
  [[nodiscard]] Voxels voxels() const { return fine_.holding(words_); }
  [[nodiscard]] Voxels bricks() const { return bricks_.holding(brick_words_); }
  [[nodiscard]] int voxel_at(const Point& position) const { return fine_.index(position); }

  /// Moves a photon to where it enters the box. False if it misses.
  bool enter(Photon& photon) const;
  /// From a point inside to the box's wall.
  [[nodiscard]] float exit_mm(const Point& position, const Point& direction) const;

  /// Calls visit(voxel, from_mm, to_mm) from the photon to the box's wall, until it returns false.
  template <class Visit>
  void walk(const Photon& photon, Visit visit) const {
    fine_.walk(photon.position, photon.direction, exit_mm(photon.position, photon.direction), visit);
  }

  /// In steps.
  [[nodiscard]] float density(int voxel, std::size_t material) const {
    const std::int32_t word = words_[material / 2 * fine_.count() + voxel];
    return material % 2 == 0 ? scalar::low_number(word) : scalar::high_number(word);
  }
  [[nodiscard]] float attenuation_per_mm(int voxel, const Coefficients* c) const {
    float sum = 0;
    for (std::size_t pair = 0; pair < pairs_; ++pair, c += 2) {
      const std::int32_t word = words_[pair * fine_.count() + voxel];
      sum += scalar::low_number(word) * c[0].total + scalar::high_number(word) * c[1].total;
    }
    return sum;
  }
  /// The sum over the voxel's materials.
  [[nodiscard]] Coefficients mixture(int voxel, const Coefficients* c) const;
  /// The material in whose part of the voxel's coefficient for this process `per_mm` falls.
  [[nodiscard]] int material_at(int voxel, const Coefficients* c, Process process, float per_mm) const;

 private:
  void pack(const Object& object, const std::array<int, 3>& first);
  void build_bricks(double most_per_mm);

  VoxelGrid grid_;
  Lattice fine_{{1, 1, 1}, {1, 1, 1}}, bricks_{fine_};
  Point extent_mm_{};
  std::size_t pairs_;
  std::vector<double> density_steps_;
  std::vector<std::int32_t> words_, brick_words_;
};

}  // namespace wambte::mc

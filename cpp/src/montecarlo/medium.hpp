// The voxels that photons move through.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "montecarlo/interactions.hpp"

namespace wambte::mc {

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
  [[nodiscard]] Voxels voxels() const { return holding(fine_, words_); }
  [[nodiscard]] Voxels bricks() const { return holding(bricks_, brick_words_); }
  [[nodiscard]] int voxel_at(const Point& position) const { return fine_.index(position); }

  /// Moves a photon to where it enters the box. False if it misses.
  bool enter(Photon& photon) const;
  /// From a point inside to the box's wall.
  [[nodiscard]] float exit_mm(const Point& position, const Point& direction) const {
    return fine_.clip(position, direction)[1];
  }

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
  /// The photons that the voxel emits for each mm of a photon's path, and the energy of one of its lines,
  /// which `uniform()` picks by its share.
  template <class Uniform>
  [[nodiscard]] std::array<float, 2> emission(int voxel, int bin, const std::vector<Emitter>& emitters,
                                              Uniform uniform) const {
    float per_mm = 0, energy_kev = 0;
    for (const Emitter& line : emitters) {
      const float part = density(voxel, line.material) * line.per_mm[bin];
      per_mm += part;
      if (part > 0 && uniform() * per_mm <= part) energy_kev = line.energy_kev;
    }
    return {per_mm, energy_kev};
  }

 private:
  static Voxels holding(const Lattice& cells, const std::vector<std::int32_t>& words) {
    const auto &mm = cells.cell_mm, &per_mm = cells.per_mm;
    return {words.data(),
            cells.count(),
            {cells.size[0], cells.size[1], cells.size[2]},
            {mm[0], mm[1], mm[2]},
            {per_mm[0], per_mm[1], per_mm[2]}};
  }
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

// A small problem on which a GPU is held against the CPU.
#pragma once

#include <functional>
#include <string>
#include <utility>
#include <vector>

#include "device/choice.hpp"
#include "recon/fdk_geometry.hpp"

namespace wambte {

/// How far a GPU's images may be from the CPU's.
constexpr double kMostDifference = 1e-3;

/// A ball with inserts, of made-up materials: they need only be like real ones, since the two devices are
/// compared with each other. No size is a multiple of a warp.
struct Trial {
  using Image = std::vector<float>;
  static constexpr int kSeeds = 3;

  explicit Trial(int materials = 2);
  /// Sets the views, evenly spaced on a circle from an odd angle.
  void orbit(int count, double arc_deg = 360);
  [[nodiscard]] Object object() const;
  [[nodiscard]] std::size_t pixels() const;

  // Each runs on one thread; `device` is a name such as "cpu" or "cuda:1".
  /// The scatter, Compton, Rayleigh and multiple images.
  [[nodiscard]] std::vector<Image> scatter(const std::string& device) const;
  [[nodiscard]] Image direct(const std::string& device, DirectImage what) const;
  [[nodiscard]] Image volume(const std::string& device, const Image& frames, const FdkOptions& how) const;

  /// Takes the next seed until the devices `agree`, for at most kSeeds seeds. Rounding can tip one of a
  /// photon path's choices, and among so few paths that may exceed kMostDifference. A fault shows with every
  /// seed.
  void seek_seed(const std::function<bool()>& agree);

  /// The scatter, the primary and a reconstruction, each with its relative_difference from the CPU's.
  [[nodiscard]] std::vector<std::pair<const char*, double>> differences(int gpu) const;

  Tables tables;
  Detector detector{37, 21, {6, 9}};
  VoxelGrid grid;
  std::vector<Image> densities;
  std::vector<View> views;
  SolverOptions options;
};

/// The root mean square of the difference, over that of the reference. NaN if either holds one.
double relative_difference(const Trial::Image& image, const Trial::Image& reference);

}  // namespace wambte

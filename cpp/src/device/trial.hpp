// A small problem on which a GPU is held against the CPU.
#pragma once

#include <limits>
#include <string>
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
  /// A pixel that is never written must not pass.
  static constexpr float kUnwritten = std::numeric_limits<float>::quiet_NaN();

  explicit Trial(int materials = 2);
  /// Sets the views, evenly spaced on a circle from an odd angle.
  void orbit(int count, double arc_deg = 360);
  void add_bowtie_and_grid(bool crossed);
  /// A K line for each material with an absorption edge, as under the full physics.
  void add_fluorescence();
  /// Turns each panel about its normal, and leans it back; both are tangents.
  void tilt_panels(double turn, double lean);
  /// Moves each source as far away as that of a parallel beam.
  void make_parallel();
  [[nodiscard]] Object object() const;
  [[nodiscard]] std::size_t pixels() const;

  // Each runs on one thread; `device` is a name such as "cpu" or "cuda:1".
  /// The scatter, Compton, Rayleigh and multiple images.
  [[nodiscard]] std::vector<Image> scatter(const std::string& device) const;
  [[nodiscard]] Image direct(const std::string& device, DirectImage what) const;
  [[nodiscard]] Image volume(const std::string& device, const Image& frames, const FdkOptions& how) const;

  Tables tables;
  Detector detector{37, 21, {6, 9}};
  VoxelGrid grid;
  std::vector<Image> densities;
  std::vector<View> views;
  SolverOptions options;
};

/// The root mean square of the difference, over that of the reference. NaN if either holds one.
double relative_difference(const Trial::Image& image, const Trial::Image& reference);

/// Runs every variant of every kernel over several overlapping batches. The results must agree with the
/// CPU's, and be the same to the last bit when they are worked out again. Gives what is wrong, or nothing.
std::string fault_in_trial(int gpu);

}  // namespace wambte

// Small scanners and objects, and comparisons of images.
#pragma once

#include <gtest/gtest.h>

#include <functional>
#include <string>
#include <vector>

#include "wambte/wambte.hpp"

namespace wambte::test {

using Image = std::vector<float>;

/// Water and bone; lines at 40, 60 and 80 keV; an aluminium bowtie; a crossed lead grid. It was written when
/// format 1 was new and must never be written again, since it proves that old files still load.
constexpr const char* kFormat1File = WAMBTE_TEST_DATA "/format1.wbt";
/// Every field, with two samples of each.
constexpr const char* kSmallestFile = WAMBTE_TEST_DATA "/smallest.wbt";
/// At 60 keV, from xraylib.
constexpr double kWaterCm2G = 0.20590105, kBoneCm2G = 0.30807318;

std::string bytes_of(const std::string& path);

/// A ball of water with a core of bone off its centre, seen at 60 keV with no bowtie or grid. Tests change
/// what they are about.
struct Scene {
  explicit Scene(std::array<int, 3> size = {20, 20, 20}, std::array<double, 3> voxel_mm = {5, 5, 5});

  /// Sets one material's density from each voxel's position.
  void fill(std::size_t material, const std::function<double(Vec3 mm)>& density_g_cm3);

  [[nodiscard]] Object object() const;
  [[nodiscard]] std::vector<View> views() const { return orbit_views(orbit, detector, angles_deg); }
  [[nodiscard]] Image blank() const;
  [[nodiscard]] Plan plan(const OnProgress& progress = {}) const;
  [[nodiscard]] Image scatter() const;
  [[nodiscard]] Image unscattered() const;
  /// Frames of line integrals to a volume on `grid`.
  [[nodiscard]] Image reconstructed(const Image& frames) const;

  Tables tables;
  Detector detector{21, 17, {10, 12}};
  Orbit orbit{600, 1000};
  std::vector<double> angles_deg{25};
  VoxelGrid grid;
  std::vector<Image> densities;
  Options options;
};

/// Those that this processor runs, the baseline first.
std::vector<std::string> instruction_sets();
std::vector<double> even_angles_deg(int count, double arc_deg = 360);

/// The RMS of a - b over that of b; NaN if the sizes differ.
double relative_rms(const Image& a, const Image& b);
bool finite_and_positive(const Image& image);

/// Whether the call throws an InputError that holds `words`.
testing::AssertionResult refused(const std::function<void()>& call, const std::string& words);

}  // namespace wambte::test

// Applying the correction, and FDK.
#include <algorithm>
#include <cmath>
#include <functional>
#include <future>

#include "geometry/vec3.hpp"
#include "scene.hpp"

namespace wambte::test {
namespace {

class Correction : public testing::TestWithParam<std::string> {
 protected:
  Correction() { options.instruction_set = GetParam(); }
  Options options;
};

INSTANTIATE_TEST_SUITE_P(Each, Correction, testing::ValuesIn(instruction_sets()),
                         [](const auto& set) { return set.param; });

// A smooth blob of water off the axis, which few views and pixels resolve.
Scene blob_scan(const std::string& instruction_set = "auto") {
  Scene s({21, 19, 17}, {5, 5.5, 6});
  s.options.instruction_set = instruction_set;
  s.detector = {53, 37, {5, 6}};
  s.angles_deg = even_angles_deg(45);
  s.fill(0, [](Vec3 mm) { return std::exp(-std::pow(norm(mm - Vec3{6, -4, 3}) / 28, 4)); });
  s.fill(1, [](Vec3) { return 0; });
  return s;
}

Image line_integrals(const Scene& s) {
  Image frames = s.unscattered();
  for (float& value : frames) value = -std::log(value);
  return frames;
}

Image true_volume(const Scene& s) {
  Image volume = s.densities[0];
  for (float& value : volume) value *= static_cast<float>(kWaterCm2G / 10);
  return volume;
}

TEST_P(Correction, GivesTheLogarithmOfTheDifferenceAtAnyLength) {
  for (const std::size_t size : {1, 15, 17, 65536, 2 * 65536 + 3}) {
    Image measured(size), scatter(size), expected(size), out(size);
    for (std::size_t i = 0; i < size; ++i) {
      measured[i] = 0.1F + static_cast<float>(i % 89) / 100;
      scatter[i] = static_cast<float>(i % 7) / 100;
      expected[i] = -std::log(measured[i] - scatter[i]);
    }
    EXPECT_EQ(apply_correction(measured, scatter, out, options), 0U);
    EXPECT_LT(relative_rms(out, expected), 1e-5) << size;
    apply_correction(measured, scatter, measured, options);
    EXPECT_TRUE(measured == out) << size;
  }
}

TEST_P(Correction, BoundsAndCountsImpossiblePixels) {
  const Image measured{0.5F, 0.5F, 0.5F, 0, -1, NAN, INFINITY}, scatter{0.1F, 0.6F, NAN, 0, 0, 0, 0};
  const std::vector<double> primary{0.4, 0.005, 0.005, 1e-7, 1e-7, 1e-7, 1e-7};
  Image out(measured.size());
  EXPECT_EQ(apply_correction(measured, scatter, out, options), 6U);
  for (std::size_t i = 0; i < out.size(); ++i) EXPECT_NEAR(out[i], -std::log(primary[i]), 1e-4) << i;
}

TEST_P(Correction, FdkFindsTheObjectInEveryKindOfScan) {
  const std::vector<std::pair<std::string, std::function<void(Scene&)>>> scans{
      {"full", [](Scene&) {}},
      {"short", [](Scene& s) { s.angles_deg = even_angles_deg(41, 215); }},
      {"half-fan",
       [](Scene& s) {
         s.detector = {35, 37, {5, 6}, {50, 0}};
       }},
      {"tilted",
       [](Scene& s) {
         s.orbit.tilt_deg = {4, -6, 3};
       }},
      {"curved", [](Scene& s) { s.detector.radius_mm = 500; }},
  };
  for (const auto& [name, change] : scans) {
    Scene s = blob_scan(GetParam());
    change(s);
    EXPECT_LT(relative_rms(s.reconstructed(line_integrals(s)), true_volume(s)), 0.05) << name;
  }
}

TEST_P(Correction, FdkTakesOddVolumes) {
  Scene s = blob_scan(GetParam());
  const Image frames = line_integrals(s);
  for (const std::array<int, 3> size : {std::array{1, 1, 1}, {33, 1, 3}, {1, 17, 1}, {3, 3, 35}}) {
    s.grid = centred_grid(size, {2, 2, 2});
    const Image volume = s.reconstructed(frames);
    EXPECT_NEAR(volume[volume.size() / 2] / (kWaterCm2G / 10), 1, 0.02) << size[0] << " x " << size[1];
  }
}

TEST(Reconstructor, RemovingTheScatterRestoresTheVolume) {
  Scene s = blob_scan();
  s.angles_deg = even_angles_deg(12);
  const Image scatter = s.scatter(), ideal = s.reconstructed(line_integrals(s));
  Image measured = s.unscattered(), frames = s.blank();
  std::transform(measured.begin(), measured.end(), scatter.begin(), measured.begin(), std::plus<>());
  apply_correction(measured, Image(measured.size()), frames);
  EXPECT_GT(relative_rms(s.reconstructed(frames), ideal), 5e-3);
  apply_correction(measured, scatter, frames);
  EXPECT_LT(relative_rms(s.reconstructed(frames), ideal), 1e-4);
}

TEST(Reconstructor, GivesTheSameBitsFrameByFrameOnAnotherThread) {
  Scene s = blob_scan();
  const Image frames = line_integrals(s);
  auto whole = std::async(std::launch::async, [s, &frames] { return s.reconstructed(frames); });
  s.options.threads = 1;
  Reconstructor reconstructor(s.detector, s.views(), s.grid, s.options);
  const std::size_t pixels = frames.size() / s.angles_deg.size();
  std::vector<double> shares;
  for (std::size_t at = 0; at < frames.size(); at += pixels) {
    reconstructor.add({&frames[at], pixels}, [&](double done) {
      shares.push_back(done);
      return true;
    });
  }
  Image volume(s.densities[0].size());
  reconstructor.finish(volume);
  EXPECT_TRUE(volume == whole.get());
  EXPECT_TRUE(std::is_sorted(shares.begin(), shares.end()));
  EXPECT_EQ(shares.back(), 1);
}

TEST(Reconstructor, EachFilterSmoothsMoreThanTheLast) {
  Scene s = blob_scan();
  Image frames(s.blank().size());
  for (std::size_t row = 0; row < frames.size(); row += 53) frames[row + 26] = 1;  // A wire on the axis.
  s.grid = centred_grid({1, 1, 1}, {1, 1, 1});
  float last = INFINITY;
  for (const Filter filter : {Filter::kRamp, Filter::kSheppLogan, Filter::kCosine, Filter::kHann}) {
    s.options.filter = filter;
    const float peak = s.reconstructed(frames)[0];
    EXPECT_LT(peak, last);
    last = peak;
  }
}

TEST(Reconstructor, ContinuingTheEdgeMendsACutOffObject) {
  Scene s = blob_scan();
  s.detector.columns = 17;
  const Image frames = line_integrals(s);
  s.grid = centred_grid({1, 1, 1}, {2, 2, 2});
  const auto error = [&] { return std::abs(s.reconstructed(frames)[0] / (kWaterCm2G / 10) - 1); };
  const double cut_off = error();
  s.options.edge_per_mm = kWaterCm2G / 10;
  EXPECT_LT(error(), cut_off / 2);
}

TEST(Reconstructor, RefusesMisuse) {
  const Scene s = blob_scan();
  Image frames(s.blank().size()), volume(s.densities[0].size());
  Reconstructor r(s.detector, s.views(), s.grid, s.options);
  EXPECT_TRUE(refused([&] { r.add({frames.data(), frames.size() - 1}); }, "whole frames"));
  EXPECT_TRUE(refused([&] { r.add({}); }, "whole frames"));
  EXPECT_TRUE(refused([&] { r.finish(volume); }, "only 0 frames"));
  frames[frames.size() / 2] = NAN;
  EXPECT_TRUE(refused([&] { static_cast<void>(s.reconstructed(frames)); }, "NaN"));
  frames[frames.size() / 2] = 0;
  r.add(frames);
  EXPECT_TRUE(refused([&] { r.add(frames); }, "more frames"));
  EXPECT_TRUE(refused([&] { r.finish(frames); }, "the grid's voxels"));

  Reconstructor stopped(s.detector, s.views(), s.grid, s.options);
  EXPECT_THROW(stopped.add(frames, [](double) { return false; }), Cancelled);
  EXPECT_TRUE(refused([&] { stopped.finish(volume); }, "start a new one"));

  std::vector<View> helix = s.views();
  for (std::size_t i = 0; i < helix.size(); ++i) helix[i].source_mm.z = helix[i].centre_mm.z = 5.0 * i;
  EXPECT_TRUE(refused([&] { Reconstructor(s.detector, helix, s.grid); }, "FDK"));
  EXPECT_TRUE(refused([&] { Reconstructor(Detector{}, s.views(), s.grid); }, "columns"));
  EXPECT_TRUE(refused([&] { Reconstructor(s.detector, s.views(), VoxelGrid{}); }, "voxel"));
}

TEST(ApplyCorrection, RefusesBadArrays) {
  Image a(8, 1), b(8), small(7);
  EXPECT_TRUE(refused([&] { apply_correction({}, {}, {}); }, "measured is empty"));
  EXPECT_TRUE(refused([&] { apply_correction(a, small, b); }, "scatter has 7 values"));
  EXPECT_TRUE(refused([&] { apply_correction(a, b, small); }, "line_integrals has 7 values"));
  EXPECT_TRUE(refused([&] { apply_correction({a.data(), 7}, small, {&a[1], 7}); }, "overlaps"));
}

}  // namespace
}  // namespace wambte::test

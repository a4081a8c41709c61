// What a plan computes, on every instruction set.
#include <cmath>

#include "geometry/vec3.hpp"
#include "physics/cross_sections.hpp"
#include "scene.hpp"

namespace wambte::test {
namespace {

class Physics : public testing::TestWithParam<std::string> {
 protected:
  static Scene scene(std::array<int, 3> size = {20, 20, 20}, std::array<double, 3> voxel_mm = {5, 5, 5}) {
    Scene made(size, voxel_mm);
    made.options.instruction_set = GetParam();
    return made;
  }

  /// Water that fills its grid.
  static Scene block(std::array<int, 3> size, std::array<double, 3> voxel_mm) {
    Scene made = scene(size, voxel_mm);
    made.fill(0, [](Vec3) { return 1; });
    made.fill(1, [](Vec3) { return 0; });
    return made;
  }
};

INSTANTIATE_TEST_SUITE_P(Each, Physics, testing::ValuesIn(instruction_sets()),
                         [](const auto& set) { return set.param; });

struct Pixel {
  Vec3 mm, normal;
};

Pixel pixel_at(const Detector& d, const View& view, int index) {
  const int row = index / d.columns, column = index % d.columns;
  const double along = (column - (d.columns - 1) / 2.0) * d.pixel_mm[0], radius = d.radius_mm;
  const Vec3 middle = view.centre_mm + view.v * ((row - (d.rows - 1) / 2.0) * d.pixel_mm[1]);
  const Vec3 away = cross(view.v, view.u);
  if (radius == 0) return {middle + view.u * along, away};
  const Vec3 normal = away * std::cos(along / radius) + view.u * std::sin(along / radius);
  return {middle + (normal - away) * radius, normal};
}

// First-order Compton scatter from a speck of water at the origin, too small to attenuate.
Image compton_from_speck(const Scene& s, double mass_g) {
  const View view = s.views()[0];
  Image image = s.blank();
  for (std::size_t i = 0; i < image.size(); ++i) {
    const Pixel p = pixel_at(s.detector, view, static_cast<int>(i));
    const auto per_mm2 = [&](Vec3 from) {
      return dot(p.mm - from, p.normal) / std::pow(norm(p.mm - from), 3);
    };
    const double cosine = -dot(unit(view.source_mm), unit(p.mm));
    const double mm2_sr = 100 * mass_g * compton_cm2_g_sr(s.tables, 0, 60, cosine);
    image[i] = static_cast<float>(mm2_sr / dot(view.source_mm, view.source_mm) * per_mm2({}) *
                                  compton_energy_kev(60, cosine) / 60 / per_mm2(view.source_mm));
  }
  return image;
}

TEST_P(Physics, ComptonFromASpeckHasItsClosedFormOnFlatTiltedAndCurvedPanels) {
  for (const std::string panel : {"flat", "tilted", "curved"}) {
    Scene s = block({3, 3, 3}, {1, 1, 1});
    s.fill(0, [](Vec3) { return 0.01; });
    s.options.tolerance = 0.01;
    // Beside the speck's shadow, where S(q) is smooth, with a field that still lights the speck.
    s.detector.offset_mm = {220, 10};
    s.detector.field_mm = {-50, 340, -130, 130};
    if (panel == "tilted") s.orbit.tilt_deg = {12, -20, 7};
    if (panel == "curved") s.detector.radius_mm = 400;
    Image scatter = s.blank(), compton = s.blank();
    s.plan().estimate(s.views(), scatter, Components{compton, {}, {}});
    EXPECT_LT(relative_rms(compton, compton_from_speck(s, 27e-5)), s.options.tolerance) << panel;
  }
}

TEST_P(Physics, PrimaryThroughASlabFollowsBeerLambert) {
  Scene s = block({7, 3, 5}, {60, 10, 80});
  s.fill(1, [](Vec3) { return 0.5; });
  s.angles_deg = {0};
  s.orbit.tilt_deg = {10, 15, -5};
  for (const double radius_mm : {0.0, 700.0}) {
    s.detector.radius_mm = radius_mm;
    const View view = s.views()[0];
    Image expected = s.blank();
    for (std::size_t i = 0; i < expected.size(); ++i) {
      const Vec3 ray = unit(pixel_at(s.detector, view, static_cast<int>(i)).mm - view.source_mm);
      expected[i] = static_cast<float>(std::exp(-(kWaterCm2G + 0.5 * kBoneCm2G) * 3 / ray.y));
    }
    EXPECT_LT(relative_rms(s.unscattered(), expected), 1e-4) << radius_mm;
  }
}

TEST_P(Physics, PartsAddUpBehindABowtieAndAGrid) {
  Scene s = scene();
  s.tables = load_tables(kFormat1File);
  Image scatter = s.blank(), compton = s.blank(), rayleigh = s.blank(), multiple = s.blank(), sum = s.blank();
  const Report report = s.plan().estimate(s.views(), scatter, Components{compton, rayleigh, multiple});
  for (std::size_t i = 0; i < sum.size(); ++i) sum[i] = compton[i] + rayleigh[i] + multiple[i];
  EXPECT_TRUE(finite_and_positive(compton) && finite_and_positive(rayleigh) && finite_and_positive(multiple));
  EXPECT_LT(relative_rms(sum, scatter), 1e-5);
  EXPECT_GT(report.error_estimate.value_or(0), 0);

  s.options.instruction_set = "baseline";
  EXPECT_LT(relative_rms(scatter, s.scatter()), 1e-3);
}

TEST_P(Physics, OneBlockCutIntoOddVoxelsScattersAlike) {
  const Image whole = block({1, 1, 1}, {60, 50, 40}).scatter();
  ASSERT_TRUE(finite_and_positive(whole));
  for (const std::array<int, 3> n : {std::array{17, 1, 3}, {2, 33, 1}, {13, 7, 65}}) {
    const Scene s = block(n, {60.0 / n[0], 50.0 / n[1], 40.0 / n[2]});
    EXPECT_LT(relative_rms(s.scatter(), whole), s.options.tolerance) << n[0];
  }
}

TEST_P(Physics, OddDetectorsAgreeAtTheirMiddle) {
  Scene s = scene();
  s.detector.field_mm = {-105, 105, -102, 102};
  const float scatter = s.scatter()[s.blank().size() / 2],
              unscattered = s.unscattered()[s.blank().size() / 2];
  for (const auto& [columns, rows] : {std::pair{1, 1}, {1, 35}, {33, 1}, {3, 5}, {67, 19}}) {
    s.detector.columns = columns;
    s.detector.rows = rows;
    s.detector.pixel_mm = {3, 4};
    const Image image = s.scatter();
    EXPECT_TRUE(finite_and_positive(image)) << columns << " x " << rows;
    EXPECT_NEAR(image[image.size() / 2] / scatter, 1, s.options.tolerance) << columns << " x " << rows;
    EXPECT_NEAR(s.unscattered()[image.size() / 2] / unscattered, 1, 1e-4) << columns << " x " << rows;
  }
}

// Each slice has its own blend of water and bone, given once as those two and once as a material of its own.
TEST_P(Physics, ManyMaterialsScatterAsTheirBlendsDo) {
  constexpr int kMaterials = 19;
  Scene two = scene({9, 8, kMaterials}, {8, 8, 4}), many = two;
  const auto slice = [](Vec3 mm) { return static_cast<int>(std::lround(mm.z / 4)) + kMaterials / 2; };
  two.fill(0, [&](Vec3 mm) { return 1 - slice(mm) / (kMaterials - 1.0); });
  two.fill(1, [&](Vec3 mm) { return slice(mm) / (kMaterials - 1.0); });
  many.densities.resize(kMaterials);
  many.tables.materials.assign(kMaterials, two.tables.materials[0]);
  for (int m = 0; m < kMaterials; ++m) {
    for (const auto table : {&MaterialTable::attenuation_cm2_g, &MaterialTable::incoherent_per_g,
                             &MaterialTable::coherent_per_g}) {
      std::vector<double>& blend = many.tables.materials[m].*table;
      for (std::size_t i = 0; i < blend.size(); ++i)
        blend[i] += ((two.tables.materials[1].*table)[i] - blend[i]) * m / (kMaterials - 1);
    }
    many.fill(m, [&](Vec3 mm) { return slice(mm) == m ? 1 : 0; });
  }
  EXPECT_LT(relative_rms(many.scatter(), two.scatter()), two.options.tolerance);
  EXPECT_LT(relative_rms(many.unscattered(), two.unscattered()), 1e-4);
}

TEST_P(Physics, TurningTheObjectWithTheGantryChangesNothing) {
  Scene s = scene();
  const Image before = s.scatter();
  const double c = std::cos(kPi / 6), n = std::sin(kPi / 6);
  s.grid.axes = {{{c, n, 0}, {-n, c, 0}, {0, 0, 1}}};
  const Vec3 origin = s.grid.origin_mm;
  s.grid.origin_mm = s.grid.axes[0] * origin.x + s.grid.axes[1] * origin.y + s.grid.axes[2] * origin.z;
  s.angles_deg[0] += 30;
  EXPECT_LT(relative_rms(s.scatter(), before), 1e-3);
}

TEST_P(Physics, MethodsAgreeAndOnlyCoarseCannotJudgeItself) {
  Scene s = scene();
  const Image wam = s.scatter();
  for (const Method method : {Method::kFull, Method::kCoarse}) {
    s.options.method = method;
    Image image = s.blank();
    const Report report = s.plan().estimate(s.views(), image);
    EXPECT_EQ(report.error_estimate.has_value(), method == Method::kFull);
    EXPECT_NE(image, wam);
    EXPECT_LT(relative_rms(image, wam), method == Method::kFull ? s.options.tolerance : 0.1);
  }
}

TEST_P(Physics, NothingInTheBeamScattersNothing) {
  Scene empty = scene(), aside = scene();
  empty.fill(0, [](Vec3) { return 0; });
  empty.fill(1, [](Vec3) { return 0; });
  aside.grid.origin_mm.z += 500;
  for (const Scene* s : {&empty, &aside}) {
    EXPECT_EQ(s->scatter(), Image(s->blank().size(), 0));
    EXPECT_LT(relative_rms(s->unscattered(), Image(s->blank().size(), 1)), 1e-6);
  }
}

}  // namespace
}  // namespace wambte::test

// The C API gives what the C++ one does, and turns every failure into a status and a text.
#include <cstring>
#include <new>
#include <thread>

#include "scene.hpp"
#include "wambte/wambte.h"

namespace wambte::test {
namespace {

template <class Struct>
Struct sized() {
  Struct made{};
  made.struct_size = sizeof made;
  return made;
}

testing::AssertionResult failed(wambte_status status, const std::string& words,
                                wambte_status expected = WAMBTE_ERROR_INPUT) {
  if (status == expected && std::strstr(wambte_last_error(), words.c_str()) != nullptr)
    return testing::AssertionSuccess();
  return testing::AssertionFailure() << "status " << status << ": " << wambte_last_error();
}

// One scan in both APIs' terms, with no field at its default.
class CApi : public testing::Test {
 protected:
  CApi() : s({12, 14, 10}, {8, 7, 9}) {
    s.tables = load_tables(kFormat1File);
    s.detector = {21, 17, {10, 12}, {6, -4}, 900, {-95, 100, -90, 80}};
    s.orbit = {600, 1000, 3, {1, -2, 3}};
    s.angles_deg = even_angles_deg(12);
    s.grid.axes = {{{0, 1, 0}, {-1, 0, 0}, {0, 0, 1}}};
    s.grid.origin_mm = {45.5, -44, -40.5};
    s.options = {2, "cpu", "baseline", Method::kFull, 0.1, {1, 0, 0}, Filter::kCosine, 0.02};
    densities = {s.densities[0].data(), s.densities[1].data()};
    object = {sizeof object, &grid, densities.data(), 2};
  }

  void SetUp() override {
    ASSERT_EQ(wambte_tables_load(kFormat1File, &tables), WAMBTE_OK);
    ASSERT_EQ(wambte_orbit_views(&orbit, &detector, s.angles_deg.data(), views.size(), views.data()),
              WAMBTE_OK);
    ASSERT_EQ(wambte_centre_grid(&grid), WAMBTE_OK);
  }

  ~CApi() override {
    wambte_reconstructor_destroy(reconstructor);
    wambte_plan_destroy(plan);
    wambte_tables_destroy(tables);
  }

  wambte_status create_plan(const wambte_options* with, wambte_progress progress = nullptr) {
    wambte_plan_destroy(plan);
    return wambte_plan_create(tables, &detector, &object, with, progress, nullptr, &plan);
  }

  wambte_status estimate_first_view(wambte_progress progress = nullptr, void* user = nullptr) {
    return wambte_plan_estimate(plan, views.data(), 1, &estimate, progress, user);
  }

  Scene s;
  wambte_detector detector{sizeof detector, 21, 17, {10, 12}, {6, -4}, 900, {-95, 100, -90, 80}};
  wambte_orbit orbit{sizeof orbit, 600, 1000, 3, {1, -2, 3}};
  wambte_voxel_grid grid{sizeof grid, {12, 14, 10}, {8, 7, 9}, {}, {{0, 1, 0}, {-1, 0, 0}, {0, 0, 1}}};
  wambte_options options{sizeof options,       "cpu", "baseline", 2,   WAMBTE_METHOD_FULL,
                         WAMBTE_FILTER_COSINE, 0.1,   {1, 0, 0},  0.02};
  std::array<const float*, 2> densities{};
  wambte_object object{};
  std::array<wambte_view, 12> views{};
  Image scatter = Image(std::size_t{21} * 17);
  wambte_estimate estimate{sizeof estimate, scatter.size(), scatter.data(), nullptr, nullptr, nullptr, 0};
  wambte_tables* tables = nullptr;
  wambte_plan* plan = nullptr;
  wambte_reconstructor* reconstructor = nullptr;
};

TEST_F(CApi, DescribesTheLibraryAndItsTables) {
  EXPECT_STREQ(wambte_version(), version());
  const std::string bytes = bytes_of(kSmallestFile);
  wambte_tables* small = nullptr;
  ASSERT_EQ(wambte_tables_parse(bytes.data(), bytes.size(), &small), WAMBTE_OK);
  EXPECT_EQ(wambte_tables_material_count(small), 2U);
  EXPECT_STREQ(wambte_tables_material_name(small, 1), "b");
  EXPECT_EQ(wambte_tables_material_name(small, 2), nullptr);
  wambte_tables_destroy(small);
  EXPECT_TRUE(failed(wambte_tables_parse(bytes.data(), 100, &small), "cut short"));
  EXPECT_EQ(small, nullptr);
}

TEST_F(CApi, EstimatesAsCppDoes) {
  std::array<Image, 3> parts{scatter, scatter, scatter}, expected_parts = parts;
  estimate.compton = parts[0].data();
  estimate.rayleigh = parts[1].data();
  estimate.multiple = parts[2].data();
  ASSERT_EQ(create_plan(&options), WAMBTE_OK);
  ASSERT_EQ(estimate_first_view(), WAMBTE_OK);
  Image expected(scatter.size());
  const Report report = s.plan().estimate(
      {s.views().data(), 1}, expected, Components{expected_parts[0], expected_parts[1], expected_parts[2]});
  EXPECT_EQ(scatter, expected);
  EXPECT_EQ(parts, expected_parts);
  EXPECT_EQ(estimate.error_estimate, report.error_estimate);
  EXPECT_STREQ(wambte_plan_device(plan), "cpu");

  options.method = WAMBTE_METHOD_COARSE;
  ASSERT_EQ(create_plan(&options), WAMBTE_OK);
  ASSERT_EQ(estimate_first_view(), WAMBTE_OK);
  EXPECT_EQ(estimate.error_estimate, -1);
}

TEST_F(CApi, CorrectsAndReconstructsAsCppDoes) {
  Image frames = s.blank(), volume(s.densities[0].size()), expected = s.unscattered();
  ASSERT_EQ(wambte_primary(tables, &detector, &object, views.data(), views.size(), frames.data(),
                           frames.size(), &options, nullptr, nullptr),
            WAMBTE_OK);
  EXPECT_TRUE(frames == expected);

  const Image too_much(frames.size(), 0.3F);
  std::size_t bounded = 0;
  ASSERT_EQ(wambte_apply_correction(frames.data(), too_much.data(), frames.data(), frames.size(), &options,
                                    &bounded),
            WAMBTE_OK);
  EXPECT_GT(bounded, 0U);
  EXPECT_EQ(bounded, apply_correction(expected, too_much, expected, s.options));

  ASSERT_EQ(
      wambte_reconstructor_create(&detector, views.data(), views.size(), &grid, &options, &reconstructor),
      WAMBTE_OK)
      << wambte_last_error();
  ASSERT_EQ(wambte_reconstructor_add(reconstructor, frames.data(), frames.size(), nullptr, nullptr),
            WAMBTE_OK);
  ASSERT_EQ(wambte_reconstructor_finish(reconstructor, volume.data(), volume.size()), WAMBTE_OK);
  EXPECT_TRUE(volume == s.reconstructed(expected));
}

TEST_F(CApi, ZeroAndNullGiveTheDefaults) {
  s.options = {};
  s.angles_deg.resize(1);
  const Image expected = s.scatter();
  const auto zeroed = sized<wambte_options>();
  for (const wambte_options* with : {&zeroed, static_cast<const wambte_options*>(nullptr)}) {
    ASSERT_EQ(create_plan(with), WAMBTE_OK);
    ASSERT_EQ(estimate_first_view(), WAMBTE_OK);
    EXPECT_EQ(scatter, expected);
  }
}

TEST_F(CApi, TakesALaterVersionsStructUnlessItsNewFieldsAreSet) {
  struct {
    wambte_options known;
    double added;
  } later{options, 0};
  later.known.struct_size = sizeof later;
  EXPECT_EQ(create_plan(&later.known), WAMBTE_OK);
  later.added = 1;
  EXPECT_TRUE(failed(create_plan(&later.known), "newer than this library"));
  EXPECT_EQ(plan, nullptr);
  for (const std::size_t unset : {std::size_t{0}, sizeof options - 8, ~std::size_t{0}}) {
    options.struct_size = unset;
    EXPECT_TRUE(failed(create_plan(&options), "options.struct_size"));
  }
}

// Compiled programs depend on these. A struct may only gain fields at its end.
TEST(CLayout, IsThatOfTheFirstRelease) {
  if (sizeof(void*) != 8) GTEST_SKIP() << "the offsets are those of 64-bit targets";
  EXPECT_EQ(sizeof(wambte_view), 96U);
  EXPECT_EQ(offsetof(wambte_detector, field_mm), 56U);
  EXPECT_EQ(offsetof(wambte_orbit, tilt_deg), 32U);
  EXPECT_EQ(offsetof(wambte_voxel_grid, axes), 72U);
  EXPECT_EQ(offsetof(wambte_object, materials), 24U);
  EXPECT_EQ(offsetof(wambte_options, edge_per_mm), 72U);
  EXPECT_EQ(offsetof(wambte_estimate, error_estimate), 48U);
}

TEST_F(CApi, NoExceptionCrossesTheBoundary) {
  EXPECT_TRUE(failed(create_plan(&options, [](double, void*) { return 0; }), "cancelled", WAMBTE_CANCELLED));
  ASSERT_EQ(create_plan(&options), WAMBTE_OK);
  EXPECT_TRUE(failed(estimate_first_view([](double, void*) -> int { throw std::bad_alloc(); }),
                     "out of memory", WAMBTE_ERROR_MEMORY));
  EXPECT_TRUE(failed(estimate_first_view([](double, void*) -> int { throw std::logic_error("mine"); }),
                     "mine", WAMBTE_ERROR_OTHER));
  EXPECT_TRUE(
      failed(estimate_first_view([](double, void*) -> int { throw 7; }), "unknown", WAMBTE_ERROR_OTHER));

  double last = 0;
  const auto note = [](double done, void* user) {
    *static_cast<double*>(user) = done;
    return 1;
  };
  EXPECT_EQ(estimate_first_view(note, &last), WAMBTE_OK);
  EXPECT_EQ(last, 1);

  options.filter = -3;
  EXPECT_TRUE(failed(create_plan(&options), "filter is -3"));
  options.filter = WAMBTE_FILTER_RAMP;
  options.device = "cuda:999";
  EXPECT_EQ(create_plan(&options), WAMBTE_ERROR_DEVICE);
  EXPECT_EQ(
      wambte_reconstructor_create(&detector, views.data(), views.size(), &grid, &options, &reconstructor),
      WAMBTE_ERROR_DEVICE);
}

TEST_F(CApi, NamesEachNullArgument) {
  wambte_tables* none = nullptr;
  float* image = scatter.data();
  const std::size_t size = scatter.size();
  EXPECT_TRUE(failed(wambte_tables_load(nullptr, &none), "path"));
  EXPECT_TRUE(failed(wambte_tables_load(kFormat1File, nullptr), "new handle"));
  EXPECT_TRUE(failed(wambte_orbit_views(nullptr, &detector, s.angles_deg.data(), 1, views.data()), "orbit"));
  EXPECT_TRUE(failed(wambte_orbit_views(&orbit, &detector, nullptr, 1, views.data()), "angles_deg"));
  EXPECT_TRUE(failed(wambte_orbit_views(&orbit, &detector, s.angles_deg.data(), 1, nullptr), "views"));
  EXPECT_TRUE(failed(wambte_centre_grid(nullptr), "grid"));
  EXPECT_TRUE(
      failed(wambte_plan_create(nullptr, &detector, &object, nullptr, nullptr, nullptr, &plan), "tables"));
  EXPECT_TRUE(
      failed(wambte_plan_create(tables, nullptr, &object, nullptr, nullptr, nullptr, &plan), "detector"));
  EXPECT_TRUE(
      failed(wambte_plan_create(tables, &detector, nullptr, nullptr, nullptr, nullptr, &plan), "object"));
  EXPECT_TRUE(failed(estimate_first_view(), "plan"));
  ASSERT_EQ(create_plan(&options), WAMBTE_OK);
  EXPECT_TRUE(failed(wambte_plan_estimate(plan, nullptr, 1, &estimate, nullptr, nullptr), "views"));
  EXPECT_TRUE(failed(wambte_plan_estimate(plan, views.data(), 1, nullptr, nullptr, nullptr), "estimate"));
  EXPECT_TRUE(failed(
      wambte_primary(tables, &detector, &object, views.data(), 1, nullptr, size, nullptr, nullptr, nullptr),
      "image"));
  EXPECT_TRUE(failed(wambte_apply_correction(image, nullptr, image, size, nullptr, nullptr), "scatter"));
  EXPECT_TRUE(failed(wambte_reconstructor_add(nullptr, image, size, nullptr, nullptr), "reconstructor"));
  EXPECT_TRUE(failed(wambte_reconstructor_finish(nullptr, image, size), "reconstructor"));
  densities[1] = nullptr;
  EXPECT_TRUE(failed(create_plan(&options), "density array"));
  object.density_g_cm3 = nullptr;
  EXPECT_TRUE(failed(create_plan(&options), "density_g_cm3"));
  EXPECT_EQ(wambte_tables_material_count(nullptr), 0U);
  EXPECT_EQ(wambte_tables_material_name(nullptr, 0), nullptr);
  EXPECT_EQ(wambte_plan_device(nullptr), nullptr);
}

TEST(CLastError, BelongsToItsThreadAndSurvivesAnyLength) {
  wambte_tables* tables = nullptr;
  EXPECT_TRUE(failed(wambte_tables_load(WAMBTE_TEST_DATA "/first", &tables), "first"));
  std::thread([&] {
    EXPECT_STREQ(wambte_last_error(), "");
    EXPECT_TRUE(failed(wambte_tables_load(std::string(10000, 'x').c_str(), &tables), "xxxx"));
  }).join();
  EXPECT_NE(std::strstr(wambte_last_error(), "first"), nullptr);
}

}  // namespace
}  // namespace wambte::test

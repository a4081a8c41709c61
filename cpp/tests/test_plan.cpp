// How a plan behaves: ownership, threads, progress, cancelling and bad input.
#include <algorithm>
#include <cmath>
#include <future>
#include <thread>

#include "geometry/vec3.hpp"
#include "scene.hpp"

namespace wambte::test {
namespace {

void expect_near(Vec3 a, Vec3 b) { EXPECT_LT(norm(a - b), 1e-9) << a.x << ", " << a.y << ", " << a.z; }

TEST(Geometry, OrbitViewsFollowTheConvention) {
  const Detector detector{4, 4, {1, 1}, {30, -5}};
  const std::vector<double> angles_deg{90};
  const View view = orbit_views({600, 1000, 8}, detector, angles_deg)[0];
  expect_near(view.source_mm, {600, 8, 0});
  expect_near(view.centre_mm, {-400, 38, -5});
  expect_near(view.u, {0, 1, 0});
  expect_near(view.v, {0, 0, 1});

  // About u, v turns from z towards the source; about the beam, u then turns downwards.
  const View tilted = orbit_views({600, 1000, 0, {30, 0, 90}}, detector, angles_deg)[0];
  expect_near(tilted.u, {0, 0, -1});
  expect_near(tilted.v, {0.5, std::sqrt(0.75), 0});
  expect_near(tilted.centre_mm, Vec3{-400, 0, 0} + tilted.u * 30 + tilted.v * -5);
}

TEST(Geometry, BadDescriptionsAreRefused) {
  const Detector detector{4, 4, {1, 1}};
  const std::vector<double> angles_deg{0};
  EXPECT_TRUE(refused([&] { orbit_views({600, 400}, detector, angles_deg); }, "measured from the source"));
  EXPECT_TRUE(refused([&] { orbit_views({600, 1000, NAN}, detector, angles_deg); }, "beam_offset_mm"));
  EXPECT_TRUE(refused([&] { orbit_views({600, 1000, 0, {0, 75, 0}}, detector, angles_deg); }, "tilt_deg"));
  EXPECT_TRUE(refused([&] { orbit_views({600, 1000}, detector, std::vector<double>{NAN}); }, "angles_deg"));
  EXPECT_TRUE(refused([&] { orbit_views({600, 1000}, detector, {}); }, "angles_deg is empty"));
  EXPECT_TRUE(refused([] { centred_grid({4, 0, 4}, {1, 1, 1}); }, "at least one voxel"));
  EXPECT_TRUE(refused([] { centred_grid({2000, 2000, 2000}, {1, 1, 1}); }, "larger voxels"));
}

TEST(Plan, OutlivesItsArgumentsAndMoves) {
  Plan first = Scene().plan();
  Plan second = std::move(first);
  const Scene s;
  Image image = s.blank();
  second.estimate(s.views(), image);
  EXPECT_EQ(image, s.scatter());
  EXPECT_EQ(second.device(), "cpu");
  // NOLINTNEXTLINE(bugprone-use-after-move): that is the test
  EXPECT_TRUE(refused([&] { first.estimate(s.views(), image); }, "moved from"));
}

TEST(Plan, GivesTheSameBitsForAnyThreadCountAndGroupingOfViews) {
  Scene s;
  s.angles_deg = even_angles_deg(4);
  s.options.threads = 1;
  const Image alone = s.scatter();
  s.options.threads = 3;
  EXPECT_EQ(s.scatter(), alone);

  Plan plan = s.plan();
  const std::vector<View> views = s.views();
  Image image = s.blank();
  const std::size_t pixels = image.size() / views.size();
  for (const std::size_t i : {2, 0, 3, 1}) plan.estimate({&views[i], 1}, {&image[i * pixels], pixels});
  EXPECT_EQ(image, alone);
}

TEST(Plan, SeparatePlansRunOnSeparateThreads) {
  std::vector<Scene> scenes(3);
  scenes[1].tables = load_tables(kFormat1File);
  scenes[2].detector.columns = 40;
  scenes[2].options.instruction_set = "baseline";
  std::vector<std::future<Image>> results;
  results.reserve(scenes.size());
  for (const Scene& s : scenes)
    results.push_back(std::async(std::launch::async, [&s] { return s.scatter(); }));
  for (std::size_t i = 0; i < scenes.size(); ++i) EXPECT_EQ(results[i].get(), scenes[i].scatter()) << i;
}

TEST(Plan, CallsOnOnePlanTakeTurns) {
  const Scene s;
  Plan plan = s.plan();
  const auto solve = [&] {
    Image image = s.blank();
    plan.estimate(s.views(), image);
    return image;
  };
  auto one = std::async(std::launch::async, solve), other = std::async(std::launch::async, solve);
  const Image first = one.get(), second = other.get();
  EXPECT_EQ(first, second);
  EXPECT_EQ(first, solve());
}

// Each call that takes a progress function.
std::vector<std::function<void(const OnProgress&)>> long_calls(const Scene& s, Plan& plan, Image& image) {
  return {[&](const OnProgress& p) { static_cast<void>(s.plan(p)); },
          [&](const OnProgress& p) { plan.estimate(s.views(), image, p); },
          [&](const OnProgress& p) {
            primary(s.tables, s.detector, s.object(), s.views(), image, s.options, p);
          }};
}

TEST(Progress, RisesToOneOnTheCallingThread) {
  Scene s;
  s.angles_deg = even_angles_deg(5);
  Plan plan = s.plan();
  Image image = s.blank();
  const std::thread::id caller = std::this_thread::get_id();
  for (const auto& call : long_calls(s, plan, image)) {
    std::vector<double> shares;
    call([&](double done) {
      EXPECT_EQ(std::this_thread::get_id(), caller);
      shares.push_back(done);
      return true;
    });
    ASSERT_FALSE(shares.empty());
    EXPECT_TRUE(std::is_sorted(shares.begin(), shares.end()));
    EXPECT_GE(shares.front(), 0);
    EXPECT_EQ(shares.back(), 1);
  }
}

TEST(Progress, CancelsOrThrowsThroughEveryCall) {
  struct Mine {};
  const Scene s;
  Plan plan = s.plan();
  Image image = s.blank();
  for (const auto& call : long_calls(s, plan, image)) {
    EXPECT_THROW(call([](double) { return false; }), Cancelled);
    EXPECT_THROW(call([](double) -> bool { throw Mine(); }), Mine);
  }
}

TEST(Progress, ACancelledEstimateStopsEarlyAndLeavesThePlanSound) {
  Scene s;
  const Image expected = s.scatter();
  Plan plan = s.plan();
  const std::vector<View> one = s.views();
  s.angles_deg = even_angles_deg(4000);
  Image many = s.blank(), again(expected.size());
  EXPECT_THROW(plan.estimate(s.views(), many, [](double done) { return done == 0; }), Cancelled);
  EXPECT_FALSE(std::isnan(many.front()) && std::isnan(many[expected.size()]));
  EXPECT_TRUE(std::isnan(many.back()));
  plan.estimate(one, again);
  EXPECT_EQ(again, expected);
}

TEST(Plan, RefusesBadDescriptions) {
  const std::vector<std::pair<std::string, std::function<void(Scene&)>>> faults{
      {"one density array for each", [](Scene& s) { s.densities.pop_back(); }},
      {"negative", [](Scene& s) { s.densities[1][77] = -1; }},
      {"NaN", [](Scene& s) { s.densities[0].back() = NAN; }},
      {"right angles", [](Scene& s) { s.grid.axes[0].y = 0.5; }},
      {"pixel_mm", [](Scene& s) { s.detector.pixel_mm[1] = 0; }},
      {"response", [](Scene& s) { s.tables.response.clear(); }},
      {"tables", [](Scene& s) { s.tables = {}; }},
      {"tolerance", [](Scene& s) { s.options.tolerance = 1; }},
      {"threads", [](Scene& s) { s.options.threads = -1; }},
      {"device is 'gpu'", [](Scene& s) { s.options.device = "gpu"; }},
      {"device is 'cuda:'", [](Scene& s) { s.options.device = "cuda:"; }},
      {"instruction set", [](Scene& s) { s.options.instruction_set = "mmx"; }},
      {"method is 9", [](Scene& s) { s.options.method = static_cast<Method>(9); }},
      {"row_direction", [](Scene& s) { s.options.row_direction = {}; }},
      {"inside the object", [](Scene& s) { s.orbit.source_to_detector_mm = 610; }},
  };
  for (const auto& [words, spoil] : faults) {
    Scene s;
    spoil(s);
    EXPECT_TRUE(refused([&] { static_cast<void>(s.scatter()); }, words));
  }
}

TEST(Plan, AMissingGpuIsADeviceError) {
  Scene s;
  s.options.device = "cuda:999";
  EXPECT_THROW(static_cast<void>(s.plan()), DeviceError);
}

TEST(Plan, RefusesBadViewsAndImages) {
  const Scene s;
  Plan plan = s.plan();
  std::vector<View> views = s.views();
  Image image = s.blank(), small(image.size() - 1);
  EXPECT_TRUE(refused([&] { plan.estimate({}, image); }, "views is empty"));
  EXPECT_TRUE(refused([&] { plan.estimate(views, small); }, "scatter has 356 values; give 357"));
  EXPECT_TRUE(refused([&] { plan.estimate(views, {nullptr, image.size()}); }, "scatter is null"));
  EXPECT_TRUE(refused([&] { plan.estimate(views, image, Components{{}, small, {}}); }, "rayleigh has 356"));
  EXPECT_TRUE(refused([&] { plan.estimate(views, image, Components{{}, {}, image}); }, "multiple overlaps"));
  EXPECT_TRUE(refused([&] { primary(s.tables, s.detector, s.object(), views, small); }, "image has 356"));
  views.push_back({views[0].source_mm, views[0].centre_mm, {2, 0, 0}, {0, 0, 1}});
  EXPECT_TRUE(refused([&] { plan.estimate(views, image); }, "view 1: "));
}

}  // namespace
}  // namespace wambte::test

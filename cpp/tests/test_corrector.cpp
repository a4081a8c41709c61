// The whole correction, through the C++ API and the C one.
#include <algorithm>
#include <cmath>

#include "geometry/vec3.hpp"
#include "scene.hpp"
#include "tables/table_file.hpp"
#include "wambte/corrector.hpp"
#include "wambte/wambte.h"

namespace wambte::test {
namespace {

constexpr float kOpenCounts = 40000, kDarkCounts = 100;

FrameSink into(Image& image) {
  return [&image](std::size_t first_view, Span<const float> frames) {
    if (first_view == 0) image.clear();
    image.insert(image.end(), frames.data, frames.data + frames.size);
  };
}

bool warns(const CorrectionReport& report, const std::string& words) {
  return std::any_of(report.warnings.begin(), report.warnings.end(),
                     [&](const std::string& text) { return text.find(words) != std::string::npos; });
}

class WholeCorrection : public testing::Test {
 protected:
  WholeCorrection() {
    s.detector = {28, 24, {7, 8}};
    s.orbit = {600, 800};
    s.angles_deg = even_angles_deg(20);
    s.options.tolerance = 0.05;
    settings.flat = flat, settings.dark = dark, settings.density_g_cm3 = densities;
    settings.solved_views = 4;
  }

  void expose() {
    primary = s.unscattered(), scatter = s.scatter();
    counts.clear();
    for (std::size_t i = 0; i < primary.size(); ++i)
      counts.push_back(
          static_cast<std::uint16_t>(std::lround(kOpenCounts * (primary[i] + scatter[i]) + kDarkCounts)));
  }

  [[nodiscard]] Corrector empty() const { return {s.tables, s.detector, s.views(), settings, s.options}; }

  Corrector filled() {
    Corrector corrector = empty();
    corrector.add(counts);
    corrector.send(FrameKind::kScatter, into(found));
    return corrector;
  }

  CorrectionReport run() { return filled().run(s.grid, volume); }

  Scene s;
  const std::size_t pixels = std::size_t{28} * 24;
  Image flat{kOpenCounts + kDarkCounts}, dark{kDarkCounts}, primary, scatter, found, volume = Image(8000);
  std::vector<double> densities{1, 1.92};
  std::vector<std::uint16_t> counts;
  CorrectionSettings settings;
};

TEST_F(WholeCorrection, FindsTheScatterOfAnUnknownObjectHoweverItGetsTheFrames) {
  expose();
  const CorrectionReport report = run();
  EXPECT_TRUE(report.converged);
  EXPECT_EQ(report.warnings, std::vector<std::string>());
  EXPECT_LT(relative_rms(found, scatter), 0.08);
  for (float& value : primary) value = -std::log(value);
  EXPECT_LT(relative_rms(volume, s.reconstructed(primary)), 0.005);

  s.options.threads = 1;
  Corrector streaming = empty();
  streaming.read_from([&](std::size_t first, Span<float> frames) {
    std::copy_n(&counts[first * pixels], frames.size, frames.data);
  });
  Image again(volume.size());
  streaming.run(s.grid, again);
  EXPECT_EQ(again, volume);
}

TEST_F(WholeCorrection, CallsAReconstructionOfTheCallersOwn) {
  expose();
  Corrector corrector = filled();
  corrector.reconstruct_with([&](Span<const float> lines, const Detector& detector, Span<const View> views,
                                 const VoxelGrid& grid, Span<float> per_mm) {
    Reconstructor fdk(detector, views, grid, s.options);
    fdk.add(lines);
    fdk.finish(per_mm);
  });
  corrector.run(s.grid, volume);
  EXPECT_LT(relative_rms(found, scatter), 0.1);
  corrector.reconstruct_with([](auto...) {});
  EXPECT_TRUE(refused([&] { corrector.run(); }, "unwritten"));
}

TEST_F(WholeCorrection, NamesAMetalOrSaysThatTheTablesLackIt) {
  s.fill(1, [](Vec3 mm) { return norm(mm - Vec3{15, -10, 5}) < 14 ? 7.874 : 0; });
  expose();
  densities = {1};
  settings.density_g_cm3 = densities;
  settings.max_iterations = 3;
  EXPECT_TRUE(warns(run(), "--for-correction"));
  s.tables.materials[1].name = "iron";
  settings.energy_kev = 60;
  EXPECT_TRUE(warns(run(), "taken to be iron"));
  EXPECT_LT(relative_rms(found, scatter), 0.15);
}

TEST_F(WholeCorrection, RegistersAPriorForWhatLiesOutsideTheField) {
  s.detector.pixel_mm = {3.5, 3.5};
  s.detector.field_mm = {-80, 80, -80, 80};
  s.angles_deg = even_angles_deg(48);  // With fewer, streaks outweigh the edges that are compared.
  expose();
  Object prior = s.object();
  prior.grid.origin_mm = prior.grid.origin_mm + Vec3{12, -20, 15};
  settings.prior = &prior;
  EXPECT_EQ(run().warnings, std::vector<std::string>());
  const double registered = relative_rms(found, scatter);
  EXPECT_LT(registered, 0.08);
  settings.register_prior = false;
  EXPECT_TRUE(warns(run(), "prior's position"));
  EXPECT_GT(relative_rms(found, scatter), 2 * registered);
}

TEST_F(WholeCorrection, CanRunAgainAfterItWasCancelledOrACallbackThrew) {
  expose();
  settings.max_iterations = 1;
  Corrector corrector = filled();
  for (const double at : {0.0, 0.1, 0.6})
    EXPECT_THROW(corrector.run(s.grid, volume, [&](double done) { return done < at; }), Cancelled);
  corrector.send(FrameKind::kWeights, [](auto...) { throw std::out_of_range("a full disk"); });
  EXPECT_THROW(corrector.run(), std::out_of_range);
  corrector.send(FrameKind::kWeights, {});
  std::vector<double> shares;
  corrector.run([&](double done) { return shares.push_back(done), true; });
  EXPECT_TRUE(std::is_sorted(shares.begin(), shares.end()));
  EXPECT_EQ(shares.back(), 1);
  EXPECT_TRUE(finite_and_positive(found));
}

TEST_F(WholeCorrection, RefusesWhatItCannotUse) {
  counts.assign(20 * pixels, 20000);
  Corrector corrector = empty();
  EXPECT_TRUE(refused([&] { corrector.add(Image(pixels + 1)); }, "whole frames"));
  corrector.add(Image(pixels));
  EXPECT_TRUE(refused([&] { corrector.add(counts); }, "another type"));
  EXPECT_TRUE(refused([&] { corrector.add(Image(20 * pixels)); }, "more frames"));
  EXPECT_TRUE(refused([&] { corrector.run(); }, "only 1 frames"));
  EXPECT_TRUE(refused([&] { corrector.run(s.grid, flat); }, "volume"));
  EXPECT_TRUE(refused([&] { corrector.send(FrameKind::kOneEnergy, into(found)); }, "energy_kev"));

  const CorrectionSettings good = settings;
  const std::vector<double> half{0.5}, three{1, 1, 1};
  const Object nothing{s.grid, {nullptr}};
  const std::vector<std::pair<std::function<void()>, std::string>> faults{
      {[&] { settings.flat = {}; }, "need a flat"},
      {[&] { settings.line_integrals = true; }, "no use"},
      {[&] { settings.dark = volume; }, "dark has"},
      {[&] { settings.density_g_cm3 = three; }, "only 2 materials"},
      {[&] { settings.density_g_cm3 = {}; }, "needs a material"},
      {[&] { settings.glare_share = settings.glare_sigma_mm = half; }, "under 0.5"},
      {[&] { settings.lag_share = half; }, "lag_frames"},
      {[&] { settings.tube_output = three; }, "each view"},
      {[&] { settings.scatter_scale = std::nan(""); }, "finite"},
      {[&] { settings.beam_hardening = "cheese"; }, "cheese"},
      {[&] { settings.energy_kev = 500; }, "energy_kev is 500"},
      {[&] { settings.extra = &nothing; }, "extra has no density"},
      {[&] { settings.struct_size += 8; }, "newer"}};
  for (const auto& [spoil, words] : faults) {
    settings = good;
    spoil();
    EXPECT_TRUE(refused([&] { run(); }, words));
  }
  settings = good;
  s.angles_deg = even_angles_deg(20, 90);
  EXPECT_TRUE(refused([&] { filled().run(); }, "degrees"));
}

TEST_F(WholeCorrection, GivesTheSameInCWithNoSettingAtItsDefault) {
  expose();
  flat.assign(2 * pixels, kOpenCounts), dark.assign(pixels, 90);
  std::fill_n(flat.begin(), pixels, kOpenCounts + 300);
  Image dead(pixels), couch(8000);
  dead[100] = 1, couch[4000] = 1;
  std::vector<double> output(20, 1);
  output[3] = 1.02;
  const std::vector<double> angles{0, 170}, glare{0.03, 20}, lag{0.02, 1.5};
  const Object extra{s.grid, {nullptr, couch.data()}};
  settings = {sizeof settings,
              flat,
              dark,
              dead,
              angles,
              output,
              {&glare[0], 1},
              {&glare[1], 1},
              {&lag[0], 1},
              {&lag[1], 1},
              40150,
              0.9,
              false,
              true,
              true,
              false,
              densities,
              &extra,
              nullptr,
              false,
              2,
              3,
              true,
              0.02,
              "bone",
              55};
  Corrector corrector = filled();
  std::array<Image, 4> frames, c_frames;
  for (int kind = 0; kind < 4; ++kind) corrector.send(static_cast<FrameKind>(kind), into(frames[kind]));
  const CorrectionReport report = corrector.run(s.grid, volume);

  wambte_voxel_grid grid{sizeof grid, {20, 20, 20}, {5, 5, 5}, {}, {}};
  ASSERT_EQ(wambte_centre_grid(&grid), WAMBTE_OK);
  const wambte_object c_extra{sizeof c_extra, &grid, extra.density_g_cm3.data(), 2};
  const wambte_correction correction{sizeof correction,
                                     flat.data(),
                                     dark.data(),
                                     flat.size(),
                                     pixels,
                                     dead.data(),
                                     pixels,
                                     angles.data(),
                                     2,
                                     output.data(),
                                     20,
                                     &glare[0],
                                     &glare[1],
                                     1,
                                     &lag[0],
                                     &lag[1],
                                     1,
                                     40150,
                                     0.9,
                                     0,
                                     1,
                                     1,
                                     1,
                                     densities.data(),
                                     2,
                                     &c_extra,
                                     nullptr,
                                     1,
                                     2,
                                     3,
                                     1,
                                     0.02,
                                     "bone",
                                     55};
  const wambte_detector detector{sizeof detector, 28, 24, {7, 8}, {}, 0, {}};
  const wambte_orbit orbit{sizeof orbit, 600, 800, 0, {}};
  std::array<wambte_view, 20> views{};
  ASSERT_EQ(wambte_orbit_views(&orbit, &detector, s.angles_deg.data(), 20, views.data()), WAMBTE_OK);
  wambte_options options{};
  options.struct_size = sizeof options, options.tolerance = s.options.tolerance, options.device = "cpu";
  const std::string bytes = table_file::encode(s.tables);
  wambte_tables* tables = nullptr;
  ASSERT_EQ(wambte_tables_parse(bytes.data(), bytes.size(), &tables), WAMBTE_OK);
  wambte_corrector* handle = nullptr;
  ASSERT_EQ(wambte_corrector_create(tables, &detector, views.data(), 20, &correction, &options, &handle),
            WAMBTE_OK)
      << wambte_last_error();
  wambte_tables_destroy(tables);

  const wambte_frame_source source = [](size_t first, float* values, size_t size, void* all) {
    std::copy_n(static_cast<std::uint16_t*>(all) + first * 28 * 24, size, values);
    return 1;
  };
  const wambte_frame_sink sink = [](size_t first, const float* values, size_t size, void* image) {
    into (*static_cast<Image*>(image))(first, {values, size});
    return 1;
  };
  EXPECT_EQ(wambte_corrector_read_from(handle, source, counts.data()), WAMBTE_OK);
  EXPECT_EQ(wambte_corrector_add_counts(handle, counts.data(), pixels), WAMBTE_ERROR_INPUT);
  for (int kind = 0; kind < 4; ++kind)
    EXPECT_EQ(wambte_corrector_send(handle, kind, sink, &c_frames[kind]), WAMBTE_OK);
  EXPECT_EQ(wambte_corrector_send(handle, 4, sink, nullptr), WAMBTE_ERROR_INPUT);
  Image c_volume(8000);
  wambte_correction_report c_report{};
  c_report.struct_size = sizeof c_report;
  EXPECT_EQ(wambte_corrector_run(handle, &grid, c_volume.data(), 8000, &c_report, nullptr, nullptr),
            WAMBTE_OK);
  EXPECT_EQ(c_volume, volume);
  EXPECT_EQ(c_frames, frames);
  EXPECT_EQ(frames[WAMBTE_FRAMES_WEIGHTS].at(100), 0);
  EXPECT_EQ(c_report.model_mismatch, report.model_mismatch);
  EXPECT_EQ(c_report.water_per_mm, 0.02);
  for (std::size_t i = 0; i < report.warnings.size(); ++i)
    EXPECT_EQ(wambte_corrector_warning(handle, i), report.warnings[i]);
  EXPECT_EQ(wambte_corrector_warning(handle, report.warnings.size()), nullptr);

  const wambte_reconstruction declining = [](const float*, const wambte_detector* panel, const wambte_view*,
                                             size_t count, const wambte_voxel_grid* on, float*, void* sound) {
    *static_cast<bool*>(sound) = panel->columns == 28 && count == 20 && on->axes[2][2] == 1;
    return 0;
  };
  bool sound = false;
  EXPECT_EQ(wambte_corrector_reconstruct_with(handle, declining, &sound), WAMBTE_OK);
  EXPECT_EQ(wambte_corrector_run(handle, nullptr, nullptr, 0, nullptr, nullptr, nullptr), WAMBTE_CANCELLED);
  EXPECT_TRUE(sound);
  wambte_corrector_destroy(handle);
}

}  // namespace
}  // namespace wambte::test

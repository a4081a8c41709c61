// The GPU's solver and primary against the CPU's.
#include "device/solver.hpp"
#include "trials.hpp"

namespace wambte::test {
namespace {

using Estimate = OnStandIn;
using Cost = OnStandIn;
using Primary = OnStandIn;
using Image = Trial::Image;

void compare(Trial trial, const char* device = "cuda") {
  std::vector<Image> gpu, cpu;
  seek_seed(trial, [&] {
    gpu = trial.scatter(device), cpu = trial.scatter("cpu");
    return std::equal(gpu.begin(), gpu.end(), cpu.begin(), agree);
  });
  const std::array<const char*, 4> names{"scatter", "compton", "rayleigh", "multiple"};
  for (std::size_t i = 0; i < names.size(); ++i) expect_agreement(gpu[i], cpu[i], names[i]);
  EXPECT_GT(stand_in::machine.counts.launches, 0);
}

/// A model with both back ends, and no Solver between.
struct Both {
  Both(const Trial& given, const gpu::Portions& portions)
      : trial(given),
        gpu(gpu::make_transport(gpu::make_workspace(0), portions)),
        model(trial.tables, trial.detector, trial.object(), {0, 0, 1}, trial.options, pool.executor(),
              [&](const auto&... arguments) { gpu->build_pyramid(arguments...); }),
        cpu(model, choose_isa("auto"), 1) {
    gpu->load(model);
  }

  Image solve(Backend& backend, const std::vector<View>& views) {
    Image image(views.size() * trial.detector.rows * trial.detector.columns, std::nanf(""));
    std::size_t done = 0;
    reports = backend.solve(views, {image.data()}, pool.executor(), [&] { ++done; });
    EXPECT_EQ(done, views.size());
    return image;
  }

  const Trial& trial;
  ThreadPool pool{1};
  std::unique_ptr<gpu::Transport> gpu;
  Model model;
  CpuBackend cpu;
  std::vector<ViewReport> reports;
};

TEST_F(Estimate, Plain) { compare(Trial()); }

TEST_F(Estimate, AtTheStandardToleranceOnTheSecondGpu) {
  Trial trial;
  trial.options.tolerance = 0.01;
  compare(trial, "cuda:1");
}

TEST_F(Estimate, OfAnOpaquePartThatTheFieldCuts) {
  Trial trial;
  trial.options.wary = true;
  for (float& density : trial.densities[1]) density *= 8;
  trial.detector.field_mm = {-60, 60, -50, 12};
  const auto both = std::make_unique<Both>(trial, gpu::Portions{});
  ASSERT_TRUE(both->model.wary && both->model.opaque);
  compare(trial);
}

TEST_F(Estimate, WithABowtieAGridAndAnOffsetCollimatedPanel) {
  Trial trial;
  trial.add_bowtie_and_grid(false);
  trial.detector.offset_mm = {35, -10};
  trial.detector.field_mm = {-30, 140, -50, 40};
  trial.orbit(1);
  compare(trial);
}

TEST_F(Estimate, WithFiveMaterialsACrossedGridAndATiltedPanel) {
  Trial trial(5);
  trial.add_bowtie_and_grid(true);
  trial.tilt_panels(0.3, 0.15);
  const auto both = std::make_unique<Both>(trial, gpu::Portions{});
  ASSERT_GT(both->model.physics.view().channels, 2);
  ASSERT_FALSE(ViewSetup(both->model, trial.views[0]).first_nodes.upright);
  compare(trial);
}

TEST_F(Estimate, WithOneMaterialAndOneCurvedRow) {
  Trial trial(1);
  trial.detector.rows = 1;
  trial.detector.radius_mm = 700;
  compare(trial);
}

TEST_F(Estimate, ByThePapersRule) {
  Trial trial(3);
  trial.options.threshold = 0.3;
  trial.options.level = 0;
  trial.detector = {5, 3, {40, 40}};
  compare(trial);
}

TEST_F(Estimate, OfVacuumIsZero) {
  Trial trial(1);
  std::fill(trial.densities[0].begin(), trial.densities[0].end(), 0.F);
  for (const Image& image : trial.scatter("cuda")) EXPECT_EQ(image, Image(trial.pixels()));
}

TEST_F(Estimate, OfUnlikeViewsDoesNotDependOnTheirBatches) {
  Trial trial;
  trial.options.tolerance = 0.05;
  trial.orbit(7);
  std::vector<View>& views = trial.views;
  views[1].centre_mm = views[1].centre_mm * 0.2;  // Nearer, so it has more nodes.
  for (const int dark : {2, 3, 4}) views[dark].source_mm.z = views[dark].centre_mm.z = 900;
  std::unique_ptr<Both> both;
  Image gpu, cpu;
  std::vector<ViewReport> expected;
  seek_seed(trial, [&] {
    // Portions so small that every loop over them runs several times.
    both = std::make_unique<Both>(trial, gpu::Portions{2, 150, 128});
    cpu = both->solve(both->cpu, views);
    expected = both->reports;
    gpu = both->solve(*both->gpu, views);
    return agree(gpu, cpu);
  });
  ASSERT_NE(expected[0].first_nodes, expected[1].first_nodes);
  expect_agreement(gpu, cpu, "scatter");
  for (std::size_t i = 0; i < views.size(); ++i) {
    const ViewReport &a = both->reports[i], &b = expected[i];
    EXPECT_EQ(a.paths, b.paths);
    EXPECT_NEAR(a.error, b.error, 0.01 * b.error);
    for (const auto count : {&Work::source_blocks, &Work::lit_mm3, &Work::refined_mm3, &Work::collisions,
                             &Work::scored, &Work::cache_cells})
      EXPECT_NEAR(a.work.*count, b.work.*count, 0.01 * b.work.*count);
  }
  const Image alone = both->solve(*both->gpu, {views[0]});
  EXPECT_TRUE(std::equal(alone.begin(), alone.end(), gpu.begin()));
}

TEST_F(Estimate, GoesOnWithPathsThatRanOutOfRoom) {
  Trial trial;
  trial.options.tolerance = 0.05;
  const auto roomy = std::make_unique<Both>(trial, gpu::Portions{1, 4096, 64, 60}),
             cramped = std::make_unique<Both>(trial, gpu::Portions{1, 4096, 64, 1});
  const Image expected = roomy->solve(*roomy->gpu, trial.views);
  const long launches = stand_in::machine.counts.launches;
  // The same collisions, but a cell's paths start from one of those that came first.
  EXPECT_LT(relative_difference(cramped->solve(*cramped->gpu, trial.views), expected), 0.01);
  EXPECT_GT(stand_in::machine.counts.launches, 2 * launches);
  EXPECT_EQ(cramped->reports[0].work.collisions, roomy->reports[0].work.collisions);
  EXPECT_EQ(cramped->reports[0].work.scored, roomy->reports[0].work.scored);
}

/// What solving the trial's views costs, in batches of two.
stand_in::Counts counts_of(Both& both) {
  stand_in::machine.counts = {};
  both.solve(*both.gpu, both.trial.views);
  for (const ViewReport& report : both.reports) EXPECT_GT(report.work.scored, 0);
  return stand_in::machine.counts;
}

TEST_F(Cost, OfABatchIsTwoWaitsAndNoNewMemory) {
  Trial trial;
  trial.options.tolerance = 0.1;
  trial.orbit(5);
  const auto both = std::make_unique<Both>(trial, gpu::Portions{2, 4096, 256});
  EXPECT_LE(stand_in::machine.counts.waits, 2);
  EXPECT_LE(stand_in::machine.counts.allocations, 3);
  const stand_in::Counts first = counts_of(*both), again = counts_of(*both);
  EXPECT_EQ(first.waits, 2 * 3);
  EXPECT_EQ(first.pageable_copies, 0);
  EXPECT_LE(first.allocations, 2 * 3);
  EXPECT_EQ(again.allocations, 0);
}

TEST_F(Cost, OfABatchThatNeedsManyMoreStepsIsThreeWaits) {
  Trial trial;
  trial.options.tolerance = 0.015;
  const auto both = std::make_unique<Both>(trial, gpu::Portions{2, 256, 64});
  EXPECT_EQ(counts_of(*both).waits, 3);
  EXPECT_GT(both->reports[0].paths, 6 * 64 * kReplicates);
}

TEST_F(Estimate, HasThePyramidOfTheCpu) {
  const Trial trial(3);
  const auto both = std::make_unique<Both>(trial, gpu::Portions{});
  const Model cpu(trial.tables, trial.detector, trial.object(), {0, 0, 1}, trial.options,
                  both->pool.executor());
  std::array<Image, 2> means, details;
  for (const int side : {0, 1}) {
    for (const OwnedLevel& level : (side == 0 ? both->model : cpu).levels) {
      if (level.blocks == nullptr) continue;
      means[side].insert(means[side].end(), level.mean, level.mean + level.count() * level.materials);
      for (std::size_t i = 0; i < level.count(); ++i) details[side].push_back(level.blocks[i].detail);
    }
  }
  expect_agreement(means[0], means[1], "means");
  expect_agreement(details[0], details[1], "detail");
}

TEST_F(Estimate, GoesOnAfterBeingCancelled) {
  Trial trial;
  trial.options.tolerance = 0.1;
  trial.orbit(3);
  Image gpu, cpu;
  seek_seed(trial, [&] {
    const auto both = std::make_unique<Both>(trial, gpu::Portions{1});
    Image dropped(trial.pixels());
    EXPECT_THROW(
        both->gpu->solve(trial.views, {dropped.data()}, both->pool.executor(), [] { throw Cancelled(); }),
        Cancelled);
    gpu = both->solve(*both->gpu, {trial.views[2]}), cpu = both->solve(both->cpu, {trial.views[2]});
    const auto fresh = std::make_unique<Both>(trial, gpu::Portions{1});
    EXPECT_EQ(gpu, fresh->solve(*fresh->gpu, {trial.views[2]}));
    return agree(gpu, cpu);
  });
  expect_agreement(gpu, cpu, "scatter");
}

TEST_F(Primary, AndThicknessOverSeveralBatches) {
  Trial trial(3);
  trial.add_bowtie_and_grid(true);
  trial.detector = {19, 11, {11, 15}, {8, -5}, 750, {-60, 100, -55, 50}};
  trial.orbit(35);
  trial.tilt_panels(0.1, 0.05);
  for (const DirectImage what : {DirectImage::kPrimary, DirectImage::kThickness}) {
    expect_agreement(trial.direct("cuda:1", what), trial.direct("cpu", what),
                     what == DirectImage::kPrimary ? "primary" : "thickness");
  }
}

TEST_F(Primary, OfManyMaterialsAsksForMoreSharedMemory) {
  Trial trial(1);
  trial.detector = {5, 3, {20, 20}};
  trial.densities.resize(100, trial.densities[0]);
  trial.tables.materials.resize(100, trial.tables.materials[0]);
  const DirectImage what = DirectImage::kThickness;
  expect_agreement(trial.direct("cuda", what), trial.direct("cpu", what), "thickness");
  stand_in::machine.most_shared_bytes = 48 * 1024;
  EXPECT_THROW(static_cast<void>(trial.direct("cuda", what)), DeviceError);
}

}  // namespace
}  // namespace wambte::test

// The GPU's FDK against the CPU's.
#include "trials.hpp"

namespace wambte::test {
namespace {

using Reconstruction = OnStandIn;

void compare_volumes(const Trial& trial, const FdkOptions& options, const char* device = "cuda") {
  Trial::Image frames = trial.direct("cpu", DirectImage::kPrimary);
  for (float& value : frames) value = value > 0 ? -std::log(value) : 0;
  expect_agreement(trial.volume(device, frames, options), trial.volume("cpu", frames, options), "volume");
  EXPECT_GT(stand_in::machine.counts.launches, 0);
}

TEST_F(Reconstruction, OfAFullTurnInSeveralChunks) {
  Trial trial;
  trial.orbit(101);
  compare_volumes(trial, {}, "cuda:1");
}

TEST_F(Reconstruction, OfACutOffShortScanWithRowsInGroups) {
  Trial trial;
  trial.detector = {141, 47, {0.8, 2.5}, {}, 0, {-50, 55, -48, 52}};
  trial.orbit(23, 220);
  compare_volumes(trial, {FilterWindow::kHann, 0.02, 15, 10});
}

TEST_F(Reconstruction, OfAHalfFanOnATiltedCurvedPanel) {
  Trial trial;
  trial.detector = {45, 22, {3, 9}, {40, 3}, 800};
  trial.orbit(19);
  trial.tilt_panels(0.03, 0.02);
  compare_volumes(trial, {FilterWindow::kSheppLogan, 0.02});
}

TEST_F(Reconstruction, OfRowsTooLongForTheUsualSharedMemory) {
  Trial trial;
  trial.detector = {3001, 3, {0.07, 30}};
  trial.orbit(7);
  compare_volumes(trial, {});
}

TEST_F(Reconstruction, OfRowsTooLongForAnySharedMemory) {
  stand_in::machine.most_shared_bytes = 512;
  Trial trial;
  trial.detector = {71, 37, {3, 3}};
  trial.grid.voxel_mm[2] = 2;
  trial.grid.origin_mm.z = -12;
  trial.orbit(33);
  compare_volumes(trial, {});
}

}  // namespace
}  // namespace wambte::test

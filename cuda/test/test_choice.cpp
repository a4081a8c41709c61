// Choosing a device, and what happens when a GPU fails.
#include "device/solver.hpp"
#include "trials.hpp"

namespace wambte::test {
namespace {

using Choice = OnStandIn;
using stand_in::machine;

bool holds(const std::string& text, const char* words) { return text.find(words) != std::string::npos; }

std::string refusal(const char* device) {
  try {
    choose_device(device);
  } catch (const DeviceError& error) {
    return error.what();
  }
  return "none";
}

std::set<const void*> tried_kernels;

/// A process has one trial, as it is costly here. Its first GPU is wrong.
Device sound_device() {
  const stand_in::Machine before = std::exchange(machine, {});
  machine.wrong_gpu = 0;
  Device device = choose_device("auto");
  tried_kernels.merge(machine.kernels);
  machine = before;
  return device;
}

/// The trial must launch every kernel that any test of the product does.
class EveryKernelIsTried : public testing::Environment {
  void TearDown() override {
    if (tried_kernels.empty()) return;
    std::printf("the trial launches %zu kernels\n", tried_kernels.size());
    for (const auto& [kernel, test] : launched_kernels())
      EXPECT_EQ(tried_kernels.count(kernel), 1U) << test << " launches a kernel that the trial does not";
  }
};
[[maybe_unused]] const auto* const environment = testing::AddGlobalTestEnvironment(new EveryKernelIsTried);

TEST_F(Choice, PassesOverAGpuThatIsWrong) {
  const Device device = sound_device();
  EXPECT_EQ(device.name(), "cuda:1");
  EXPECT_PRED2(holds, device.note, "cuda:0 (stand-in) is not used: its scatter differs from the CPU's by ");
  EXPECT_TRUE(device.unexpected);
}

TEST_F(Choice, PassesOverAGpuThatDoesNotRepeatItself) {
  machine.unsteady_gpu = 0;
  EXPECT_EQ(fault_in_trial(0), "its scatter differs between two runs of a small trial");
}

TEST_F(Choice, TakesTheCpuIfNoKernelRuns) {
  machine.launches_left = 0;
  const Device device = first_sound_gpu();
  EXPECT_EQ(device.name(), "cpu");
  EXPECT_PRED2(holds, device.note,
               "cuda:1 (stand-in) is not used: the GPU failed while building the pyramid");
}

TEST_F(Choice, SaysWhyThereIsNoGpu) {
  EXPECT_PRED2(holds, refusal("cuda:2"), "the last GPU here is cuda:1");
  machine.gpus = 0;
  EXPECT_PRED2(holds, refusal("cuda"), "shows no GPU");
  machine.driver_version = 12040;
  EXPECT_PRED2(holds, refusal("cuda"), "is for CUDA 12.4");
  EXPECT_TRUE(first_sound_gpu().unexpected);
  machine.driver_version = 0;
  EXPECT_PRED2(holds, refusal("cuda"), "no NVIDIA driver");
  EXPECT_FALSE(first_sound_gpu().unexpected);
  for (const char* name : {"gpu", "cuda:", "cuda:-1", "cuda:1x", "cuda:99999999999"})
    EXPECT_THROW(choose_device(name), InputError) << name;
}

TEST_F(Choice, AutoTurnsToTheCpuWheneverItsGpuFails) {
  ASSERT_EQ(sound_device().name(), "cuda:1");
  Trial trial;
  trial.options.tolerance = 0.1;
  const Trial::Image expected = trial.scatter("cpu")[0];
  for (const long launches : {2, 20}) {
    machine.launches_left = launches;
    const auto solver =
        std::make_unique<Solver>(trial.tables, trial.detector, trial.object(), Vec3{0, 0, 1}, trial.options);
    EXPECT_EQ(solver->device(), launches == 2 ? "cpu" : "cuda:1");
    Trial::Image image(trial.pixels());
    solver->solve(trial.views, {image.data()});
    EXPECT_EQ(image, expected);
    EXPECT_EQ(solver->device(), "cpu");
    EXPECT_PRED2(holds, solver->choice().note, "cuda:1 was given up: the GPU failed while");
  }
  machine.memory_bytes = 1000;
  trial.orbit(12);
  const Trial::Image frames = trial.direct("cpu", DirectImage::kPrimary);
  EXPECT_EQ(trial.direct("auto", DirectImage::kPrimary), frames);
  EXPECT_EQ(trial.volume("auto", frames, {}), trial.volume("cpu", frames, {}));
}

TEST_F(Choice, ANamedGpuThatFailsIsAnError) {
  Trial trial;
  trial.options.tolerance = 0.1;
  for (const long launches : {0, 9, 20}) {
    machine.launches_left = launches;
    EXPECT_THROW(static_cast<void>(trial.scatter("cuda:1")), DeviceError);
  }
  machine = {};
  machine.memory_bytes = 1000;
  trial.orbit(12);
  EXPECT_THROW(static_cast<void>(trial.scatter("cuda")), DeviceError);
  EXPECT_THROW(static_cast<void>(trial.volume("cuda", Trial::Image(trial.pixels()), {})), DeviceError);
}

}  // namespace
}  // namespace wambte::test

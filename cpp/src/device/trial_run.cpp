// The trial that a GPU must pass before the device "auto" takes it.
#include <algorithm>
#include <sstream>

#include "device/trial.hpp"

namespace wambte {
namespace {

using Image = Trial::Image;

/// With one view a batch, the first stream is used again while the second is busy.
constexpr int kViews = 3;
/// Rounding can tip one of a photon path's choices, and among so few paths that may exceed kMostDifference.
/// So one of all the views may differ by this much. A fault of a kernel shows in all the views that use it.
constexpr double kMostTipped = 0.01;

struct Fault {
  std::string text;
};

void require_near(const char* what, double difference, double most = kMostDifference) {
  if (difference <= most) return;
  std::ostringstream text;
  text.precision(2);
  text << "its " << what << " differs from the CPU's by " << 100 * difference << " % in a small trial";
  throw Fault{text.str()};
}

void require_same(const char* what, const Image& first, const Image& second) {
  if (first != second) throw Fault{std::string("its ") + what + " differs between two runs of a small trial"};
}

template <class Work>
void try_twice(const char* what, int gpu, const Work& work) {
  const std::string name = "cuda:" + std::to_string(gpu);
  const Image first = work(name);
  require_near(what, relative_difference(first, work("cpu")));
  require_same(what, first, work(name));
}

/// The scoring kernels are compiled for two channels and for any number, each with and without a grid.
Trial variant(bool many_channels, bool grid) {
  Trial trial(many_channels ? 5 : 2);
  trial.options.tolerance = 0.05;
  trial.orbit(kViews);
  if (grid) trial.add_bowtie_and_grid(many_channels);
  if (grid && many_channels) trial.tilt_panels(0.3, 0.15);
  if (grid && !many_channels) trial.detector.radius_mm = 700;
  if (!grid && many_channels) trial.make_parallel();
  if (grid != many_channels) trial.add_fluorescence();
  return trial;
}

/// The scatter and its Compton part, for all views in turn.
Image scatter_in_batches(const Trial& trial, const std::shared_ptr<gpu::Workspace>& workspace,
                         int batch_views) {
  ThreadPool pool(1);
  // Portions so small that the work takes several steps.
  const auto transport = gpu::make_transport(workspace, {batch_views, 512, 128});
  const auto model = std::make_unique<Model>(
      trial.tables, trial.detector, trial.object(), Vec3{0, 0, 1}, trial.options, pool.executor(),
      [&](const auto&... levels) { transport->build_pyramid(levels...); });
  transport->load(*model);
  Image images(2 * trial.pixels(), Trial::kUnwritten);
  transport->solve(trial.views, {images.data(), images.data() + trial.pixels()}, pool.executor(), [] {});
  return images;
}

void try_scatter(int gpu) {
  const auto workspace = gpu::make_workspace(gpu);
  int tipped = 0;
  for (int kind = 0; kind < 4; ++kind) {
    const Trial trial = variant(kind / 2 == 1, kind % 2 == 1);
    const Image images = scatter_in_batches(trial, workspace, 1);
    const std::vector<Image> expected = trial.scatter("cpu");
    const auto frame = [pixels = trial.pixels() / kViews](const Image& frames, int index) {
      return Image(&frames[index * pixels], &frames[index * pixels] + pixels);
    };
    for (int view = 0; view < kViews; ++view) {
      const double total = relative_difference(frame(images, view), frame(expected[0], view)),
                   compton = relative_difference(frame(images, kViews + view), frame(expected[1], view));
      const bool spared = !(total <= kMostDifference && compton <= kMostDifference) && ++tipped == 1;
      for (const double difference : {total, compton})
        require_near("scatter", difference, spared ? kMostTipped : kMostDifference);
    }
    require_same("scatter", images, scatter_in_batches(trial, workspace, 2));
  }
}

void try_rays_and_volumes(int gpu) {
  Trial trial(3);
  trial.detector = {19, 7, {11, 21}};
  trial.orbit(65);  // Three chunks of a reconstruction, and five batches of rays.
  Image frames = trial.direct("cpu", DirectImage::kThickness);
  frames.resize(trial.pixels());
  try_twice("reconstruction", gpu, [&](const std::string& device) {
    return trial.volume(device, frames, {FilterWindow::kRamp, 0.02});
  });
  trial.add_bowtie_and_grid(true);
  for (const DirectImage what : {DirectImage::kPrimary, DirectImage::kThickness})
    try_twice("primary", gpu, [&](const std::string& device) { return trial.direct(device, what); });
}

}  // namespace

std::string fault_in_trial(int gpu) {
  try {
    try_scatter(gpu);
    try_rays_and_volumes(gpu);
  } catch (const Fault& fault) {
    return fault.text;
  } catch (const DeviceError& error) {
    return error.what();
  }
  return {};
}

}  // namespace wambte

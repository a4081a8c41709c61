// The stages of a batch of views. Each takes its arrays from the batch's queue, and queues its kernels there.
// None waits: a stage's `finish` reads what the batch has waited for.
#pragma once

#include <array>
#include <deque>

#include "device/gpu.hpp"
#include "host/resident.hpp"
#include "host/view_arrays.hpp"

namespace wambte::gpu {

/// Times the stages on the GPU's own clock.
class StageClock {
 public:
  explicit StageClock(const Stream& stream) : stream_(stream) {}
  void restart();
  /// Charges the stream's time since the last call.
  void charge(Stage stage);
  /// For a stream that has finished.
  [[nodiscard]] std::array<double, kStages> seconds() const;

 private:
  const Stream& stream_;
  std::deque<Event> events_;
  std::vector<Stage> stages_;
};

struct ViewState {
  std::size_t index;  ///< Among the views of the solve.
  ViewSetup setup;
  NodeSignals signals;
  ViewReport report;
};

/// What the stages share.
struct Context {
  Context(const Model& host_model, const Resident& device_model, const std::shared_ptr<Workspace>& workspace,
          const Portions& most)
      : model(host_model), resident(device_model), portions(most), queue(workspace) {}

  /// An array of `each` items for every view.
  template <class T>
  ByView<T> room(std::size_t each) {
    return room_for_each<T>(queue, views.size(), each);
  }
  /// With totals of 0.
  Partial partial(int groups, int most, int size) {
    const std::size_t sums = views.size() * groups * size;
    return {queue.room<float>(sums * most), groups, most, size, queue.room<int>(views.size()),
            queue.zeroed<double>(sums)};
  }

  const Model& model;
  const Resident& resident;
  Portions portions;
  Queue queue;
  StageClock clock{queue};
  std::vector<ViewState> views;  ///< None is dark.
  Job job{};
  Rating rating{};
  Mirror<Progress> progress{};
};

/// Sets the context's job, rating and progress.
void rate_views(Context& context, const Images& images);

class FirstOrderStage {
 public:
  explicit FirstOrderStage(Context& context) : c_(context) {}
  /// The GPU's memory that it takes for each view, apart from the sums.
  static std::size_t view_bytes(const Model& model, const Portions& portions);

  void start();
  /// Queues so many steps, and the copy of the totals.
  void go_on(int steps);
  /// Fills the views' first-order signals.
  void finish();
  [[nodiscard]] const FirstOrder& arrays() const { return first_; }

 private:
  Context& c_;
  FirstOrder first_{};
  Mirror<double> totals_{};
};

class HigherOrderStage {
 public:
  explicit HigherOrderStage(Context& context) : c_(context) {}
  /// The GPU's memory that it takes for a view with so many padded nodes, apart from the sums.
  static std::size_t view_bytes(const Model& model, const Portions& portions, int nodes);

  /// Lays out the optical-depth cache, and runs the pilot.
  void start();
  /// Queues so many steps, and the copy of the totals.
  void go_on(int steps, const FirstOrder& first);
  /// Fills the views' signals of the higher orders.
  void finish();

 private:
  Context& c_;
  Paths paths_{};
  DepthCache cache_{};
  Mirror<double> totals_{};
};

class ForwardPeakStage {
 public:
  explicit ForwardPeakStage(Context& context) : c_(context) {}
  /// Queues the maps, and their copy.
  void start();
  /// A view's map with no gap between its rows, or null.
  [[nodiscard]] const float* map(std::size_t view) const;

 private:
  Context& c_;
  Mirror<float> maps_{};
  std::size_t map_stride_ = 0;
};

class ImageStage {
 public:
  explicit ImageStage(Context& context) : c_(context) {}
  /// Adds up the signals on the fine lattices, and queues the upsampling and the copy of the pixels.
  void start(const ForwardPeakStage& forward_peak, const Images& images, const Executor& executor);
  void finish(const Images& images, const Executor& executor) const;

 private:
  Context& c_;
  Mirror<float> pixels_{};
};

}  // namespace wambte::gpu

// The stages of a batch of views. Each owns its memory, which it keeps from batch to batch, and queues its
// kernels on the batch's stream.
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
  Context(const Model& host_model, const Resident& device_model, const Portions& most)
      : model(host_model), resident(device_model), portions(most) {}

  const Model& model;
  const Resident& resident;
  Portions portions;
  Stream stream;
  StageClock clock{stream};
  std::vector<ViewState> views;  ///< None is dark.
  Job job{};
  Rating rating{};
};

class ImportanceStage {
 public:
  explicit ImportanceStage(Context& context) : c_(context) {}
  /// Sets the context's job and rating.
  void start(const Images& images);
  /// These wait for the stream, and are views x importance cells.
  [[nodiscard]] std::vector<Flux> flux() const {
    return flux_.download(c_.views.size() * c_.job.importance_cell_count);
  }
  [[nodiscard]] std::vector<Importance> importance() const {
    return importance_.download(c_.views.size() * c_.job.importance_cell_count);
  }

 private:
  Context& c_;
  DeviceArray<ViewData> views_{c_.stream};
  ViewArrays<float> nodes_{c_.stream}, paths_{c_.stream}, load_{c_.stream}, depths_{c_.stream},
      weights_{c_.stream};
  ViewArrays<Flux> flux_{c_.stream};
  ViewArrays<Importance> importance_{c_.stream};
  DeviceArray<float> partial_{c_.stream}, limits_{c_.stream};
  DeviceArray<double> signal_{c_.stream};
};

class FirstOrderStage {
 public:
  explicit FirstOrderStage(Context& context);
  void start(const Executor& executor);
  /// Fills the views' first-order signals.
  void finish();

 private:
  void refine(int depth, ByView<Place> places, const Counts& counts, const Executor& executor);

  Context& c_;
  std::deque<ViewArrays<Place>> children_;  ///< By the level of their parents.
  ViewArrays<Choice> choices_{c_.stream};
  ViewArrays<Tally> tallies_{c_.stream};
  ViewArrays<SourceBlock> source_blocks_{c_.stream};
  ViewArrays<Light> lights_{c_.stream};
  DeviceArray<float> partial_{c_.stream};
  DeviceArray<double> totals_{c_.stream};
};

class HigherOrderStage {
 public:
  explicit HigherOrderStage(Context& context) : c_(context) {}
  /// Lays out the optical-depth cache, and sets the scale of the roulettes.
  void run_pilot(const ImportanceStage& rated);
  /// Queues the paths that the views still want, and says whether there are any.
  bool start(const Executor& executor);
  /// Adds paths until every view has enough. It needs the first-order signals.
  void finish(const Executor& executor);

 private:
  /// Returns each view's DepthCacheLayout::cuts.
  ByView<std::int32_t> lay_out(const ImportanceStage& rated);
  void prepare(const std::vector<Walk>& walks, int replicates);
  void follow();
  /// Follows each view's paths from its count so far to `wanted`, a portion at a time.
  void follow_round(const Counts& wanted, bool bidding, const Executor& executor);

  Context& c_;
  Paths paths_{};
  DepthCache cache_{};
  DeviceArray<unsigned long long> bids_{c_.stream};
  ViewArrays<std::int32_t> cuts_{c_.stream}, owners_{c_.stream};
  ViewArrays<float> records_{c_.stream};
  DeviceArray<Walk> walks_{c_.stream};
  DeviceArray<float> partial_{c_.stream};
  DeviceArray<double> totals_{c_.stream};
  DeviceArray<PathCounters> counters_{c_.stream};
};

class ForwardPeakStage {
 public:
  explicit ForwardPeakStage(Context& context) : c_(context) {}
  void start();
  void finish();
  /// After `finish`: a view's map with no gap between its rows, or null.
  [[nodiscard]] const float* map(std::size_t view) const;

 private:
  Context& c_;
  DeviceArray<ForwardPeakView> views_{c_.stream};
  ViewArrays<Deposit> deposits_{c_.stream};
  ViewArrays<float> blurs_{c_.stream}, scratch_{c_.stream}, rays_{c_.stream}, sharp_{c_.stream},
      map_{c_.stream};
  std::size_t map_stride_ = 0;
  std::vector<float> maps_;
};

class ImageStage {
 public:
  explicit ImageStage(Context& context) : c_(context) {}
  /// Queues the upsampling, and the copy to the host.
  void start(const ForwardPeakStage& forward_peak, const Images& images, const Executor& executor);
  void finish(const Images& images, const Executor& executor);

 private:
  Context& c_;
  DeviceArray<Beam> beams_{c_.stream};
  ViewArrays<float> ends_{c_.stream}, fine_{c_.stream}, open_{c_.stream};
  ViewArrays<Tap> taps_{c_.stream};
  DeviceArray<float> pixels_{c_.stream};
  PinnedArray<float> on_host_{c_.stream};
};

}  // namespace wambte::gpu

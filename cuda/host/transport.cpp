// The solver on a GPU. Two batches of views take turns, each on a stream of its own, so that one's kernels
// run while the host prepares the other or copies its images.
#include <optional>

#include "host/stages.hpp"

namespace wambte::gpu {
namespace {

/// One call of Backend::run.
struct Request {
  const std::vector<ViewTask>& tasks;
  const Images& images;
  const Executor& executor;
  const Deliver& deliver;
};

class Batch {
 public:
  Batch(const Model& model, const Resident& resident, const Portions& portions)
      : c_(model, resident, portions) {}

  /// Drops what a cancelled or failed solve left.
  void clear() {
    c_.stream.finish();
    c_.views.clear();
  }

  /// Takes these views, and returns with most of their work queued.
  void start(const Request& request, std::size_t first, std::size_t count) {
    std::vector<std::optional<ViewSetup>> setups(count);
    request.executor.run(count, [&](std::size_t i, const Executor&) {
      const ViewTask& task = request.tasks[first + i];
      setups[i].emplace(c_.model, task.view, task.closeness);
      if (!setups[i]->dark) return;
      request.images.clear(c_.model.detector, task.index);
      request.deliver(task.index, {});
    });
    for (std::size_t i = 0; i < count; ++i) {
      if (!setups[i]->dark)
        c_.views.push_back({request.tasks[first + i].index, std::move(*setups[i]), {}, {}});
    }
    if (c_.views.empty()) return;
    c_.clock.restart();
    importance_.start(request.images);
    forward_peak_.start();
    higher_orders_.run_pilot(importance_);
    first_order_.start(request.executor);
    higher_orders_.start(request.executor);
  }

  /// Completes the signals, and returns with the images on their way to the host.
  void resolve(const Request& request) {
    if (c_.views.empty()) return;
    first_order_.finish();
    forward_peak_.finish();
    c_.clock.charge(kSetUp);  // The stream may have stood idle while the host served the other batch.
    higher_orders_.finish(request.executor);
    images_.start(forward_peak_, request.images, request.executor);
  }

  void deliver(const Request& request) {
    if (c_.views.empty()) return;
    images_.finish(request.images, request.executor);
    std::array<double, kStages> seconds = c_.clock.seconds();
    for (double& each : seconds) each /= static_cast<double>(c_.views.size());
    for (ViewState& view : c_.views) {
      view.report.work.seconds = seconds;
      request.deliver(view.index, view.report);
    }
    c_.views.clear();
  }

 private:
  Context c_;
  ImportanceStage importance_{c_};
  ForwardPeakStage forward_peak_{c_};
  FirstOrderStage first_order_{c_};
  HigherOrderStage higher_orders_{c_};
  ImageStage images_{c_};
};

// As many views as leave most of the free memory to others, and pin little of the host's.
std::size_t views_a_batch(const Model& model, int most) {
  constexpr std::size_t kManyNodes = 576, kOtherBytes = std::size_t{32} << 20U,
                        kPinnedBytes = std::size_t{256} << 20U;
  const std::size_t images = 4 * sizeof(float) * model.detector.rows * model.detector.columns;
  const std::size_t cache = sizeof(float) * most_cells(model, static_cast<int>(kManyNodes)) *
                            model.physics.view().channels * kManyNodes;
  const std::size_t fit = std::min(free_bytes() / 4 / (cache + images + kOtherBytes), kPinnedBytes / images);
  return std::clamp<std::size_t>(fit, 1, std::min(most, kMostViews));
}

class CudaTransport final : public Transport {
 public:
  CudaTransport(int index, const Portions& portions) : index_(index), portions_(portions) {}

  void build_pyramid(const std::vector<OwnedLevel>& levels, const std::vector<float>& weights,
                     std::uint32_t seed) override {
    const OnDevice on(index_);
    resident_.build_pyramid(levels, weights, seed);
  }

  void load(const Model& model) override {
    const OnDevice on(index_);
    resident_.load(model);
    views_a_batch_ = views_a_batch(model, portions_.views);
    for (auto& batch : batches_) batch = std::make_unique<Batch>(model, resident_, portions_);
  }

 private:
  void run(const std::vector<ViewTask>& tasks, const Images& images, const Executor& executor,
           const Deliver& deliver) override {
    const OnDevice on(index_);
    const Request request{tasks, images, executor, deliver};
    Batch *next = batches_[0].get(), *running = batches_[1].get();
    next->clear();
    running->clear();
    for (std::size_t first = 0; first < tasks.size(); first += views_a_batch_) {
      next->deliver(request);
      next->start(request, first, std::min(views_a_batch_, tasks.size() - first));
      running->resolve(request);
      std::swap(next, running);
    }
    next->deliver(request);
    running->resolve(request);
    running->deliver(request);
  }
  int index_;
  Portions portions_;
  std::size_t views_a_batch_ = 1;
  Resident resident_;
  std::array<std::unique_ptr<Batch>, 2> batches_;
};

}  // namespace

std::unique_ptr<Transport> make_transport(int index, const Portions& portions) {
  const OnDevice on(index);
  return std::make_unique<CudaTransport>(index, portions);
}

}  // namespace wambte::gpu

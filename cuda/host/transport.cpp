// The solver on a GPU. Two batches of views take turns, each on a stream of its own, so that one's kernels
// run while the host prepares the other or takes its results.
//
// The host waits for a batch twice: for the signals at the nodes, and for the pixels. If a view needs more
// steps than were queued, it queues many more and waits again.
#include <optional>

#include "host/stages.hpp"

namespace wambte::gpu {
namespace {

/// Steps of photon paths that are queued at first. At the standard tolerance they finish most views.
constexpr int kFirstPathSteps = 6;
/// Steps that are queued at once after that: enough for all the paths that a view may have at the standard
/// tolerance, and for a million blocks. A longer queue could not be cancelled soon.
constexpr int kLaterPathSteps = 80, kLaterBlockSteps = 32;

/// One call of Backend::run.
struct Request {
  const std::vector<ViewTask>& tasks;
  const Images& images;
  const Executor& executor;
  const Deliver& deliver;
};

class Batch {
 public:
  Batch(const Model& model, const Resident& resident, const std::shared_ptr<Workspace>& workspace,
        const Portions& portions)
      : c_(model, resident, workspace, portions) {}

  /// Drops what a cancelled or failed solve left.
  void clear() {
    c_.queue.finish();
    c_.views.clear();
  }

  /// Takes these views, and returns with their transport queued.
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
    c_.queue.clear();
    c_.clock.restart();
    rate_views(c_, request.images);
    forward_peak_.start();
    first_order_.start();
    higher_orders_.start();
    // A step to each level, and one for a level with more blocks than a portion.
    go_on(c_.model.top + 2, kFirstPathSteps);
  }

  /// Waits for the signals, and returns with the images on their way to the host.
  void resolve(const Request& request) {
    if (c_.views.empty()) return;
    const Progress *first = c_.progress.here, *last = first + c_.progress.count;
    for (;;) {
      c_.queue.finish();
      c_.clock.charge(kSetUp);  // The stream may have stood idle while the host served the other batch.
      request.executor.checkpoint();
      if (std::all_of(first, last, [](const Progress& view) { return view.finished; })) break;
      const bool refining = std::any_of(first, last, [](const Progress& view) { return view.waiting > 0; });
      go_on(refining ? kLaterBlockSteps : 0, kLaterPathSteps);
    }
    first_order_.finish();
    higher_orders_.finish();
    images_.start(forward_peak_, request.images, request.executor);
  }

  void deliver(const Request& request) {
    if (c_.views.empty()) return;
    c_.queue.finish();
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
  void go_on(int block_steps, int path_steps) {
    first_order_.go_on(block_steps);
    higher_orders_.go_on(path_steps, first_order_.arrays());
    c_.queue.fetch(c_.progress);
  }

  Context c_;
  ForwardPeakStage forward_peak_{c_};
  FirstOrderStage first_order_{c_};
  HigherOrderStage higher_orders_{c_};
  ImageStage images_{c_};
};

// As many views as leave most of the free memory to others, and pin little of the host's.
std::size_t views_a_batch(const Model& model, const Portions& portions, std::size_t available_bytes) {
  constexpr int kManyNodes = 576;
  constexpr std::size_t kOtherBytes = std::size_t{16} << 20U, kPinnedBytes = std::size_t{256} << 20U;
  const std::size_t images = 4 * sizeof(float) * model.detector.rows * model.detector.columns;
  const std::size_t view = FirstOrderStage::view_bytes(model, portions) +
                           HigherOrderStage::view_bytes(model, portions, kManyNodes) + images + kOtherBytes;
  return std::clamp<std::size_t>(std::min(available_bytes / 4 / view, kPinnedBytes / images), 1,
                                 std::min(portions.views, kMostViews));
}

class CudaTransport final : public Transport {
 public:
  CudaTransport(const std::shared_ptr<Workspace>& workspace, const Portions& portions)
      : workspace_(workspace), portions_(portions), resident_(workspace) {}

  void build_pyramid(const std::vector<OwnedLevel>& levels, const std::vector<float>& weights,
                     std::uint32_t seed) override {
    const OnDevice on(workspace_->index);
    resident_.build_pyramid(levels, weights, seed);
  }

  void load(const Model& model) override {
    const OnDevice on(workspace_->index);
    resident_.load(model);
    views_a_batch_ = views_a_batch(model, portions_, workspace_->available_bytes());
    for (auto& batch : batches_) batch = std::make_unique<Batch>(model, resident_, workspace_, portions_);
  }

 private:
  void run(const std::vector<ViewTask>& tasks, const Images& images, const Executor& executor,
           const Deliver& deliver) override {
    const OnDevice on(workspace_->index);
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

  std::shared_ptr<Workspace> workspace_;
  Portions portions_;
  std::size_t views_a_batch_ = 1;
  Resident resident_;
  std::array<std::unique_ptr<Batch>, 2> batches_;
};

}  // namespace

std::unique_ptr<Transport> make_transport(const std::shared_ptr<Workspace>& workspace,
                                          const Portions& portions) {
  const OnDevice on(workspace->index);
  return std::make_unique<CudaTransport>(workspace, portions);
}

}  // namespace wambte::gpu

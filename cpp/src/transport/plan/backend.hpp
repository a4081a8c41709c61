// What the CPU and the GPU each provide, and the decisions that they share.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <functional>
#include <vector>

#include "transport/plan/depth_cache_layout.hpp"
#include "transport/plan/view_setup.hpp"

namespace wambte {

/// Each is views x rows x columns of fractions of the open beam, or null if it is not wanted.
struct Images {
  float *scatter = nullptr, *compton = nullptr, *rayleigh = nullptr, *multiple = nullptr;
  [[nodiscard]] std::array<float*, 4> all() const { return {scatter, compton, rayleigh, multiple}; }
  /// How many signals the first order needs: its sum, and perhaps its Compton part.
  [[nodiscard]] int first_parts() const { return compton != nullptr || rayleigh != nullptr ? 2 : 1; }
  /// Sets view number `index` to 0.
  void clear(const Detector& detector, std::size_t index) const {
    const std::size_t pixels = static_cast<std::size_t>(detector.columns) * detector.rows;
    for (float* image : all()) {
      if (image != nullptr) std::fill_n(image + index * pixels, pixels, 0.F);
    }
  }
};

/// What to work out along the rays from the source to each pixel.
enum class DirectImage {
  kPrimary,    ///< views x rows x columns, as fractions of the open beam.
  kThickness,  ///< materials x views x rows x columns, in g/cm2.
  kOpenBeam,   ///< views x rows x columns: the signal for each mm2 with no object, which is not read.
};

enum Stage {
  kSetUp,
  kDepthCache,
  kRefine,
  kTrace,
  kFirstOrder,
  kWalk,
  kHigherOrders,
  kForwardPeak,
  kUpsample,
  kStages
};
constexpr std::array<const char*, kStages> kStageNames{
    "set_up", "path_field", "refine", "trace", "first_order", "walk", "higher_orders", "narrow", "upsample"};

/// What a piece of a view did.
struct Work {
  std::array<double, kStages> seconds{};  ///< Summed over threads.
  double source_blocks = 0, lit_mm3 = 0, refined_mm3 = 0, trace_steps = 0, collisions = 0, scored = 0,
         cache_cells = 0, traced_cells = 0;
  Work& operator+=(const Work& other);
};

struct ViewReport {
  Work work;
  int paths = 0;
  std::array<int, 2> first_nodes{}, multiple_nodes{};
  double first_error = 0, multiple_error = 0, node_error = 0,
         peak_error = 0;  ///< Relative RMS, against the total scatter.
  double error = 0;       ///< All those, and an allowance for the known biases.
  Closeness wanted;       ///< Above 1 where the nodes or the blocks were too coarse for this view.
};

struct ViewTask {
  View view;
  std::size_t index;  ///< Into the images.
  Closeness closeness;
};

/// Takes the index and the report of a finished view, from any thread.
using Deliver = std::function<void(std::size_t, const ViewReport&)>;

class Backend {
 public:
  virtual ~Backend() = default;
  /// Solves a view a second time, on closer nodes or smaller blocks, if the first shows that it needs them.
  /// Calls `done` once for each view, from any thread.
  std::vector<ViewReport> solve(const std::vector<View>& views, const Images& images,
                                const Executor& executor, const std::function<void()>& done);

 private:
  virtual void run(const std::vector<ViewTask>& tasks, const Images& images, const Executor& executor,
                   const Deliver& deliver) = 0;
};

/// Signals at the nodes, for each mm2.
struct NodeSignals {
  std::vector<float> first, compton;  ///< The first order's wide part, and its Compton share if wanted.
  std::vector<float> first_variance;  ///< From the source blocks' drawn points; see variance_of.
  std::vector<double> multiple;       ///< kReplicates x padded nodes: sums over `paths` paths each.
  int paths = 0;
  double cache_error = 0;  ///< DepthCacheLayout::error.
};

/// The total error, relative to the first-order signal, that the source blocks may have.
float first_order_budget(const Model& model);
/// Notes its error in `signals`, and its size in `work`.
DepthCacheLayout lay_out_cache(const Model& model, const ViewSetup& view, const Flux* flux,
                               const Importance* importance, NodeSignals& signals, Work& work);
Effort effort_of(const Model& model, const ViewSetup& view);
/// The walk that runs the pilot, and the one that follows it, once set_roulettes has had what the pilot
/// found.
Walk pilot_walk(const Model& model);
Walk walk_of(const Model& model, const std::int32_t* cuts);
/// How many paths each replicate should have, given those so far. It stops growing when they are enough.
int paths_wanted(const Model& model, const ViewSetup& view, const NodeSignals& signals);
/// Fills in the counts and the errors; `report.work` and `report.peak_error` must be complete.
void judge_view(const Model& model, const ViewSetup& view, const NodeSignals& signals, ViewReport& report);

}  // namespace wambte

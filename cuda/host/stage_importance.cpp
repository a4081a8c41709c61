#include "host/stages.hpp"
#include "transport/importance/importance.hpp"

namespace wambte::gpu {

void rate_views(Context& c, const Images& images) {
  const std::size_t views = c.views.size();
  std::vector<std::vector<float>> arrays;
  for (const ViewState& view : c.views) {
    arrays.push_back(view.setup.first_nodes.arrays);
    arrays.push_back(view.setup.multiple_nodes.arrays);
  }
  const ByView<float> nodes = send_each(c.queue, arrays);
  Job& job = c.job = c.resident.job;
  std::vector<ViewData> data;
  for (unsigned i = 0; i < views; ++i) {
    const ViewSetup& setup = c.views[i].setup;
    ViewData view{setup.beam,
                  setup.first_nodes.view(),
                  setup.multiple_nodes.view(),
                  static_cast<float>(setup.node_mm),
                  effort_of(c.model, setup),
                  cache_budget(c.model, setup.multiple_nodes.padded)};
    view.first_nodes.arrays = nodes[2 * i];
    view.multiple_nodes.arrays = nodes[2 * i + 1];
    job.first_padded = std::max(job.first_padded, view.first_nodes.padded);
    job.multiple_padded = std::max(job.multiple_padded, view.multiple_nodes.padded);
    data.push_back(view);
  }
  job.views = c.queue.send(data);
  job.progress = c.queue.zeroed<Progress>(views);
  c.progress = c.queue.mirror(job.progress, views);
  job.view_count = static_cast<int>(views);
  job.first_parts = images.first_parts();

  const std::size_t cells = job.importance_cell_count, padded = job.multiple_padded;
  c.rating = {c.room<float>(cells * scalar::kWayArrays * padded),
              c.room<Flux>(cells),
              c.room<float>(cells),
              c.room<Importance>(cells),
              c.room<float>(std::size_t{kDepthRays} * kDepthRays),
              c.partial(1, kImportanceSlices, job.multiple_padded),
              c.room<float>(padded),
              c.queue.room<float>(views)};
  c.rating.signal.used = nullptr;
  find_importance(c.queue, job, c.rating, first_order_budget(c.model));
  c.clock.charge(kDepthCache);
}

}  // namespace wambte::gpu

#include "host/stages.hpp"
#include "transport/importance/importance.hpp"

namespace wambte::gpu {

void ImportanceStage::start(const Images& images) {
  const std::size_t views = c_.views.size();
  std::vector<std::vector<float>> arrays;
  for (const ViewState& view : c_.views) {
    arrays.push_back(view.setup.first_nodes.arrays);
    arrays.push_back(view.setup.multiple_nodes.arrays);
  }
  const ByView<float> nodes = nodes_.upload_each(arrays);
  Job& job = c_.job = c_.resident.job;
  std::vector<ViewData> data;
  for (unsigned i = 0; i < views; ++i) {
    const ViewSetup& setup = c_.views[i].setup;
    ViewData view{setup.beam, setup.first_nodes.view(), setup.multiple_nodes.view(),
                  static_cast<float>(setup.node_mm)};
    view.first_nodes.arrays = nodes[2 * i];
    view.multiple_nodes.arrays = nodes[2 * i + 1];
    job.first_padded = std::max(job.first_padded, view.first_nodes.padded);
    job.multiple_padded = std::max(job.multiple_padded, view.multiple_nodes.padded);
    data.push_back(view);
  }
  job.views = views_.upload(data);
  job.view_count = static_cast<int>(views);
  job.first_parts = images.first_parts();

  const std::size_t cells = job.importance_cell_count, padded = job.multiple_padded;
  c_.rating = {paths_.for_views(views, cells * scalar::kWayArrays * padded),
               flux_.for_views(views, cells),
               load_.for_views(views, cells),
               importance_.for_views(views, cells),
               depths_.for_views(views, std::size_t{kDepthRays} * kDepthRays),
               partial_.reserve(views * kImportanceSlices * padded),
               {signal_.zeroed(views * padded), padded},
               weights_.for_views(views, padded),
               limits_.reserve(views)};
  find_importance(c_.stream, job, c_.rating, first_order_budget(c_.model));
  c_.clock.charge(kDepthCache);
}

}  // namespace wambte::gpu

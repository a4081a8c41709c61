#include "host/stages.hpp"

namespace wambte::gpu {
namespace {

ForwardPeakView flatten(const ForwardPeakSetup& n) {
  ForwardPeakView view{};
  if (n.layers.count == 0) return view;
  view.layers = n.layers;
  for (std::size_t side = 0; side < 2; ++side) {
    view.rays[side] = n.rays[side];
    view.size[side] = n.size[side];
    view.radius[side] = n.radius[side];
  }
  view.area = n.ray_area();
  return view;
}

}  // namespace

void ForwardPeakStage::start() {
  const std::size_t count = c_.views.size();
  ForwardPeak forward_peak{};
  std::vector<ForwardPeakView> views;
  std::vector<std::vector<Deposit>> falls(count);
  std::vector<std::vector<float>> blurs;
  std::size_t most_layers = 0, rays = 0, sharp = 0;
  map_stride_ = 0;
  for (std::size_t i = 0; i < count; ++i) {
    const ForwardPeakSetup& setup = c_.views[i].setup.forward_peak;
    const ForwardPeakView& n = views.emplace_back(flatten(setup));
    blurs.push_back(setup.blurs);
    const std::size_t layers = n.layers.count;
    for (std::size_t side = 0; side < 2 && layers > 0; ++side) {
      const std::vector<Deposit> along = deposits(setup, side);
      falls[i].insert(falls[i].end(), along.begin(), along.end());
      forward_peak.most_size[side] = std::max(forward_peak.most_size[side], n.size[side]);
      forward_peak.most_radius[side] = std::max(forward_peak.most_radius[side], n.radius[side]);
    }
    most_layers = std::max(most_layers, layers);
    rays = std::max(rays, layers * n.rays[0] * n.rays[1]);
    sharp = std::max(sharp, layers * (n.size[0] + 2 * n.radius[0]) * (n.size[1] + 2 * n.radius[1]));
    map_stride_ = std::max(map_stride_, static_cast<std::size_t>(n.size[0]) * n.size[1]);
  }
  if (most_layers == 0) return;
  const Physics& physics = c_.job.physics;
  forward_peak.views = c_.queue.send(views);
  forward_peak.deposits = send_each(c_.queue, falls);
  forward_peak.blurs = send_each(c_.queue, blurs);
  forward_peak.scratch = c_.room<float>((physics.channels + most_layers * physics.materials) * kPeakThreads);
  forward_peak.rays = c_.room<float>(rays);
  forward_peak.sharp = c_.room<float>(sharp);
  forward_peak.map = c_.room<float>(map_stride_);
  map_forward_peak(c_.queue, c_.job, forward_peak);
  maps_ = c_.queue.mirror(forward_peak.map.data, count * map_stride_);
  c_.queue.fetch(maps_);
  c_.clock.charge(kForwardPeak);
}

const float* ForwardPeakStage::map(std::size_t view) const {
  return c_.views[view].setup.forward_peak.layers.count == 0 ? nullptr : maps_.here + view * map_stride_;
}

}  // namespace wambte::gpu

#include "recon/fdk.hpp"

#include <algorithm>
#include <cmath>
#include <string>

namespace wambte {

Fdk::Fdk(const Detector& detector, const std::vector<View>& views, const VoxelGrid& grid,
         const FdkOptions& options, const FdkBackendFactory& backend)
    : geometry_(detector, views, grid, options),
      backend_(backend(layout(), RampFilter(layout().fft_size, layout().pitch_mm[0], options.window))) {}

void Fdk::check_unbroken() const {
  if (broken_) throw InputError("this reconstruction was stopped part way; start a new one");
}

void Fdk::add(const float* frames, std::size_t count, const std::function<void(double)>& progress) {
  check_unbroken();
  const std::size_t views = geometry_.views.size(), most = backend_->chunk_views();
  if (count > views - added_) {
    throw InputError("the scan has " + std::to_string(views) + " views, but more frames were given");
  }
  const FdkLayout& g = layout();
  const std::size_t pixels = static_cast<std::size_t>(g.rows) * g.columns, padded = g.width + 2 * g.pad;
  std::vector<float> weights(most * padded);
  const auto poll = [&] {
    if (progress) progress(static_cast<double>(added_) / static_cast<double>(views));
  };
  broken_ = true;
  for (std::size_t first = 0; first < count; first += most) {
    const std::size_t size = std::min(most, count - first);
    for (std::size_t i = 0; i < size; ++i) geometry_.column_weights(added_ + i, &weights[i * padded]);
    backend_->add({static_cast<int>(size), &geometry_.views[added_], weights.data(), frames + first * pixels},
                  poll);
    added_ += size;
  }
  broken_ = false;
}

void Fdk::finish(float* volume) {
  check_unbroken();
  if (added_ != geometry_.views.size()) {
    throw InputError("the scan has " + std::to_string(geometry_.views.size()) + " views, but only " +
                     std::to_string(added_) + " frames were given");
  }
  backend_->read(volume);
  const std::size_t voxels = static_cast<std::size_t>(layout().size[0]) * layout().size[1] * layout().size[2];
  if (!std::all_of(volume, volume + voxels, [](float value) { return std::isfinite(value); })) {
    throw InputError("the line integrals hold NaN or infinity; mend those pixels first");
  }
}

}  // namespace wambte

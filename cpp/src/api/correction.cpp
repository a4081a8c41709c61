// The single steps from measured frames to a volume: removing a known scatter, and FDK.
#include <algorithm>

#include "api/arguments.hpp"
#include "device/choice.hpp"
#include "recon/fdk.hpp"
#include "recon/frames.hpp"

namespace wambte {
inline namespace v1 {
namespace {

FdkOptions fdk_options(const Options& given) {
  FdkOptions options;
  options.window = api::filter_window(given.filter);
  options.edge_per_mm = given.edge_per_mm;
  return options;
}

FdkBackendFactory backend_for(const Options& options) {
  return fdk_backend(choose_device(options.device), options.threads, choose_isa(options.instruction_set));
}

}  // namespace

std::size_t apply_correction(Span<const float> measured, Span<const float> scatter,
                             Span<float> line_integrals, const Options& options) {
  api::check(options);
  const std::size_t size = measured.size;
  if (size == 0 || measured.data == nullptr) throw InputError("measured is empty; give at least one pixel");
  api::check_array(scatter, size, "scatter", "as many as measured");
  api::check_array(line_integrals, size, "line_integrals", "as many as measured");
  for (const Span<const float> input : {measured, scatter}) {
    if (input.data != line_integrals.data && api::overlap(input, line_integrals))
      throw InputError("line_integrals overlaps part of an input; give the same array or a separate one");
  }

  // Pixels are independent, so equal runs of them stand in for frames.
  constexpr std::size_t kRun = 65536;
  const std::size_t runs = size / kRun;
  ThreadPool pool(options.threads);
  const auto correct = [&](std::size_t first, std::size_t count, std::size_t length) {
    const int columns = static_cast<int>(length);
    return remove_scatter(measured.data + first, scatter.data + first, {count, 1, columns},
                          {0, columns, 0, 1}, Corrected::kLineIntegrals, line_integrals.data + first,
                          choose_isa(options.instruction_set), pool.executor());
  };
  return correct(0, runs, kRun) + correct(runs * kRun, 1, size % kRun);
}

struct Reconstructor::State {
  Fdk fdk;
  std::size_t pixels, views, added = 0;
};

Reconstructor::Reconstructor(const Detector& detector, Span<const View> views, const VoxelGrid& grid,
                             const Options& options) {
  api::check(options);
  state_.reset(
      new State{{detector, api::checked_views(views), grid, fdk_options(options), backend_for(options)},
                api::frame_pixels(detector),
                views.size});
}

Reconstructor::Reconstructor(Reconstructor&&) noexcept = default;
Reconstructor& Reconstructor::operator=(Reconstructor&&) noexcept = default;
Reconstructor::~Reconstructor() = default;

void Reconstructor::add(Span<const float> line_integrals, const OnProgress& progress) {
  State& state = api::unmoved(state_, "reconstructor");
  const std::size_t frames = std::max<std::size_t>(line_integrals.size / state.pixels, 1);
  api::check_array(line_integrals, frames * state.pixels, "line_integrals", "whole frames of rows x columns");
  const auto tell = api::throwing(progress);
  state.fdk.add(line_integrals.data, frames, tell);
  state.added += frames;
  tell(static_cast<double>(state.added) / static_cast<double>(state.views));
}

void Reconstructor::finish(Span<float> volume) {
  Fdk& fdk = api::unmoved(state_, "reconstructor").fdk;
  const auto& size = fdk.layout().size;
  api::check_array(volume, static_cast<std::size_t>(size[0]) * size[1] * size[2], "volume",
                   "the grid's voxels");
  fdk.finish(volume.data);
}

}  // namespace v1
}  // namespace wambte

// Scatter and primary for a known object.
#include <algorithm>
#include <atomic>

#include "api/arguments.hpp"
#include "backend_cpu/cpu_images.hpp"
#include "device/solver.hpp"

namespace wambte {
inline namespace v1 {
namespace {

constexpr const char* kImageShape = "views x rows x columns";

Images checked_images(Span<float> scatter, const Components& parts, std::size_t size) {
  api::check_array(scatter, size, "scatter", kImageShape);
  std::vector<Span<float>> taken{scatter};
  const auto part = [&](Span<float> image, const std::string& name) -> float* {
    if (image.size == 0) return nullptr;
    api::check_array(image, size, name, kImageShape);
    if (std::any_of(taken.begin(), taken.end(),
                    [&](Span<float> other) { return api::overlap(image, other); }))
      throw InputError(name + " overlaps another image; give each its own memory");
    return taken.emplace_back(image).data;
  };
  return {scatter.data, part(parts.compton, "compton"), part(parts.rayleigh, "rayleigh"),
          part(parts.multiple, "multiple")};
}

}  // namespace

struct Plan::State {
  Solver solver;
  std::size_t pixels;
  bool error_is_known;  // Blocks that stay whole have a bias that the estimate does not see.
};

Plan::Plan(const Tables& tables, const Detector& detector, const Object& object, const Options& options,
           const OnProgress& progress)
    : state_(new State{{tables, detector, object, options.row_direction, api::solver_options(options),
                        api::throwing(progress)},
                       api::frame_pixels(detector),
                       options.method != Method::kCoarse}) {
  api::throwing(progress)(1);
}

Plan::Plan(Plan&&) noexcept = default;
Plan& Plan::operator=(Plan&&) noexcept = default;
Plan::~Plan() = default;

Report Plan::estimate(Span<const View> views, Span<float> scatter, const OnProgress& progress) {
  return estimate(views, scatter, Components{}, progress);
}

Report Plan::estimate(Span<const View> views, Span<float> scatter, const Components& components,
                      const OnProgress& progress) {
  State& state = api::unmoved(state_, "plan");
  const std::vector<View> checked = api::checked_views(views);
  const Images images = checked_images(scatter, components, checked.size() * state.pixels);
  double worst = 0;
  for (const ViewReport& view : state.solver.solve(checked, images, api::throwing(progress)))
    worst = std::max(worst, view.error);
  return state.error_is_known ? Report{worst} : Report{};
}

const std::string& Plan::device() const { return api::unmoved(state_, "plan").solver.device(); }

void primary(const Tables& tables, const Detector& detector, const Object& object, Span<const View> views,
             Span<float> image, const Options& options, const OnProgress& progress) {
  api::check(options);
  const std::vector<View> checked = api::checked_views(views);
  api::check_array(image, checked.size() * api::frame_pixels(detector), "image", kImageShape);
  const auto tell = api::throwing(progress);
  const double all_rows = static_cast<double>(checked.size()) * detector.rows;
  std::atomic<std::size_t> rows{0};
  ThreadPool pool(options.threads);
  Device device = choose_device(options.device);
  direct_images(device, tables, detector, object, checked, DirectImage::kPrimary, image.data,
                choose_isa(options.instruction_set),
                pool.executor([&] { tell(static_cast<double>(rows) / all_rows); }), [&] { ++rows; });
  tell(1);
}

}  // namespace v1
}  // namespace wambte
